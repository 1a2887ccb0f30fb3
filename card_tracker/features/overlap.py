"""How convex, clockwise quadrilaterals of rays (4,) lie against each other."""

from __future__ import annotations

import cv2
import numpy as np

from card_tracker.geometry.planar import NEXT, cross

_UNITS = 1000  # per ray; OpenCV's polygon routines expect numbers the size of pixels
_PARALLEL = np.radians(5)


def touching(quads: list[np.ndarray]) -> list[list[int]]:
    """The pairs of rows, later one first, whose bounding circles meet."""
    if len(quads) < 2:
        return []
    corners = np.array(quads)
    centres = corners.mean(1)
    radii = np.abs(corners - centres[:, None]).max(1)
    return np.argwhere(np.tril(np.abs(centres[:, None] - centres) < radii[:, None] + radii, -1)).tolist()


def near(quad: np.ndarray, others: list[np.ndarray]) -> list[int]:
    """The rows of the others whose centre is within half the longer of the two's diagonals."""
    if not others:
        return []
    corners = np.array(others)
    reach = np.maximum(np.abs(corners[:, 0] - corners[:, 2]), abs(quad[0] - quad[2]))
    return np.flatnonzero(np.abs((corners - quad).sum(1)) < 2 * reach).tolist()


def area(quad: np.ndarray) -> float:
    return float(abs(((quad[2] - quad[0]).conjugate() * (quad[3] - quad[1])).imag) / 2)


def overlap(first: np.ndarray, second: np.ndarray) -> float:
    """The shared area, as a share of the smaller one's."""
    pairs = [(quad * _UNITS).astype(np.complex64).view(np.float32).reshape(4, 2) for quad in (first, second)]
    return cv2.intersectConvexConvex(*pairs)[0] / _UNITS**2 / (min(area(first), area(second)) + 1e-12)


def depths(quad: np.ndarray, points: np.ndarray) -> np.ndarray:
    """How far points (...) lie inside each side (..., 4)."""
    runs = quad[NEXT] - quad
    return cross(runs / np.abs(runs), points[..., None] - quad)


def contains(quad: np.ndarray, others: np.ndarray, margin: float) -> np.ndarray:
    """Which of the others (n, 4) lie inside, or less than `margin` diagonals outside."""
    return depths(quad, others).min((1, 2)) > -margin * abs(quad[0] - quad[2])


def sides_apart(outer: np.ndarray, inner: np.ndarray, margin: float) -> int:
    """How many of the outer one's sides are more than `margin` diagonals clear of the inner one."""
    return int((np.sort(depths(outer, inner), axis=0)[1] > margin * abs(outer[0] - outer[2])).sum())


def corner_gap(first: np.ndarray, second: np.ndarray) -> float:
    """The largest distance between matching corners, in diagonals."""
    return float(np.abs(first - second[:, None]).min(1).max() / abs(first[0] - first[2]))


def centre_gap(first: np.ndarray, second: np.ndarray) -> float:
    """The distance between centres, in the larger one's diagonals."""
    return float(abs(first.mean() - second.mean()) / max(abs(first[0] - first[2]), abs(second[0] - second[2])))


def parallel(first: np.ndarray, second: np.ndarray) -> bool:
    """Their sides run the same ways, whichever corner each starts from."""
    ways = [
        np.array([quad[1] - quad[0] + quad[2] - quad[3], quad[2] - quad[1] + quad[3] - quad[0]])
        for quad in (first, second)
    ]
    return any(np.abs(np.angle((ways[0] / way) ** 2)).max() < 2 * _PARALLEL for way in (ways[1], ways[1][::-1]))


def turned_like(quad: np.ndarray, model: np.ndarray, square: bool) -> np.ndarray:
    """Of the ways up that a rectangle's symmetry allows, the one nearest to the model's."""
    ways = [np.roll(quad, turn) for turn in range(0, 4, 1 if square else 2)]
    return max(ways, key=lambda way: float(((way - way.mean()) @ (model - model.mean()).conj()).real))
