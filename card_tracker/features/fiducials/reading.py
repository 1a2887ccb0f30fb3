"""Reads codes: roughly, to pick candidates from outlines, and then strictly, once a fit has placed every cell."""

from __future__ import annotations

from functools import cache

import numpy as np

from card_tracker.features.fiducials import view
from card_tracker.features.window import sample
from card_tracker.geometry.lens import Lens
from card_tracker.geometry.planar import rectangle_homography
from card_tracker.targets.codes import codes, turns
from card_tracker.targets.fiducial import Fiducial

_LEAST_LIKENESS = 0.6  # correlation of all cells, the border and the margin included, with a wanted code's
_MOST_DOUBT = 0.2  # share of the code's cells that a rough reading may get wrong
_SAFE_BITS, _BITS_PER_ERROR = 16, 5  # a code may have one wrong cell for each five that it has beyond sixteen
LEAST_PROOF = 0.6  # share of its edges that must match in any first sighting
_PROOF = {6: 1.1, 7: 0.97, 14: 0.97, 22: LEAST_PROOF}  # by a code's corners, if it was not expected there
_CORNER_WORTH = {0.8: 0.0, 1.5: 0.3, 4.0: 1.0}  # by the blurs across a cell
_SAMPLING = 0.5 * np.eye(2)  # square pixels of blur that even a sharpened image has, in effect
_THRESHOLDS = np.array([0.5, 0.28, 0.72], np.float32)  # from darkest to brightest: as usual, in shadow, and in glare
_HANDICAPS = np.array([0.0, 0.1, 0.1])  # added to each one's share of wrong cells, since more tries find more by chance
_CLEAR = 0.3  # of the contrast: a cell this near to black or white is plainly that


class Reader:
    """Knows the wanted fiducials that are one number of cells wide, by their index in the library."""

    def __init__(self, lens: Lens, fiducials: dict[int, Fiducial]) -> None:
        self._lens, self._targets = lens, list(fiducials)
        pictures = np.pad([each.picture for each in fiducials.values()], [(0, 0), (1, 1), (1, 1)], constant_values=True)
        self._cells = pictures.shape[1] - 2
        self._pictures = turns(pictures).reshape(-1, *pictures.shape[1:])
        self._signs = np.where(self._pictures[:, 2:-2, 2:-2], 1, -1).reshape(len(self._pictures), -1).astype(np.float32)

    def read(self, grey: np.ndarray, scale: int, quads: np.ndarray) -> list[tuple[int, np.ndarray]]:
        """The target that each outline of rays (n, 4) seems to be, with its corners from the code's top left on."""
        homography = rectangle_homography(quads, self._cells / 2 * (1 + 1j))
        pixels = view.grid_pixels(self._lens, homography, np.arange(self._cells + 2) - (self._cells + 1) / 2)
        pixels = (pixels[:, ::-1] + (0.5 + 0.5j)) / scale - (0.5 + 0.5j)
        seen = sample(grey, pixels.reshape(len(quads), -1)).astype(np.float32)
        square = seen.reshape(pixels.shape)[:, 1:-1, 1:-1]
        low, high = square.min((1, 2))[:, None], square.max((1, 2))[:, None]
        code = square[:, 1:-1, 1:-1].reshape(len(quads), -1) - (low + _THRESHOLDS[:, None, None] * (high - low))
        best = (code @ self._signs.T).argmax(2)
        wrong = (code * self._signs[best] < 0).mean(2) + _HANDICAPS[:, None]
        best, wrong = best[wrong.argmin(0), np.arange(len(quads))], wrong.min(0)
        likeness = (_unit(seen) * _unit(self._pictures[best].reshape(len(quads), -1))).sum(1)
        rows = np.flatnonzero((wrong <= _MOST_DOUBT) & (likeness > _LEAST_LIKENESS))
        return [(self._targets[best[row] // 4], np.roll(quads[row], best[row] % 4)) for row in rows]


def proof(quadrants: np.ndarray, scale: np.ndarray, blur: np.ndarray) -> float:
    """The share of its edges that must match. A handle or a letter is much like a blurred code, or a simple one.

    `scale` (2, 2) is the pixels moved for a cell along x and along y.
    """
    to_cells = np.linalg.inv(scale)
    sharpness = np.linalg.eigvalsh(to_cells @ (blur + _SAMPLING) @ to_cells.T)[-1] ** -0.5
    corners = np.abs(quadrants).sum() * np.interp(sharpness, list(_CORNER_WORTH), list(_CORNER_WORTH.values()))
    return float(np.interp(corners, list(_PROOF), list(_PROOF.values())))


def shades(cells: np.ndarray, expected: np.ndarray, lighting: np.ndarray) -> np.ndarray:
    """The cells from 0 to 1, each by the light of that patch near it which suits it best. Arguments are a `Fit`'s."""
    black, contrast = np.moveaxis(lighting[:, _patches_near(cells.shape[1])], -1, 0)
    misses = (cells[..., None] - black) / contrast - expected[..., None]
    return expected + np.take_along_axis(misses, np.abs(misses).argmin(-1)[..., None], -1)[..., 0]


@cache
def _patches_near(cells: int) -> np.ndarray:
    """For each cell, top row first, the 16 patches around it."""
    lines = np.clip(np.arange(cells)[:, None] + np.arange(-1, 3), 0, cells)
    return ((cells + 1) * lines[::-1, None, :, None] + lines[:, None]).reshape(cells, cells, -1)


def confirms(fiducial: Fiducial, cells: np.ndarray, expected: np.ndarray) -> bool:
    """Whether the cells seen are this code's, with few errors and nearer to no other of its family."""
    errors = _errors(fiducial, cells, expected)
    allowed = (fiducial.code.size - _SAFE_BITS) // _BITS_PER_ERROR
    return not errors.any() or (errors.sum() <= allowed and not _is_another(fiducial, errors))


def refutes(fiducial: Fiducial, cells: np.ndarray, expected: np.ndarray) -> bool:
    """Whether they are plainly another code, and not this one partly covered."""
    errors = _errors(fiducial, cells, expected)
    plain = errors.any() and (np.abs(cells - np.where(errors, 1 - expected, expected)) < _CLEAR).all()
    return bool(plain) and _is_another(fiducial, errors)


def _errors(fiducial: Fiducial, cells: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """The cells that are over halfway to the other colour, for the share of their own light that the blur leaves."""
    toward = np.where(fiducial.picture, expected - cells, cells - expected)
    return toward > np.maximum(np.abs(expected - 0.5), _CLEAR)


def _is_another(fiducial: Fiducial, errors: np.ndarray) -> bool:
    code = (fiducial.picture ^ errors)[1:-1, 1:-1].ravel()
    distances = np.count_nonzero(_turned(fiducial.family) != code, axis=1)
    return bool(np.count_nonzero(distances <= errors[1:-1, 1:-1].sum()) > 1)


@cache
def _turned(family: str) -> np.ndarray:
    return turns(codes(family)).reshape(-1, codes(family)[0].size)


def _unit(rows: np.ndarray) -> np.ndarray:
    centred = rows - rows.mean(1, keepdims=True)
    return centred / (np.linalg.norm(centred, axis=1, keepdims=True) + 1e-6)
