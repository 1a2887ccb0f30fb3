"""The mapping between rays and pixels, for pinhole, rational and fisheye lenses.

A 2-D point is one complex number, x + iy, which halves the array operations. A *ray* is (X + iY) / Z in the optical
frame, and a *pixel* is column + i row, with pixel centres on whole numbers.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from card_tracker.native import compiled

_STEEPEST_RAY = 12.0  # tan(85 degrees): rays are a plane's coordinates, so they end before 90
_LEAST_DEPTH = 1e-6  # metres
_CLOSE_ENOUGH = 1e-7  # rays; a ten-thousandth of a pixel
_MOST_ROUNDS = 20


@compiled
def rays_of(points: np.ndarray) -> np.ndarray:
    """Points (..., 3) in the optical frame to rays (...). A point behind the camera lands far outside any image."""
    return (points[..., 0] + 1j * points[..., 1]) / np.maximum(points[..., 2], _LEAST_DEPTH)


class Lens:
    """Coefficients are in OpenCV's order. `focal` is the mean focal length in pixels."""

    def __init__(self, matrix: np.ndarray, distortion: np.ndarray, fisheye: bool) -> None:
        self.focal = float(np.sqrt(matrix[0, 0] * matrix[1, 1]))
        self._matrix = np.array(matrix[:2], float)
        self._coefficients = np.array([*distortion.tolist(), *[0.0] * 12][:12], float)
        self._fisheye, self._bends = fisheye, fisheye or bool(distortion.any())

    @compiled
    def pixels(self, rays: np.ndarray) -> np.ndarray:
        (fx, shear, cx), (_, fy, cy) = self._matrix.tolist()
        bent = self._distort(rays)
        return bent * fx + (bent.imag * complex(shear, fy - fx) + complex(cx, cy))

    def rays(self, pixels: np.ndarray) -> np.ndarray:
        (fx, shear, cx), (_, fy, cy) = self._matrix.tolist()
        y = (pixels.imag - cy) / fy
        bent = (pixels.real - cx - shear * y) / fx + 1j * y
        return self._undistort(bent) if self._bends else bent

    @compiled
    def _undistort(self, bent: np.ndarray) -> np.ndarray:
        radii, bent_radii = self._radial_table
        rays, aim = bent, bent
        for _ in range(_MOST_ROUNDS):  # the table undoes the radial part, and iterating removes the small remainder
            radius = np.abs(aim) + 1e-12
            rays = aim * (np.interp(radius, bent_radii, radii) / radius)
            miss = bent - self._distort(rays)
            if not (np.abs(miss) > _CLOSE_ENOUGH).any():
                break
            aim = aim + miss
        return rays

    def _radial_gain(self, square: np.ndarray) -> np.ndarray:
        if self._fisheye:
            k1, k2, k3, k4 = self._coefficients[:4].tolist()
            radius = np.sqrt(square + 1e-18)
            angle = np.arctan(radius)
            square = angle * angle
            return angle / radius * (1 + square * (k1 + square * (k2 + square * (k3 + square * k4))))
        k1, k2, _, _, k3, k4, k5, k6 = self._coefficients[:8].tolist()
        gain = 1 + square * (k1 + square * (k2 + square * k3))
        return gain / (1 + square * (k4 + square * (k5 + square * k6))) if k4 or k5 or k6 else gain

    @cached_property
    def _radial_range(self) -> np.ndarray:
        """Ray lengths up to where the lens polynomial folds back and would show things outside the view."""
        radii = np.tan(np.linspace(0, np.arctan(_STEEPEST_RAY), 4000))
        folds = np.flatnonzero(np.diff(radii * self._radial_gain(radii**2)) <= 0.02 * np.diff(np.arctan(radii)))
        return radii[: max(folds[0], 2)] if len(folds) else radii

    @cached_property
    def _longest_square(self) -> float:
        return float(self._radial_range[-1] ** 2)

    @cached_property
    def _radial_table(self) -> tuple[np.ndarray, np.ndarray]:
        radii = np.append(self._radial_range, 1e3)
        return radii, radii * self._radial_gain(np.minimum(radii, radii[-2]) ** 2)

    def _distort(self, rays: np.ndarray) -> np.ndarray:
        if not self._bends:
            return rays
        square = np.minimum((rays * rays.conj()).real, self._longest_square)
        gain = self._radial_gain(square)
        if self._fisheye:
            return rays * gain
        _, _, p1, p2, _, _, _, _, s1, s2, s3, s4 = self._coefficients.tolist()
        bent = rays * (gain + 2 * (rays * complex(p2, -p1)).real) + square * complex(p2 + s1, p1 + s3)
        return bent + square * square * complex(s2, s4) if s2 or s4 else bent
