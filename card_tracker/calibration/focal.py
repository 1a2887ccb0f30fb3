"""The focal length of an uncalibrated camera, from the perspective of the cards that it tracks.

A tilted card's far edge looks shorter than its near edge by a share that gives its range in card widths, and its
size in pixels then gives the focal length. All views are fitted together. The principal point and the radial
distortion are free within what is usual for a camera, so that not knowing them counts in the uncertainty.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from card_tracker.calibration.intrinsics import marginalise
from card_tracker.geometry import se3
from card_tracker.geometry.camera import Camera
from card_tracker.geometry.constraints import fit_pose, linearise
from card_tracker.geometry.lens import rays_of
from card_tracker.geometry.planar import mirror, pose_from_homography
from card_tracker.tables import Features

_MOST_VIEWS, _FEWEST_VIEWS = 400, 10
_FEWEST_CONSTRAINTS = 24  # three times what fixes a homography
_PRIOR_SIGMAS = np.array([1.0, 0.15, 0.02, 0.02])  # of the log of the focal length, k1, and the principal point's ray
_LOOSEST_FOCAL = 0.05  # one sigma, as a share: the guess is good to about 0.2, and anything worse is not worth a file
_CAUCHY_WIDTH = 3.0  # times the median residual
_ROUNDS, _LONGEST_STEP = 12, 0.3
_BLOCKS = 10  # stretches of the clip whose errors are taken to be independent of each other


class FocalEstimate(NamedTuple):
    camera: Camera
    sigma: float  # of the focal length, as a share of it


class FocalEstimator:
    """Collects what is measured with a guessed camera. Memory is bounded: a long clip is sampled evenly."""

    def __init__(self, guess: Camera) -> None:
        self._guess = guess
        self._views: list[Features] = []
        self._offered, self._stride = 0, 1

    def add(self, features: Features) -> None:
        """Take one frame's measurements of confirmed cards."""
        for row in np.flatnonzero((features.weight > 0).sum(axis=1) >= _FEWEST_CONSTRAINTS):
            if self._offered % self._stride == 0:
                self._views.append(features.take([row]))
            self._offered += 1
            if len(self._views) == _MOST_VIEWS:
                self._views, self._stride = self._views[::2], 2 * self._stride

    def estimate(self) -> FocalEstimate | None:
        """None unless the cards were near and tilted enough for their perspective to tell."""
        if len(self._views) < _FEWEST_VIEWS:
            return None
        values, sigma = _fit(Features.join(0.0, self._views))
        if not sigma < _LOOSEST_FOCAL:
            return None
        matrix = self._guess.matrix.copy()
        matrix[:2, :2] *= np.exp(values[0])
        return FocalEstimate(replace(self._guess, matrix=matrix, calibrated=True), sigma)


def _fit(views: Features) -> tuple[np.ndarray, float]:
    """The values that `_PRIOR_SIGMAS` lists, and the first one's sigma."""
    values, prior = np.zeros(4), np.diag(_PRIOR_SIGMAS**-2)
    homographies, weight = _homographies(views), views.weight
    poses = pose_from_homography(homographies)
    shared = np.zeros((len(views), views.shared.shape[2]))
    local = 6 + shared.shape[1]
    for index in range(_ROUNDS):
        if index < _ROUNDS // 2:  # while the focal length is moving, so is the choice between a plane's two poses
            poses = _better_side(poses, views.point, _lines(views, poses, values)[0] * weight[..., None])
        lines, by_values = _lines(views, poses, values)
        by_pose = linearise(poses, views.point, lines)
        residuals = by_pose[..., 6:] + views.shared @ shared[..., None]
        sizes = np.abs(residuals[..., 0]) * views.weight
        noise = max(np.median(sizes[views.weight > 0]), 1e-3)
        weight = views.weight / np.sqrt(1 + (sizes / (_CAUCHY_WIDTH * noise)) ** 2)
        rows = np.concatenate([by_pose[..., :6], views.shared, by_values, residuals], axis=2) * weight[..., None]
        normal = rows.swapaxes(1, 2) @ rows
        normal[:, 6:local, 6:local] += np.eye(shared.shape[1])
        normal[:, 6:local, -1] += shared
        normal[:, 3:6, 3:6] += np.eye(3)  # a card that faces the camera shows no tilt, and must not take wild steps
        equations, gains = marginalise(normal, local)
        spread = np.linalg.inv(equations[:, :-1] + prior)
        step = -spread @ (equations[:, -1] + prior @ values)
        step *= min(1, _LONGEST_STEP / max(abs(step[0]), 1e-12))
        moves = -gains @ np.append(step, 1)
        values, poses, shared = values + step, se3.perturb(poses, moves[:, :6]), shared + moves[:, 6:]
    pulls = [marginalise(block, local)[0][:, -1] @ spread[0] for block in np.array_split(normal, _BLOCKS)]
    return values, float(np.sqrt(spread[0, 0] + np.square(pulls).sum() + step[0] ** 2))


def _homographies(views: Features) -> np.ndarray:
    """From each card's plane to the guessed camera's rays: line . (H point) = 0 is linear in H."""
    size = np.abs(views.point).max()
    points = views.point / size * [1, 1, 0] + [0, 0, 1]
    rows = (views.line[..., None] * points[..., None, :]).reshape(len(views), -1, 9) * views.weight[..., None]
    normal = rows.swapaxes(1, 2) @ rows
    ridge = 1e-12 * np.trace(normal, axis1=1, axis2=2)[:, None, None] * np.eye(8)
    entries = -np.linalg.solve(normal[:, :8, :8] + ridge, normal[:, :8, 8:])[..., 0]
    return np.column_stack([entries, np.ones(len(views))]).reshape(-1, 3, 3) / [size, size, 1]


def _lines(views: Features, poses: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The measured lines as the true camera's rays meet them, and the derivatives of the distances by the values."""
    rays = rays_of(se3.transform(poses, views.point))
    normals, square = views.line[..., :2], np.minimum(np.abs(rays) ** 2, 4)
    gain = np.exp(values[0]) * (1 + values[1] * square)
    lines = np.concatenate([normals * gain[..., None], views.line[..., 2:] + normals @ values[2:, None]], axis=2)
    along = normals[..., 0] * rays.real + normals[..., 1] * rays.imag
    return lines, np.dstack([along * gain, along * np.exp(values[0]) * square, normals])


def _better_side(poses: np.ndarray, points: np.ndarray, lines: np.ndarray) -> np.ndarray:
    (first, first_errors), (second, second_errors) = (
        fit_pose(start, points, lines) for start in (poses, mirror(poses))
    )
    return np.where(((first_errors**2).sum(axis=1) <= (second_errors**2).sum(axis=1))[:, None, None], first, second)
