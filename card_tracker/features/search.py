"""Where and when to look for new targets, so that the search costs each frame little.

A sweep of the whole image is cut into looks, which are spread over frames. Between them, a thumbnail shows where
something has come into view, and those places are looked at first.
"""

from __future__ import annotations

from dataclasses import dataclass

import cv2
import numpy as np

_LONGEST = 1000  # pixels: the finest search is of an image halved until it is no longer than this
_THUMBNAIL = 80  # pixels along the longer side
_NOVEL = 22  # grey levels by which a thumbnail's pixel must differ from all its old neighbours
_LEAST_NOVEL = 5  # thumbnail pixels
_OVERHEAD = 0.35  # a look's fixed cost, as a share of the finest image's area
_EAGER = 5  # times the usual effort, while nothing is tracked
_NEIGHBOURS = np.ones((3, 3), np.uint8)

Box = tuple[float, float, float, float]  # left, top, right, bottom


@dataclass(frozen=True)
class Look:
    """A box of the image, to be searched at 1 / scale of its size."""

    scale: int
    left: int
    top: int
    right: int
    bottom: int

    def picture(self, image: np.ndarray) -> np.ndarray:
        part, scale = image[self.top : self.bottom, self.left : self.right], self.scale
        while scale > 1:
            part, scale = cv2.resize(part, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA), scale // 2
        return part


class Search:
    """Plans each frame's looks. Effort is counted in pixels, never in time, so that a replay repeats exactly."""

    def __init__(self, width: int, height: int, interval: int) -> None:
        self._width, self._height, self._interval = width, height, interval
        self._scale = 1
        while max(width, height) > _LONGEST * self._scale:
            self._scale *= 2
        cut_x, cut_y = (0.39 * width, 0.0) if width >= height else (0.0, 0.39 * height)
        whole = (0.0, 0.0, width, height)
        self._sweep = [
            self._look(2 * self._scale, whole),
            self._look(self._scale, (0, 0, width - cut_x, height - cut_y)),
            self._look(self._scale, (cut_x, cut_y, width, height)),
        ]
        self._first = [self._look(scale, whole) for scale in sorted({-(-self._scale * n // 2) for n in (1, 2, 4, 8)})]
        self._turn, self._credit = 0, 0.0
        self._thumbnail: np.ndarray | None = None
        self._known: list[Box] = []
        self._hints: list[tuple[Box, int]] = []

    def hint(self, box: Box, scale: int = 1) -> None:
        """Ask for a look at a place soon: something was nearly found there, or lost."""
        self._hints = [*self._hints[-7:], (box, scale)]

    def hurry(self) -> None:
        """Where some were found there may be more."""
        self._credit = max(self._credit, 0.0) + 2 * self._cost(self._sweep[1])

    def plan(self, image: np.ndarray, known: list[Box]) -> list[Look]:
        """This frame's looks, given the boxes of the targets that are being tracked."""
        first, novel = self._thumbnail is None, self._novelty(image, known)
        if first:
            self._credit = 2.0
            return self._first
        usual = self._cost(self._sweep[1])
        self._credit = min(self._credit + usual / self._interval * (1 if known else _EAGER), 4 * usual)
        wanted = novel or (self._hints.pop() if self._hints else None)
        if wanted is not None and self._credit > -usual:  # what is urgent may borrow from the sweep
            look = self._around(*wanted)
        elif self._credit >= self._cost(self._sweep[self._turn]):
            look, self._turn = self._sweep[self._turn], (self._turn + 1) % len(self._sweep)
        else:
            return []
        self._credit -= self._cost(look)
        return [look]

    def _novelty(self, image: np.ndarray, known: list[Box]) -> tuple[Box, int] | None:
        """The largest place that changed since the last frame by more than a slight shift, other than known targets."""
        shrink = max(self._width, self._height, _THUMBNAIL) / _THUMBNAIL
        size = max(round(self._width / shrink), 1), max(round(self._height / shrink), 1)
        small = cv2.resize(image, (2 * size[0], 2 * size[1]), interpolation=cv2.INTER_NEAREST)
        new, old, were = cv2.resize(small, size, interpolation=cv2.INTER_AREA), self._thumbnail, self._known
        self._thumbnail, self._known = new, known
        if old is None:
            return None
        old = cv2.convertScaleAbs(old, alpha=(sum(cv2.mean(new)) + 1) / (sum(cv2.mean(old)) + 1))  # light flickers
        change = cv2.max(
            cv2.subtract(new, cv2.dilate(old, _NEIGHBOURS)), cv2.subtract(cv2.erode(old, _NEIGHBOURS), new)
        )
        novel = cv2.bitwise_not(cv2.inRange(change, (0, 0, 0), (_NOVEL,) * 3))  # type: ignore[call-overload]
        for left, top, right, bottom in known + were:
            novel[
                max(int(top / shrink) - 1, 0) : max(int(bottom / shrink) + 2, 0),
                max(int(left / shrink) - 1, 0) : max(int(right / shrink) + 2, 0),
            ] = 0
        if cv2.countNonZero(novel) < _LEAST_NOVEL:
            return None
        stats = cv2.connectedComponentsWithStats(cv2.dilate(novel, _NEIGHBOURS, iterations=4))[2][1:]
        left, top, width, height, _ = stats[stats[:, 4].argmax()] * shrink
        return (left, top, left + width, top + height), 1 + self._turn_over()

    def _turn_over(self) -> int:
        self._coarse = not getattr(self, "_coarse", True)
        return int(self._coarse)

    def _around(self, box: Box, scale: int) -> Look:
        left, top, right, bottom = box
        margin = 0.2 * max(right - left, bottom - top) + 10 * self._scale
        look = self._look(scale * self._scale, (left - margin, top - margin, right + margin, bottom + margin))
        return look if self._cost(look) <= self._cost(self._sweep[1]) else self._around(box, 2 * scale)

    def _look(self, scale: int, box: Box) -> Look:
        def span(start: float, end: float, size: int) -> tuple[int, int]:
            last = size // scale
            first = min(max(int(start / scale), 0), max(last - 8, 0))
            return first * scale, min(max(int(end / scale), first + 8), last) * scale

        (left, right), (top, bottom) = span(box[0], box[2], self._width), span(box[1], box[3], self._height)
        return Look(scale, left, top, right, bottom)

    def _cost(self, look: Look) -> float:
        area = (look.right - look.left) * (look.bottom - look.top) / (self._width * self._height)
        return _OVERHEAD + area * (self._scale / look.scale) ** 2
