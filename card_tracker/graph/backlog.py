"""A live stream's frames are stamped on arrival, so those that queued up during a hold-up would pass for new ones."""

from __future__ import annotations

import statistics
from collections import deque
from collections.abc import Iterable, Iterator

from card_tracker.formats.frames import Frame

_HOLD_UP = 0.25  # seconds beyond the usual step between frames
_RECENT = 30  # steps that the usual one is the median of
_PACED = 0.7  # of the usual step: a frame that took this long was waited for, and not taken from a queue
_MARGIN = 1.5  # times the frames of a hold-up: more arrive while those are read, and a stated rate may be low
_PACED_IN_A_ROW = 2  # since a busy CPU can delay one


def without_backlog(frames: Iterable[Frame], rate: float, opened: float) -> Iterator[Frame]:
    """After a hold-up, leave frames out until they come at the camera's pace again, or all that it took have passed.

    Opening is the first hold-up. It began at the stamp `opened`, and the stated `rate` is trusted for it alone.
    """
    steps: deque[float] = deque(maxlen=_RECENT)
    previous, queued, paced = opened, 0.0, 0
    for index, frame in enumerate(frames):
        step, previous = frame.stamp - previous, frame.stamp
        is_measured = len(steps) == _RECENT
        usual = statistics.median(steps) if is_measured else 1 / rate
        if queued >= 1:
            paced = paced + 1 if step > _PACED * usual else 0
            queued = 0.0 if paced == _PACED_IN_A_ROW else queued - 1
        elif (is_measured or index == 0) and step > usual + _HOLD_UP:
            queued, paced = _MARGIN * step / usual, 0
        if step > 0 and (queued < 1 or paced):
            steps.append(step)
        if queued < 1:
            yield frame
