"""Where and when to look for new targets, so that the search costs each frame little.

A sweep of the whole image is cut into looks, which are spread over frames. Between them, places where something
has changed, was lost or was nearly found are looked at first. Effort is counted in pixels, never in time, so that a
replay repeats exactly.
"""

from __future__ import annotations

from dataclasses import dataclass

import cv2
import numpy as np

from card_tracker.features.novelty import Box, Novelty

_LONGEST = 800  # pixels: the usual look is at an image halved until it is no longer than this
_OVERHEAD = 1.0  # a look's fixed cost, where the usual look's pixels cost 1
_LOOK = _OVERHEAD + 1.3  # the cost of the dearest look
_TILE = 0.56  # of each side; the overlap holds any target too small for the usual look
_EAGER = 4  # times the usual effort, while nothing is tracked or something is missing
_SAVINGS = 5  # looks' worth of effort kept for a burst, as when a target comes in at the image's edge
_SWEEP_SHARE = 0.4  # of the effort while all is well; a new target nearly always shows as a change first
_GLANCE_INTERVAL = 3  # frames between thumbnails then
_MOST_HINTS = 16
_RETRIES = 2  # further looks at a near miss


@dataclass(frozen=True)
class Look:
    """A box of the image, to be searched at 1 / scale of its size."""

    scale: int
    left: int
    top: int
    right: int
    bottom: int
    retries: int = _RETRIES

    def picture(self, image: np.ndarray) -> np.ndarray:
        part, scale = image[self.top : self.bottom, self.left : self.right], self.scale
        while scale > 1:
            part, scale = cv2.resize(part, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA), scale // 2
        return part


class Search:
    """Plans each frame's looks."""

    def __init__(self, width: int, height: int, interval: int) -> None:
        self._width, self._height, self._rate = width, height, _LOOK / interval
        self._scale = 1
        while max(width, height) > _LONGEST * self._scale:
            self._scale *= 2
        self._finest = max(self._scale // 2, 1)
        fine, usual, coarse, coarsest = (
            self._look(scale, (0, 0, width, height))
            for scale in (self._finest, self._scale, 2 * self._scale, 4 * self._scale)
        )
        self._first = list(dict.fromkeys([fine, usual, coarse, coarsest]))
        self._sweep = [usual, coarse]
        if fine != usual:
            spans = ((0, _TILE), (1 - _TILE, 1))
            tiles = [(a * width, c * height, b * width, d * height) for a, b in spans for c, d in spans]
            self._sweep = [
                look
                for turn, tile in enumerate(tiles)
                for look in (self._sweep[turn % 2], self._look(self._finest, tile))
            ]
        self._novelty = Novelty(width, height)
        self._hints: list[tuple[Box, int]] = []
        self._frames = self._sweeps = self._errands = 0
        self._sweep_credit, self._errand_credit = 0.0, _LOOK

    def hint(self, box: Box, retries: int = 0) -> None:
        """Ask for a look at a place soon, with this many retries if it gives a near miss."""
        if retries >= 0:
            self._hints = [*self._hints[1 - _MOST_HINTS :], (box, retries)]

    def hurry(self, found: int) -> None:
        """Where some were found there may be more."""
        self._sweep_credit = min(self._sweep_credit + found * _LOOK / 2, len(self._sweep) * _LOOK)
        self._errand_credit += found * _OVERHEAD

    def plan(self, image: np.ndarray, tracked: list[Box], eager: bool) -> list[Look]:
        """This frame's looks, given the boxes of the targets that are being tracked."""
        self._frames += 1
        glance = eager or self._frames % _GLANCE_INTERVAL == 1
        novel = self._novelty.update(image, tracked) if glance else None
        if self._frames == 1:
            return self._first
        self._sweep_credit += self._rate * (_SWEEP_SHARE if tracked else _EAGER) * (self._sweep_credit < _LOOK)
        self._errand_credit += (
            self._rate * (_EAGER if eager else 1 - _SWEEP_SHARE) * (self._errand_credit < _SAVINGS * _LOOK)
        )
        if self._errand_credit > 0 and (self._hints or novel):
            self._errands += 1
            look = self._around(*(self._hints.pop() if self._hints else (novel, _RETRIES)))  # type: ignore[arg-type]
            self._errand_credit -= self._cost(look)
            return [look]
        look = self._sweep[self._sweeps % len(self._sweep)]
        if self._sweep_credit < self._cost(look):
            return []
        self._sweeps, self._sweep_credit = self._sweeps + 1, self._sweep_credit - self._cost(look)
        return [look]

    def _around(self, box: Box, retries: int) -> Look:
        """The finest look at a box that costs half a usual one or, every other time for blur's sake, a coarser."""
        left, top, right, bottom = box
        margin = 0.2 * max(right - left, bottom - top) + 10 * self._scale
        box, scale = (left - margin, top - margin, right + margin, bottom + margin), self._finest
        while self._cost(self._look(scale, box)) > _OVERHEAD + 0.5:
            scale *= 2
        return self._look(scale * (2 - self._errands % 2), box, retries)

    def _look(self, scale: int, box: Box, retries: int = _RETRIES) -> Look:
        def span(start: float, end: float, size: int) -> tuple[int, int]:
            last = size // scale
            first = min(max(int(start / scale), 0), max(last - 8, 0))
            return first * scale, min(max(int(end / scale), first + 8), last) * scale

        (left, right), (top, bottom) = span(box[0], box[2], self._width), span(box[1], box[3], self._height)
        return Look(scale, left, top, right, bottom, retries)

    def _cost(self, look: Look) -> float:
        area = (look.right - look.left) * (look.bottom - look.top) / (self._width * self._height)
        return _OVERHEAD + area * (self._scale / look.scale) ** 2
