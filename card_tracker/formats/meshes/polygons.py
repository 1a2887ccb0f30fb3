"""Cuts a flat polygon, convex or not, into triangles."""

from __future__ import annotations

import numpy as np

_STRAIGHT = 1e-12  # share of the polygon's area below which a corner's triangle has none


def triangulate(points: np.ndarray) -> list[tuple[int, int, int]]:
    """Ear clipping of a closed loop (n, 3). A loop that crosses itself is still used up, by whatever ears come."""
    centred = points - points.mean(0)
    normal = np.cross(centred, np.roll(centred, -1, axis=0)).sum(0)
    axis = int(np.abs(normal).argmax())
    flat = centred[:, (axis + 1) % 3] + 1j * np.sign(normal[axis]) * centred[:, (axis + 2) % 3]  # anticlockwise
    least = _STRAIGHT * abs(normal[axis])
    left, triangles, misses = list(range(len(points))), [], 0
    while len(left) > 2:
        corner = (left[-1], left[0], left[1])
        if misses >= len(left) or len(left) == 3 or _is_ear(flat[list(corner)], flat[left[2:-1]], least):
            triangles.append(corner)
            left = left[1:]
            misses *= misses >= len(left)  # once there is no ear, looking again would take cubic time
        else:
            left, misses = left[1:] + left[:1], misses + 1
    return triangles


def _is_ear(corner: np.ndarray, others: np.ndarray, least: float) -> bool:
    sides = corner[[1, 2, 0]] - corner
    if (sides[0].conjugate() * sides[1]).imag <= least:
        return False
    offsets = others[:, None] - corner
    inside = ((sides.conjugate() * offsets).imag >= -least).all(1) & offsets.all(1)
    return not inside.any()
