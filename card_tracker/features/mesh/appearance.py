"""What is learned of an object's appearance while it is tracked."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from card_tracker.features.mesh.contour import Contour
from card_tracker.features.mesh.fit import Fit
from card_tracker.features.mesh.projection import Projection
from card_tracker.features.mesh.texture import Texture

_SAME_PLACE = 0.15  # of the contour's size, between two samples that have the same colours
_SAME_WAY = 0.8  # cosine between their directions
_SHARPEST, _BLURRIEST = 0.8, 8.0  # pixels
_USUAL_EXPOSURE, _LONGEST_EXPOSURE = 0.005, 0.04  # seconds
_BLUR_GAIN = 0.5  # of one frame's evidence
_SLOW = 200.0  # pixels a second, below which a frame says little about the exposure


@dataclass(frozen=True, eq=False)
class Appearance:
    """The colours beside the edges, and the marks on the surface, from one side."""

    contour: Contour
    colours: np.ndarray  # (2, n, 3) behind and ahead of each sample, or NaN
    texture: Texture

    def colours_at(self, projection: Projection) -> np.ndarray:
        """The colours for another contour, from the nearest sample of the same edge."""
        old, new = self.contour, projection.contour
        if new is old:
            return self.colours
        nearest = ((old.points * old.points).sum(1) - 2 * new.points @ old.points.T).argmin(1)
        gaps, cosines = new.points - old.points[nearest], (new.tangents * old.tangents[nearest]).sum(1)
        colours = self.colours[:, nearest]
        colours = np.where(cosines[:, None] < 0, colours[::-1], colours)
        apart = (gaps * gaps).sum(1) > _SAME_PLACE**2 * new.points.var(0).sum()
        colours[:, apart | (np.abs(cosines) < _SAME_WAY)] = np.nan
        return colours


class Blur:
    """How soft the edges are: the focus, and a motion blur that grows with each one's speed across itself."""

    def __init__(self) -> None:
        self._terms = np.array([1.2**2, _USUAL_EXPOSURE**2 / 12])  # variance at rest, and per squared speed

    def expected(self, projection: Projection) -> np.ndarray:
        """The sigma (n,) in pixels."""
        return np.sqrt(self._terms[0] + self._terms[1] * (projection.rows @ projection.velocity) ** 2).clip(
            _SHARPEST, _BLURRIEST
        )

    def learn(self, fit: Fit) -> None:
        squares = (fit.projection.rows @ fit.projection.velocity)[fit.exact] ** 2 / _SLOW**2
        design, terms = np.array([np.ones(len(squares)), squares]), self._terms * [1, _SLOW**2]
        expected = np.maximum(terms @ design, _SHARPEST**2)
        weighted = design / expected**2 / max(len(squares), 1)
        normal = weighted @ design.T + np.eye(2) * (1 / _BLUR_GAIN - 1) / expected.max(initial=1) ** 2
        terms += np.linalg.solve(normal, weighted @ (fit.blurs[fit.exact] ** 2 - terms @ design))
        self._terms = (terms / [1, _SLOW**2]).clip([_SHARPEST**2, 0], [_BLURRIEST**2 / 4, _LONGEST_EXPOSURE**2 / 12])
