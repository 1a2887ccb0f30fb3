"""What several commands have in common."""

from __future__ import annotations

import argparse
import math
import sys
from collections.abc import Iterable, Iterator
from typing import TypeVar

_T = TypeVar("_T")
_LOGGED_PROGRESS = 5.0  # seconds between updates when they go to a file, where each one stays


def seconds(text: str) -> float:
    """The type of an argument that is a length of time."""
    if not 0 < (value := float(text)) < math.inf:
        raise argparse.ArgumentTypeError(f"{text} is not a length of time, so give seconds above 0")
    return value


def progress(frames: Iterable[_T], expected: float) -> Iterator[_T]:
    """Pass frames through a progress bar on stderr. `expected` is infinite if there is no telling."""
    from tqdm import tqdm
    from tqdm.contrib.logging import logging_redirect_tqdm

    pace = {} if sys.stderr.isatty() else {"mininterval": _LOGGED_PROGRESS, "delay": _LOGGED_PROGRESS}
    total = math.ceil(expected) if math.isfinite(expected) else None
    with logging_redirect_tqdm(), tqdm(frames, total=total, unit=" frames", **pace) as bar:
        yield from bar
