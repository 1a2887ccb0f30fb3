"""Reads a code strictly, once a fit has placed every cell."""

from __future__ import annotations

from functools import cache

import numpy as np

from card_tracker.targets.codes import codes, turns
from card_tracker.targets.fiducial import Fiducial

_SAFE_BITS, _BITS_PER_ERROR = 16, 5  # a code may have one wrong cell for each five that it has beyond sixteen
LEAST_PROOF = 0.6  # share of its edges that must match in any first sighting
_PROOF = {6: 1.1, 7: 0.97, 14: 0.97, 22: LEAST_PROOF}  # by a code's corners, if it was not expected there
_CORNER_WORTH = {0.8: 0.0, 1.5: 0.3, 4.0: 1.0}  # by the blurs across a cell
_SAMPLING = 0.5 * np.eye(2)  # square pixels of blur that even a sharpened image has, in effect
_CLEAR = 0.3  # of the contrast: a cell this near to black or white is plainly that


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
