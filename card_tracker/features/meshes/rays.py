"""Casts rays at a mesh. A few hundred rays cost far less than a depth buffer, and are exact."""

from __future__ import annotations

import numpy as np

from card_tracker.geometry import se3
from card_tracker.targets.shape import Shape

_NEAREST = 1e-4  # metres; a face with a corner nearer than this can cover any ray
_SEAM = 1e-7  # of a face's size, by which it is grown so that no ray slips between two
_NEXT, _LAST = [1, 2, 0], [2, 0, 1]


def cross(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Cross products of vectors whose coordinates come first, which is several times quicker than `np.cross`."""
    return one[_NEXT] * other[_LAST] - one[_LAST] * other[_NEXT]


class Caster:
    """A shape at one pose. Faces count from both sides, since files wind them either way and leave shells open."""

    def __init__(self, shape: Shape, pose: np.ndarray) -> None:
        self._vertices, self._faces = se3.transform(pose, shape.vertices).T.copy(), shape.faces.T
        x, y, z = self._vertices
        rays = np.array([x, y]) / np.maximum(z, _NEAREST)
        corners = rays.astype(np.float32).take(self._faces, axis=1)
        self._low, self._high = corners.min(1) - _SEAM, corners.max(1) + _SEAM  # (2, faces): each one's box
        if z.min() < _NEAREST:
            behind = (z < _NEAREST)[self._faces]
            self._low[:, behind.any(0)], self._high[:, behind.any(0)] = -np.inf, np.inf
            self._low[1, behind.all(0)] = np.inf

    def cast(self, rays: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """1 / depth (n,) of the nearest face along each ray, or 0, and its plane (3, n), with plane @ point == 1."""
        order = rays.real.argsort()
        first, last = (rays.real[order].searchsorted(limit[0]) for limit in (self._low, self._high))
        counts = last - first
        face = np.repeat(np.arange(len(counts)), counts)
        ray = order[np.arange(len(face)) + np.repeat(last - counts.cumsum(), counts)]
        y = rays.imag[ray]
        boxed = np.flatnonzero((self._low[1][face] <= y) & (y <= self._high[1][face]))
        face, ray = face[boxed], ray[boxed]

        corners = self._vertices.take(self._faces[:, face], axis=1)  # coordinate, corner, pair
        sides = cross(corners[:, _NEXT], corners[:, _LAST])
        sides /= (sides[:, 0] * corners[:, 0]).sum(0) + 1e-30
        shares = sides[0] * rays.real[ray] + sides[1] * y[boxed] + sides[2]  # of each corner, over the depth
        near = shares.sum(0)
        hits = np.flatnonzero((shares.min(0) >= -_SEAM * near) & (near > 0) & (near < 1 / _NEAREST))
        hits = hits[near[hits].argsort()]  # so that the nearest is written last
        nearness, planes = np.zeros(len(rays)), np.zeros((3, len(rays)))
        nearness[ray[hits]], planes[:, ray[hits]] = near[hits], sides[..., hits].sum(1)
        return nearness, planes
