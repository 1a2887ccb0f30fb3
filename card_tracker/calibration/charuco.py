"""A ChArUco board's corners, with its dictionary and layout read from the picture.

Markers fill the white squares in reading order. So a board's width, and the colour of its first square, are the ones
that put every marker seen next to the right neighbours.
"""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import cv2
import numpy as np

# Each of OpenCV's smaller dictionaries is the start of one of these.
_DICTIONARIES = ("4X4_1000", "5X5_1000", "6X6_1000", "7X7_1000", "APRILTAG_36h11", "ARUCO_ORIGINAL")
_FEWEST_MARKERS = 6
_WIDTHS = range(3, 41)  # squares
_SQUARE = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]], np.float32) / 2  # in the order of a marker's corners
_LOOSEST_STEP = 0.2  # squares by which a neighbour may be out of place
_LEAST_MARGIN = 0.1  # squares: a window narrower than this sees too little of a blurred corner


class CharucoFinder:
    """Keeps to the first dictionary in which a board is found."""

    def __init__(self) -> None:
        self._names: tuple[str, ...] = _DICTIONARIES if hasattr(cv2, "aruco") else ()

    def find(self, grey: np.ndarray) -> tuple[np.ndarray, np.ndarray, float] | None:
        """The inner corners' places in squares, their rough pixels, and the squares of clear space around each."""
        sightings = {name: _markers(grey, name) for name in self._names}
        for name in sorted(sightings, key=lambda name: -len(sightings[name][0]))[:1]:
            ids, outlines = sightings[name]
            if len(ids) >= _FEWEST_MARKERS and (board := _corners(ids, outlines)):
                self._names = (name,)
                return board
        return None


def _markers(grey: np.ndarray, name: str) -> tuple[np.ndarray, np.ndarray]:
    aruco: Any = cv2.aruco
    dictionary = aruco.getPredefinedDictionary(getattr(aruco, f"DICT_{name}"))
    if hasattr(aruco, "ArucoDetector"):
        outlines, ids, _ = aruco.ArucoDetector(dictionary).detectMarkers(grey)
    else:  # before OpenCV 4.7
        outlines, ids, _ = aruco.detectMarkers(grey, dictionary)
    return np.ravel([] if ids is None else ids), np.array(outlines, np.float32).reshape(-1, 4, 2)


def _corners(ids: np.ndarray, outlines: np.ndarray) -> tuple[np.ndarray, np.ndarray, float] | None:
    homographies = np.array([cv2.getPerspectiveTransform(_SQUARE, outline) for outline in outlines])
    centres = _mapped(homographies, np.zeros((1, 2)))[:, 0]
    # Each marker's view of the others, in its own widths. The nearest are its diagonal neighbours.
    steps = _mapped(np.linalg.pinv(homographies), centres)
    lengths = np.linalg.norm(steps, axis=2) + np.diag(np.full(len(ids), np.inf))
    side = np.median(lengths.min(axis=1)) / np.sqrt(2)
    first, second = np.nonzero(np.abs(np.abs(steps / side) - 1).max(axis=2) < 2 * _LOOSEST_STEP)
    if not side > 1 or len(first) < _FEWEST_MARKERS:
        return None
    layouts = [_squares(ids, width, start) for width in _WIDTHS for start in (0, 1)]
    agreements = [
        (squares[second] - squares[first] == np.sign(steps[first, second])).all(axis=1) for squares in layouts
    ]
    best = int(np.argmax(np.sum(agreements, axis=1)))
    if agreements[best].mean() < 0.9:
        return None
    # An inner corner lies halfway between two diagonal neighbours, and each says where.
    guesses = defaultdict(list)
    for one, other in zip(first[agreements[best]], second[agreements[best]], strict=True):
        place = tuple((layouts[best][one] + layouts[best][other]) / 2)
        guesses[place].append(_mapped(homographies[one : one + 1], steps[one, other][None] / 2)[0, 0])
    pixels = np.array([np.mean(each, axis=0) for each in guesses.values()])
    return np.array(list(guesses)), pixels, max((1 - 1 / side) / 2, _LEAST_MARGIN)


def _squares(ids: np.ndarray, width: int, start: int) -> np.ndarray:
    """Each marker's column and row (n, 2), on a board whose first marker is in the column `start`."""
    pair, place = np.divmod(ids, width)  # two rows hold `width` markers
    in_first_row = (width + 1 - start) // 2
    lower = place >= in_first_row
    column = np.where(lower, 2 * (place - in_first_row) + 1 - start, 2 * place + start)
    return np.column_stack([column, 2 * pair + lower])


def _mapped(homographies: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Points (m, 2) through homographies (n, 3, 3), as (n, m, 2)."""
    mapped = np.column_stack([points, np.ones(len(points))]) @ homographies.swapaxes(1, 2)
    return mapped[..., :2] / np.where(mapped[..., 2:] == 0, 1e-12, mapped[..., 2:])
