"""The one error that bad input raises."""

from __future__ import annotations

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Something the user gave cannot be used. The message names the cause and the remedy."""


def unknown(what: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among the known ones, with a suggestion if it looks misspelt."""
    choices = sorted(known)
    close = difflib.get_close_matches(str(name).lower(), choices, n=1)
    remedy = f"Did you mean '{close[0]}'?" if close else f"Use one of: {', '.join(choices)}."
    return InputError(f"Unknown {what} '{name}'. {remedy}")
