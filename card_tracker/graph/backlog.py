"""A live stream's frames are stamped on arrival, so those that queued up during a hold-up would pass for new ones."""

from __future__ import annotations

import statistics
from collections import deque
from collections.abc import Iterable, Iterator

from card_tracker.formats.frames import Frame

_HOLD_UP = 0.25  # seconds beyond the usual step between frames
_RECENT = 30  # steps that the usual one is the median of
_PACED = 0.7  # of the usual step: a frame that took this long was waited for, and not taken from a queue
_PACED_IN_A_ROW = 2  # since a busy CPU can delay one


def without_backlog(frames: Iterable[Frame]) -> Iterator[Frame]:
    """After a hold-up, leave frames out until they come at the camera's pace again, or all that it took have passed."""
    steps: deque[float] = deque(maxlen=_RECENT)
    previous, queued, paced = None, 0.0, 0
    for frame in frames:
        step, previous = frame.stamp - (frame.stamp if previous is None else previous), frame.stamp
        usual = statistics.median(steps) if len(steps) == _RECENT else None
        if usual and step > usual + _HOLD_UP and queued < 1:
            queued, paced = step / usual, 0
        elif usual and queued >= 1:
            paced = paced + 1 if step > _PACED * usual else 0
            queued = 0.0 if paced == _PACED_IN_A_ROW else queued - 1
        if step > 0 and (queued < 1 or paced):
            steps.append(step)
        if queued < 1:
            yield frame
