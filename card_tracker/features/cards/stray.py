"""Finds a side that a fit has left behind, by where the card's own colours end.

A stripe and lines of text hold a card across, but hardly along. So in a jerk an end of the card can slip out of the
reach of its edge's profiles while most of the fit still agrees.
"""

from __future__ import annotations

import numpy as np

from card_tracker.features import edges
from card_tracker.features.cards.shape import Shape
from card_tracker.features.cards.verdict import COLOUR_WEIGHTS
from card_tracker.features.window import light_table, sample
from card_tracker.geometry import planar
from card_tracker.geometry.lens import Lens

_STEP, _STEPS = 0.025, 20  # card units between the places that are tried, and their number each way
_GAP = 2  # steps from a place to where the colours inside and outside it are taken
_SLANTS = np.arange(-10, 11)  # steps by which a side's ends may differ
_UNLIKE = 0.3  # change of colour, over the colour, that is surely no longer the card's
_LEAST_GAIN = 0.1  # share of a perfect side's evidence by which a place must beat the fit's own


class SideFinder:
    def __init__(self, shape: Shape, lens: Lens, gamma: float) -> None:
        self._shape, self._lens, self._light = shape, lens, light_table(gamma)

    def moved(
        self, image: np.ndarray, homography: np.ndarray, border: np.ndarray, sides: np.ndarray
    ) -> np.ndarray | None:
        """The corners with these sides where the `border` colours end, if that is clearly elsewhere."""
        moves = np.zeros(4, complex)
        for side in sides.tolist():
            moves[[side, (side + 1) % 4]] += self._move(image, homography, border, side)
        corners = planar.warp(homography, self._shape.corners + moves)
        return corners if moves.any() and planar.is_convex(corners) else None

    def _move(self, image: np.ndarray, homography: np.ndarray, border: np.ndarray, side: int) -> np.ndarray:
        """Of the side's two ends, in card units."""
        shape, own = self._shape, self._shape.side == side
        outward, along = shape.normals[own][0], shape.from_corners[(side + 1) % 4, own] - 0.5
        reach = _STEPS + _GAP + _SLANTS[-1] // 2
        points = shape.points[own] + outward * _STEP * np.arange(-reach, reach + 1)[:, None]
        colours = self._light[sample(image, self._lens.pixels(planar.warp(homography, points)))] @ edges.CHANNELS
        strength = border * border @ COLOUR_WEIGHTS
        unlike = (colours - border[own]) ** 2 @ COLOUR_WEIGHTS / (strength[own] + strength.mean() / 2)
        unlike = np.minimum(np.sqrt(unlike) / _UNLIKE, 1)
        ends = unlike[2 * _GAP :] - unlike[: -2 * _GAP]

        places = np.arange(-_STEPS, _STEPS + 1)
        rows = places[:, None, None] + np.rint(_SLANTS[:, None] * along).astype(int) + reach - _GAP
        evidence = ends[rows, np.arange(len(along))].mean(2)
        if evidence.max() < evidence[_STEPS, len(_SLANTS) // 2] + _LEAST_GAIN:
            return np.zeros(2)
        near = np.abs(places - places[evidence.max(1).argmax()]) <= 2 * _GAP  # a sharp edge shows over several steps
        place, slant = np.argwhere((evidence > evidence.max() - _LEAST_GAIN / 2) & near[:, None]).mean(0)
        return outward * _STEP * (place - _STEPS + (slant + _SLANTS[0]) * np.array([-0.5, 0.5]))
