"""A look at once where something has just come into view, so that a name does not wait for the search's turn."""

from __future__ import annotations

from collections import deque

import numpy as np

from card_tracker.features.novelty import Box, Novelty
from card_tracker.features.search import Look

_LOOKS, _MEMORY = 3, 10  # frames for which a change is an arrival, and for which its place is then not
_RATE, _SAVINGS = 0.2, 6.0  # looks a frame, and the most that are kept
_LARGEST = 0.6  # of the image; a larger change is of the light, or of the camera's aim
_MARGIN = 0.15, 20  # of a box's longer side, plus pixels
_LONGEST = 400  # pixels of a look, once it is shrunk


class Arrivals:
    def __init__(self, width: int, height: int) -> None:
        self._width, self._height, self._credit = width, height, _SAVINGS
        self._novelty = Novelty(width, height)
        self._boxes: deque[Box | None] = deque(maxlen=_MEMORY)

    def look(self, image: np.ndarray, tracked: list[Box]) -> Look | None:
        box, self._credit = self._novelty.update(image, tracked), min(self._credit + _RATE, _SAVINGS)
        if box and (box[2] - box[0]) * (box[3] - box[1]) > _LARGEST * self._width * self._height:
            box = None
        self._boxes.append(box)
        if not box or self._credit < 1:
            return None
        x, y = (box[0] + box[2]) / 2, (box[1] + box[3]) / 2
        if any(old and old[0] < x < old[2] and old[1] < y < old[3] for old in list(self._boxes)[:-_LOOKS]):
            return None
        self._credit -= 1
        side = max(box[2] - box[0], box[3] - box[1])
        margin, scale = _MARGIN[0] * side + _MARGIN[1], 1
        while side + 2 * margin > _LONGEST * scale:
            scale *= 2
        scale *= 1 + (
            sum(old is not None for old in list(self._boxes)[-_LOOKS:]) == 2
        )  # once coarser, for blur and noise
        edges = np.array(box) + margin * np.array([-1, -1, 1, 1])
        return Look(scale, *(edges.clip(0, [self._width, self._height] * 2) // scale * scale).astype(int).tolist())
