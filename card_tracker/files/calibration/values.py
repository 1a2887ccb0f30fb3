"""Keys and numbers of a calibration, however they are spelt."""

from __future__ import annotations

import difflib
import re
from itertools import islice
from typing import Any

import numpy as np

from card_tracker.errors import InputError

_MOST_KEYS = 256  # that are searched for a misspelling


def word(key: object) -> str:
    """A key or a name, in lower case and without punctuation."""
    return re.sub(r"[\W_]", "", str(key).lower())


def numbers(value: Any, what: str) -> list[float]:
    """A number, a list of any depth, or a mapping with the list under `data`, as one flat list."""
    if isinstance(value, dict):
        value = next((item for key, item in value.items() if word(key) == "data"), "a mapping without data")
    if isinstance(value, list):
        return [number for item in value for number in numbers(item, what)]
    try:
        if not isinstance(value, bool) and np.isfinite(float(value)):
            return [float(value)]
    except (TypeError, ValueError, OverflowError):
        pass
    joined = isinstance(value, str) and re.search(r"[\d.]\s+[-\d]", value)
    cause = "several numbers with the commas between them missing" if joined else "not a finite number"
    raise InputError(f"In {what}, {'an empty value' if value is None else repr(value)[:60]} is {cause}.")


def absent(key: str, entries: dict[Any, Any]) -> InputError:
    close = near(key, entries, cutoff=0.8)
    return InputError(f"There is no {key}." + (f" Is '{close}' meant to be it, or empty?" if close else ""))


def near(key: str, entries: dict[Any, Any], cutoff: float) -> str:
    others = [str(each) for each in islice(entries, _MOST_KEYS) if word(each) != "distortionmodel"]
    return "".join(difflib.get_close_matches(key, others, n=1, cutoff=cutoff))
