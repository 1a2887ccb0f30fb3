"""Notices, from a thumbnail, where something has come into view."""

from __future__ import annotations

from collections import deque

import cv2
import numpy as np

from card_tracker.native import compiled

_THUMBNAIL = 80  # pixels along the longer side
_MEMORY = 3  # thumbnails back to the one compared with, so that slow arrivals show too
_CHANGE = 22  # grey levels by which a pixel must differ from all its old neighbours; a slight shift does not
_LEAST_AREA = 4  # thumbnail pixels
_NEIGHBOURS = np.ones((3, 3), np.uint8)

Box = tuple[float, float, float, float]  # left, top, right, bottom, in pixels


class Novelty:
    def __init__(self, width: int, height: int) -> None:
        self._shrink = max(width, height, _THUMBNAIL) / _THUMBNAIL
        self._size = max(round(width / self._shrink), 1), max(round(height / self._shrink), 1)
        self._past: deque[tuple[np.ndarray, float, list[Box]]] = deque(maxlen=_MEMORY + 1)

    def update(self, image: np.ndarray, tracked: list[Box]) -> Box | None:
        """The largest place that has changed, other than where tracked targets are or were."""
        new = _thumbnail(image, *self._size)
        brightness = sum(cv2.mean(new)) + 1
        self._past.append((new, brightness, tracked))
        old, old_brightness, were = self._past[0]
        novel = _changed(new, old, brightness / old_brightness)  # light flickers
        for box in tracked + were:
            left, top, right, bottom = (int(edge / self._shrink) for edge in box)
            novel[max(top - 1, 0) : max(bottom + 2, 0), max(left - 1, 0) : max(right + 2, 0)] = 0
        if cv2.countNonZero(novel) < _LEAST_AREA:
            return None
        patches = cv2.connectedComponentsWithStats(cv2.dilate(novel, _NEIGHBOURS, iterations=3))[2][1:]
        left, top, width, height, _ = (patches[patches[:, cv2.CC_STAT_AREA].argmax()] * self._shrink).tolist()
        return left, top, left + width, top + height


@compiled
def _thumbnail(image: np.ndarray, width: int, height: int) -> np.ndarray:
    sparse = cv2.resize(image, (2 * width, 2 * height), interpolation=cv2.INTER_NEAREST)
    return cv2.resize(sparse, (width, height), interpolation=cv2.INTER_AREA)


@compiled
def _changed(new: np.ndarray, old: np.ndarray, gain: float) -> np.ndarray:
    old = cv2.convertScaleAbs(old, alpha=gain)
    brighter, darker = cv2.subtract(new, cv2.dilate(old, _NEIGHBOURS)), cv2.subtract(cv2.erode(old, _NEIGHBOURS), new)
    return 255 - cv2.inRange(cv2.max(brighter, darker), (0, 0, 0), (_CHANGE,) * 3)  # type: ignore[call-overload]
