"""Casts rays at a mesh. A few hundred rays cost far less than a depth buffer, and are exact."""

from __future__ import annotations

import cv2
import numpy as np

from card_tracker.targets.shape import Shape

_NEAREST = 1e-4  # metres; a face with a corner nearer than this can cover any ray
_SEAM = 1e-7  # of a face's size, by which it is grown so that no ray slips between two
_FEW_FACES, _GRID = 600, 128  # with more faces than that, a grid of so many cells a side rules most of them out
_NEXT, _LAST = [1, 2, 0], [2, 0, 1]


def _cross(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Cross products of vectors whose coordinates come first, which is several times quicker than `np.cross`."""
    return one[_NEXT] * other[_LAST] - one[_LAST] * other[_NEXT]


class Caster:
    """A shape at one pose. Faces count from both sides, since files wind them either way and leave shells open."""

    def __init__(self, shape: Shape, pose: np.ndarray) -> None:
        self._vertices, self._faces = pose[:3, :3] @ shape.vertices.T + pose[:3, 3:], shape.faces.T
        z = self._vertices[2]
        rays = self._vertices[:2] / np.maximum(z, _NEAREST)
        corners = rays.astype(np.float32).take(self._faces, axis=1)
        self._low, self._high = corners.min(1) - _SEAM, corners.max(1) + _SEAM  # (2, faces): each one's box
        if z.min() < _NEAREST:
            behind = (z < _NEAREST)[self._faces]
            self._low[:, behind.any(0)], self._high[:, behind.any(0)] = -np.inf, np.inf
            self._low[1, behind.all(0)] = np.inf

    def cast(self, rays: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """1 / depth (n,) of the nearest face along each ray, or 0, and its plane (3, n), with plane @ point == 1."""
        order, faces = rays.real.argsort(), self._faces_near(rays)
        first, last = (rays.real[order].searchsorted(limit[0][faces]) for limit in (self._low, self._high))
        counts = last - first
        face = np.repeat(faces, counts)
        ray = order[np.arange(len(face)) + np.repeat(last - counts.cumsum(), counts)]
        y = rays.imag[ray]
        boxed = np.flatnonzero((self._low[1][face] <= y) & (y <= self._high[1][face]))
        face, ray = face[boxed], ray[boxed]

        corners = self._vertices.take(self._faces[:, face], axis=1)  # coordinate, corner, pair
        sides = _cross(corners[:, _NEXT], corners[:, _LAST])
        sides /= (sides[:, 0] * corners[:, 0]).sum(0) + 1e-30
        shares = sides[0] * rays.real[ray] + sides[1] * y[boxed] + sides[2]  # of each corner, over the depth
        near = shares.sum(0)
        hits = np.flatnonzero((shares.min(0) >= -_SEAM * near) & (near > 0) & (near < 1 / _NEAREST))
        hits = hits[near[hits].argsort()]  # so that the nearest is written last
        nearness, planes = np.zeros(len(rays)), np.zeros((3, len(rays)))
        nearness[ray[hits]], planes[:, ray[hits]] = near[hits], sides[..., hits].sum(1)
        return nearness, planes

    def _faces_near(self, rays: np.ndarray) -> np.ndarray:
        """Those whose box touches a cell of a grid that has a ray in it."""
        if self._low.shape[1] < _FEW_FACES or not len(rays):
            return np.arange(self._low.shape[1])
        places = np.array([rays.real, rays.imag], np.float32)
        origin, scale = places.min(1, keepdims=True), np.float32((_GRID - 3) / (np.ptp(places, axis=1).max() + 1e-9))
        (x, y), (left, top), (right, bottom) = (
            ((part - origin) * scale + 1.5).clip(0, _GRID - 1).astype(int) for part in (places, self._low, self._high)
        )
        taken = np.zeros((_GRID, _GRID), np.uint8)
        taken[y, x] = 1
        sums, top, bottom = cv2.integral(taken).ravel(), top * (_GRID + 1), (bottom + 1) * (_GRID + 1)
        return np.flatnonzero(sums[bottom + right + 1] + sums[top + left] > sums[bottom + left] + sums[top + right + 1])
