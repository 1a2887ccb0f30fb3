"""What a frame's stamp means, given the one before it."""

from __future__ import annotations

_LONGEST_STEP_BACK = 0.5  # seconds; jitter in a driver's stamps is less, and a looping bag or a set clock is more


def is_stale(stamp: float, previous: float) -> bool:
    """The stamp repeats or runs slightly backwards: skip the frame and keep the tracks."""
    return previous - _LONGEST_STEP_BACK <= stamp <= previous


def is_rewound(stamp: float, previous: float) -> bool:
    """Time jumped back, as when a bag loops: start afresh."""
    return stamp < previous - _LONGEST_STEP_BACK
