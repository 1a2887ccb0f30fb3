"""The one error that bad input raises."""

from __future__ import annotations

import difflib
from collections.abc import Iterable

_LONGEST = 2000  # characters of a message, which may quote a whole file


class InputError(ValueError):
    """Something the user gave cannot be used. The message names the cause and the remedy."""

    def __init__(self, message: str) -> None:
        if len(message) > _LONGEST:
            message = f"{message[: _LONGEST // 2]} ... {message[-_LONGEST // 2 :]}"
        super().__init__(printable(message))


def printable(text: str) -> str:
    """With what would command a terminal, or could not be written to one, spelt out."""
    return "".join(each if each.isprintable() or each == "\n" else ascii(each)[1:-1] for each in text)


def unknown(what: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among the known ones, with a suggestion if it looks misspelt."""
    choices = sorted(known)
    close = difflib.get_close_matches(str(name)[:_LONGEST].lower(), choices, n=1)
    remedy = f"Did you mean '{close[0]}'?" if close else f"Use one of: {', '.join(choices)}."
    return InputError(f"Unknown {what} '{name}'. {remedy}")
