"""A camera from views of a board: Levenberg-Marquardt on the reprojection error, through the tracker's own lenses."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from card_tracker.calibration.boards import View
from card_tracker.geometry import se3
from card_tracker.geometry.camera import Camera
from card_tracker.geometry.planar import pose_from_homography

FEWEST_VIEWS = 3
_LENSES = (("plumb_bob", 4), ("equidistant", 4), ("plumb_bob", 5))  # and their coefficients, the simplest first
_CLEARLY_BETTER = 0.9  # a later lens must bring the error down to this share
_FOCAL_STARTS = np.geomspace(0.3, 5, 9)  # of the image's longer side: from a fisheye to a long lens
_OUTLIER, _LEAST_OUTLIER = 4.0, 0.5  # times the median error, and pixels
_BLURRED_VIEW = 3.0  # times the median error
_MOST_STEPS, _SETTLED = 60, 1e-5  # the share by which a step must lower the cost
_NUDGE = 1e-6
_ROUNDS = 4
_OUTLIER_WEIGHT = 1e-3  # next to nothing, but a view that is left out keeps a pose by which to judge it again


@dataclass(frozen=True, eq=False)
class BoardFit:
    """Rows are views, padded to the longest."""

    camera: Camera
    pixels: np.ndarray  # (views, corners, 2)
    errors: np.ndarray  # predicted less seen
    used: np.ndarray  # (views, corners): false for padding and for outliers
    poses: np.ndarray  # camera_from_board, in squares
    focal_sigma: float  # as a share of the focal length

    @property
    def rms(self) -> float:
        """Of the distances in pixels."""
        return float(np.sqrt((self.errors[self.used] ** 2).sum(axis=1).mean()))


def fit_camera(views: Sequence[View]) -> BoardFit:
    """The camera that explains views of one size best, without their misplaced corners and blurred images."""
    bundles = [_Bundle(views, model, count) for model, count in _LENSES]
    best, *others = (bundle.solve() for bundle in bundles)
    seen = bundles[0].seen
    for other in others:
        # Over all corners, or a lens that is wrong at the rim would do well by dropping them.
        ours, theirs = (np.quantile(np.linalg.norm(fit.errors[seen], axis=1), 0.8) for fit in (best, other))
        best = other if theirs < _CLEARLY_BETTER * ours else best
    return best


class _Bundle:
    """The values are fx, fy, cx and cy, in the image's longer side, and then the lens's coefficients."""

    def __init__(self, views: Sequence[View], model: str, coefficients: int) -> None:
        self.size, self.model, self.coefficients = views[0].size, model, coefficients
        counts = np.array([len(view.grid) for view in views])
        self.seen = np.arange(counts.max()) < counts[:, None]
        self.points, self.pixels = np.zeros((*self.seen.shape, 3)), np.zeros((*self.seen.shape, 2))
        self.points[self.seen, :2] = np.concatenate([view.grid - view.grid.mean(axis=0) for view in views])
        self.pixels[self.seen] = np.concatenate([view.pixels for view in views])
        self.used = self.seen

    def solve(self) -> BoardFit:
        starts = [self._start(focal) for focal in _FOCAL_STARTS]
        values, poses = min(starts, key=lambda start: np.median(np.abs(self._errors(*start)[self.seen])))
        for _ in range(_ROUNDS):
            distances = np.where(self.seen, np.linalg.norm(self._errors(values, poses), axis=2), np.nan)
            typical = np.nanmedian(distances)
            sharp = np.nanmedian(distances, axis=1) <= max(_BLURRED_VIEW * typical, _LEAST_OUTLIER)
            self.used = (distances <= max(_OUTLIER * typical, _LEAST_OUTLIER)) & sharp[:, None]
            values, poses, normal = self._minimise(values, poses)
        errors = self._errors(values, poses)
        # A board that is bent or moving misplaces a whole view's corners alike, which shows in how the views disagree.
        spread = np.linalg.inv(marginalise(normal, 6)[0][:, :-1] + 1e-9 * np.eye(len(values)))[0]
        pulls = [marginalise(view[None], 6)[0][:, -1] @ spread for view in normal]
        variance = (errors[self.used] ** 2).mean() * abs(spread[0]) + np.square(pulls).sum()
        sigma = float(np.sqrt(variance) / abs(values[0]))
        return BoardFit(self._camera(values), self.pixels, errors, self.used, poses, sigma)

    def _camera(self, values: np.ndarray) -> Camera:
        fx, fy, cx, cy = values[:4] * max(self.size)
        distortion = np.append(values[4:], [0.0] * (self.model == "plumb_bob" and self.coefficients == 4))
        return Camera(*self.size, np.array([[abs(fx), 0, cx], [0, abs(fy), cy], [0, 0, 1]]), distortion, self.model)

    def _errors(self, values: np.ndarray, poses: np.ndarray) -> np.ndarray:
        return self._camera(values).project(se3.transform(poses, self.points)) - self.pixels

    def _start(self, focal: float) -> tuple[np.ndarray, np.ndarray]:
        values = np.array([focal, focal, *np.subtract(self.size, 1) / 2 / max(self.size), *[0.0] * self.coefficients])
        rays = self._camera(values).unproject(self.pixels)
        rows = zip(self.points, rays, self.seen, strict=True)
        found = [cv2.findHomography(points[seen, :2], ray[seen, :2])[0] for points, ray, seen in rows]
        return values, pose_from_homography(np.array([np.eye(3) if each is None else each for each in found]))

    def _minimise(self, values: np.ndarray, poses: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Returns each view's normal matrix too."""
        weights = np.where(self.used, 1, _OUTLIER_WEIGHT * self.seen)[..., None]

        def residuals(values: np.ndarray, poses: np.ndarray) -> np.ndarray:
            return (self._errors(values, poses) * weights).reshape(len(poses), -1)

        damping, current = 1e-3, residuals(values, poses)
        for _ in range(_MOST_STEPS):
            nudged = [residuals(values, se3.perturb(poses, nudge)) for nudge in _NUDGE * np.eye(6)]
            nudged += [residuals(values + nudge, poses) for nudge in _NUDGE * np.eye(len(values))]
            rows = np.stack([*((each - current) / _NUDGE for each in nudged), current], axis=2)
            normal = rows.swapaxes(1, 2) @ rows
            cost = (current**2).sum()
            while damping < 1e6:
                step, moves = _step(normal, damping)
                trial = residuals(values + step, se3.perturb(poses, moves))
                if (trial**2).sum() < cost:
                    values, poses, current, damping = values + step, se3.perturb(poses, moves), trial, damping / 10
                    break
                damping *= 10
            if (current**2).sum() > (1 - _SETTLED) * cost:
                break
        return values, poses, normal


def marginalise(normal: np.ndarray, local: int) -> tuple[np.ndarray, np.ndarray]:
    """Eliminate each view's `local` unknowns, which its normal matrix has before the shared ones and the error.

    Returns the shared unknowns' summed equations (k, k + 1), and each view's gains (views, local, k + 1).
    """
    gains = np.linalg.solve(normal[:, :local, :local] + 1e-9 * np.eye(local), normal[:, :local, local:])
    return (normal[:, local:-1, local:] - normal[:, local:-1, :local] @ gains).sum(axis=0), gains


def _step(normal: np.ndarray, damping: float) -> tuple[np.ndarray, np.ndarray]:
    equations, gains = marginalise(normal * (1 + damping * np.eye(normal.shape[1])), 6)
    step = -np.linalg.solve(equations[:, :-1] + 1e-9 * np.eye(len(equations)), equations[:, -1])
    return step, -gains @ np.append(step, 1)
