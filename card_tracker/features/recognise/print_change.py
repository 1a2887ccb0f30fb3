"""Notices cheaply, in every frame, when a followed card's print changes at once, as when the top card is dealt."""

from __future__ import annotations

import cv2
import numpy as np

from card_tracker.features.image.filters import resized, slope

_INSIDE = np.s_[8:-8, 8:-8]  # of the refiner's view, which has a margin around the card
_CELLS = (8, 5)
_FAINT = 0.25  # share of the mean energy, below which a cell's change counts less
_LEAST_JOLT, _JOLT = 0.2, 3.0  # change of a cell between frames, and times the usual, that may be another card
_MEMORY = 4  # frames
_FAST = 0.06  # diagonals a frame, at which motion blurs characters beyond comparing


class PrintChange:
    def __init__(self) -> None:
        self._last: tuple[np.ndarray, np.ndarray] | None = None
        self._jolt = self._speed = 0.0

    def update(self, view: np.ndarray, corners: np.ndarray) -> tuple[bool, bool]:
        """Whether the card is moving too fast to compare, and whether its print has just changed."""
        picture = cv2.sqrt(np.abs(view[_INSIDE]) / np.float32(view.mean() + 1e-9))
        new = cv2.merge([slope(picture, 0), slope(picture, 1)])
        last, self._last = self._last, (new, corners)
        if last is None:
            return False, False
        old, were = last
        change, energy = (resized(each, _CELLS) for each in ((new - old) ** 2, new * new + old * old))
        jolt = float((change / (energy + _FAINT * energy.mean() + 1e-12)).max())
        speed = float(np.abs(corners - were).max() / abs(corners[0] - corners[2]))
        # One leap is a cut in the film, not motion.
        is_fast, is_jolted = min(speed, self._speed) > _FAST, jolt > max(_LEAST_JOLT, _JOLT * self._jolt)
        self._jolt, self._speed = self._jolt + (jolt - self._jolt) / _MEMORY, speed
        return is_fast, is_jolted and not is_fast
