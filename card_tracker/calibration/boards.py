"""The corners of a chessboard or ChArUco board in one image.

Intrinsics do not depend on the size of the squares, nor on which part of a board is seen, so neither is asked for.
"""

from __future__ import annotations

from typing import NamedTuple

import cv2
import numpy as np

from card_tracker.calibration.charuco import CharucoFinder

_FEWEST_CORNERS = 12  # a pose takes up three corners' worth, and fewer than this may be chance
_SEARCH_SIDE = 960  # pixels: the detectors are slow and no surer on larger images
_CHESS_WINDOW = 0.3  # of a square's side, each way: well clear of the next corner
_WIDEST_WINDOW = 15  # pixels each way: the lens bends longer edges
_LEAST_CONTRAST = 0.15  # at any one corner, of the board's usual: glare and shadow take some
_CONVERGED = (cv2.TERM_CRITERIA_EPS + cv2.TERM_CRITERIA_COUNT, 50, 0.001)


class View(NamedTuple):
    """What one image shows of a board."""

    grid: np.ndarray  # (n, 2) places on the board, in squares
    pixels: np.ndarray  # (n, 2)
    size: tuple[int, int]  # of the image: width and height


class BoardFinder:
    """`corners` is the chessboard's count of inner corners, across and down. Without it, any board is looked for."""

    def __init__(self, corners: tuple[int, int] | None = None) -> None:
        self.kind = "board"  # what was last found, in words
        self._corners = corners
        self._charuco = CharucoFinder()

    def find(self, image: np.ndarray) -> View | None:
        grey = image if image.ndim == 2 else cv2.cvtColor(image, cv2.COLOR_BGR2GRAY)
        size = grey.shape[1], grey.shape[0]
        if (marked := self._charuco.find(grey)) and len(marked[0]) >= _FEWEST_CORNERS:
            grid, pixels, window = marked
            self.kind = "ChArUco board"
        elif plain := self._chessboard(grey):
            (grid, pixels), window = plain, _CHESS_WINDOW
            self.kind = "chessboard"
        else:
            return None
        inside = ((pixels > 2) & (pixels < np.subtract(size, 3))).all(axis=1)
        grid, pixels = grid[inside], pixels[inside]
        if len(grid) < _FEWEST_CORNERS or min(len(np.unique(column)) for column in grid.T) < 3:
            return None
        return View(grid, _refined(grey, pixels, window), size)

    def _chessboard(self, grey: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        scale = min(_SEARCH_SIDE / max(grey.shape), 1.0)
        if min(grey.shape) * scale < 2 * _WIDEST_WINDOW + 5:
            return None
        small = cv2.resize(grey, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
        corners = _of_shape(small, self._corners) if self._corners else None
        if corners is None and (corners := _of_any_shape(small)) is None:
            return None
        if self._corners is None or corners.size > 2 * np.prod(self._corners):
            self._corners = corners.shape[1], corners.shape[0]  # the search for a known shape is the surer one
        grid = np.indices(corners.shape[:2])[::-1].reshape(2, -1).T.astype(float)
        return grid, (corners.reshape(-1, 2) + 0.5) / scale - 0.5


def _of_shape(grey: np.ndarray, shape: tuple[int, int]) -> np.ndarray | None:
    """The corners (down, across, 2) of a whole board with so many across and down."""
    flags = cv2.CALIB_CB_ADAPTIVE_THRESH | cv2.CALIB_CB_NORMALIZE_IMAGE | cv2.CALIB_CB_FAST_CHECK
    found, corners = cv2.findChessboardCorners(grey, shape, flags=flags)
    return _chequered(grey, corners.reshape(shape[1], shape[0], 2)) if found else None


def _of_any_shape(grey: np.ndarray) -> np.ndarray | None:
    for seed, contrast in enumerate((cv2.CALIB_CB_NORMALIZE_IMAGE, 0)):
        cv2.setRNGSeed(seed)  # the search is random
        found, corners, places = cv2.findChessboardCornersSBWithMeta(grey, (4, 3), cv2.CALIB_CB_LARGER | contrast)
        if found and (board := _chequered(grey, corners.reshape(*places.shape, 2))) is not None:
            return board
    return None


def _chequered(grey: np.ndarray, corners: np.ndarray) -> np.ndarray | None:
    """The corners, if dark and light swap around each from one to the next. Detectors skip rows, and add borders."""
    down, across = (np.gradient(corners, axis=axis) * _CHESS_WINDOW for axis in (0, 1))
    places = corners + np.array([down + across, -down - across, down - across, across - down])
    columns, rows = np.moveaxis(np.clip(places.round(), 0, np.subtract(grey.shape[::-1], 1)).astype(int), -1, 0)
    shades = grey[rows, columns] * (-1.0) ** np.indices(corners.shape[:2]).sum(axis=0)
    shades *= np.sign((shades[:2] - shades[2:]).sum())
    margins = shades[:2].min(axis=0) - shades[2:].max(axis=0)
    return corners if (margins > _LEAST_CONTRAST * np.median(np.abs(margins))).all() else None


def _refined(grey: np.ndarray, pixels: np.ndarray, window: float) -> np.ndarray:
    """To a fraction of a pixel, each corner within a window that suits the squares around it."""
    distances = np.linalg.norm(pixels[:, None] - pixels, axis=2)
    reaches = np.clip(window * np.sort(distances, axis=1)[:, 1], 2, _WIDEST_WINDOW).astype(int)
    refined = pixels.astype(np.float32)
    for reach in np.unique(reaches).tolist():
        start = refined[reaches == reach].reshape(-1, 1, 2)
        refined[reaches == reach] = cv2.cornerSubPix(grey, start, (reach, reach), (-1, -1), _CONVERGED).reshape(-1, 2)
    return refined.astype(float)
