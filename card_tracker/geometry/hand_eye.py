"""The two constant transforms that relate one motion as two sensors see it: A X = Y B.

A is world_from_body, from the more precise sensor, and B is camera_from_target. The unknowns are X, body_from_target,
and Y, world_from_camera. Several bodies may share one Y. Residuals are B less its prediction, as changes in the
camera's frame (see `se3`), so that depth, which is noisier, gets a weight of its own.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from card_tracker.geometry import se3

LEAST_SWING = np.radians(2.0)  # an offset along a direction of the body shows only as that direction swings
_PRIOR_SIGMA = 10.0  # metres, radians and seconds: says nothing, and keeps a degenerate problem solvable
_NOISE_FLOOR = 1e-7  # metres and radians: the rounding of files
_SMALLEST_AXIS_SHARE = 0.2  # of the noisiest axis, or a few pairs could be fitted exactly along one
_CAUCHY_WIDTH = 9.0  # squared sigmas at which three residuals get half weight: 97 % of normal ones lie within
_MEDIAN_TO_SIGMA = 1.4826
_MOST_STEPS, _SETTLED = 30, 1e-4  # a step has settled when its squared length, in sigmas, is below this
_BLOCKS = 20  # stretches of the take whose errors are taken to be independent of each other


@dataclass(frozen=True, eq=False)
class HandEye:
    """A solution. The covariance is of the world at the middle of the motion (6), each X (6), and the time shift."""

    x: np.ndarray  # (bodies, 4, 4)
    y: np.ndarray
    shift: float  # seconds by which A should be sampled later
    residuals: np.ndarray  # (n, 6)
    covariance: np.ndarray
    held: list[np.ndarray]  # for each body, the directions (k, 3) that never swung, along which X's offset is left 0
    middle: np.ndarray  # (3,) of the motion, in the camera's frame

    def doubt(self, b: np.ndarray) -> np.ndarray:
        """The covariance (6, 6) that the errors of X and Y give to the first body's predicted B, near this B."""
        carry = np.hstack([np.eye(6), se3.rotated(b @ se3.invert(self.x[0]))])
        carry[:3, 3:6] = -se3.skew(b[:3, 3] - self.middle)
        return carry @ self.covariance[:12, :12] @ carry.T


def solve_hand_eye(
    a: np.ndarray, b: np.ndarray, bodies: np.ndarray | None = None, rates: np.ndarray | None = None
) -> HandEye:
    """Fit X and Y to pairs of poses (n, 4, 4), ignoring outliers.

    `bodies` numbers each pair's body from 0. With the `rates` (n, 6) of A, a small time shift is fitted too.
    """
    bodies = np.zeros(len(a), int) if bodies is None else bodies
    # About the middle of the motion, a turn of the world moves little else, however loosely it is determined.
    middle = se3.make_pose(np.eye(3), a[:, :3, 3].mean(axis=0))
    problem = _Problem(se3.invert(middle) @ a, b, bodies, rates)
    main = bodies == np.bincount(bodies).argmax()
    starts = _rotation_from_turns(a[main], b[main]), fit_rigid(a[main, :3, 3], b[main, :3, 3])[:3, :3]
    best = min((problem.refine(*problem.complete(start)) for start in starts), key=lambda fit: misfit(fit.residuals))
    return replace(best, y=middle @ best.y)


def solve_one(a: np.ndarray, b: np.ndarray, rates: np.ndarray, x: np.ndarray | None, y: np.ndarray | None) -> HandEye:
    """As `solve_hand_eye` for one body, when either X or Y is known. That needs no motion."""
    middle = se3.make_pose(np.eye(3), a[:, :3, 3].mean(axis=0))
    problem = _Problem(se3.invert(middle) @ a, b, np.zeros(len(a), int), rates)
    problem.held, problem.free = [np.zeros((0, 3))], [np.eye(3)]
    if y is not None:
        problem.known, camera = slice(0, 6), se3.invert(y) @ middle
        fit = problem.refine(_typical(se3.invert(camera @ problem.a) @ b)[None], camera)
    else:
        assert x is not None
        problem.known = slice(6, 12)
        fit = problem.refine(x[None], _typical(b @ se3.invert(problem.a @ x)))
    fit.covariance[problem.known] = fit.covariance[:, problem.known] = 0
    return replace(fit, y=middle @ fit.y)


def misfit(residuals: np.ndarray) -> float:
    """The logarithm of the typical position residual times the typical rotation residual: a score free of units."""
    sizes = np.median(np.linalg.norm(residuals.reshape(-1, 2, 3), axis=2), axis=0)
    return float(np.log(sizes + _NOISE_FLOOR).sum())


def fit_rigid(source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """The pose that carries points (n, 3) onto others with the least squared error (Umeyama, without scale)."""
    source_centre, target_centre = source.mean(axis=0), target.mean(axis=0)
    rotation = nearest_rotation((target - target_centre).T @ (source - source_centre))
    return se3.make_pose(rotation, target_centre - rotation @ source_centre)


def nearest_rotation(matrix: np.ndarray) -> np.ndarray:
    left, _, right = np.linalg.svd(matrix)
    return left * [1, 1, np.sign(np.linalg.det(left @ right))] @ right


def _typical(poses: np.ndarray) -> np.ndarray:
    median = np.median(poses, axis=0)
    return se3.make_pose(nearest_rotation(median[:3, :3]), median[:3, 3])


def _rotation_from_turns(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The rotation of Y's inverse from orientations alone, by Shah's Kronecker product."""
    products = np.einsum("nij,nkl->ikjl", b[:, :3, :3], a[:, :3, :3]).reshape(9, 9)
    estimate = np.linalg.svd(products)[0][:, 0].reshape(3, 3)
    return nearest_rotation(estimate * np.copysign(1, np.linalg.det(estimate)))


class _Problem:
    def __init__(self, a: np.ndarray, b: np.ndarray, bodies: np.ndarray, rates: np.ndarray | None) -> None:
        self.a, self.b, self.bodies, self.rates = a, b, bodies, rates
        self.rows = [np.flatnonzero(bodies == body) for body in range(bodies.max() + 1)]
        self.prior = np.eye(6 * len(self.rows) + 7) / _PRIOR_SIGMA**2
        self.known = slice(0)  # of the unknowns, in the covariance's order: those that stay as they start
        self.held, self.free = [], []
        for rows in self.rows:
            _, steadiness, directions = np.linalg.svd(a[rows, :3, :3].mean(axis=0))
            held = directions[steadiness > np.cos(LEAST_SWING)]
            self.held.append(held)
            self.free.append(np.eye(3) - held.T @ held)

    def complete(self, rotation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From a rotation for Y's inverse, a start for X and for that inverse."""
        turned = rotation @ self.a[:, :3, :3]
        offsets = turned.swapaxes(1, 2) @ self.b[:, :3, :3]
        x = se3.make_pose(np.array([nearest_rotation(offsets[rows].sum(axis=0)) for rows in self.rows]), np.zeros(3))
        return x, se3.make_pose(rotation, np.median(self.b[:, :3, 3] - self.a[:, :3, 3] @ rotation.T, axis=0))

    def refine(self, x: np.ndarray, camera: np.ndarray) -> HandEye:
        """Gauss-Newton, reweighted. `camera` is Y's inverse."""
        shift = 0.0
        for remaining in reversed(range(_MOST_STEPS)):
            residuals, jacobian = self._linearise(x, camera, shift)
            weights = _weights(residuals)
            weighted = (jacobian * weights[..., None]).reshape(residuals.size, -1)
            errors = (residuals * weights).ravel()
            information = weighted.T @ weighted + self.prior
            spread = _inverse(information)
            step = spread @ (weighted.T @ errors)
            if not remaining or step @ information @ step < _SETTLED:
                break
            moves = step[6:-1].reshape(-1, 6)
            moves[:, :3] = (np.array(self.free) @ moves[:, :3, None])[..., 0]
            camera, x, shift = se3.perturb(camera, step[:6]), se3.perturb(x, moves), shift + step[-1]
        # Errors that last many frames do not average out, which shows in how far each stretch pulls the solution.
        pulls = np.array([part.sum(axis=0) for part in np.array_split(weighted * errors[:, None], _BLOCKS)]) @ spread
        covariance = spread + pulls.T @ pulls
        return HandEye(x, se3.invert(camera), float(shift), residuals, covariance, self.held, camera[:3, 3])

    def _linearise(self, x: np.ndarray, camera: np.ndarray, shift: float) -> tuple[np.ndarray, np.ndarray]:
        a = self.a if self.rates is None else se3.perturb(self.a, self.rates * shift)
        body = camera @ a
        predicted = body @ x[self.bodies]
        jacobian = np.zeros((len(a), 6, len(self.prior)))
        jacobian[:, :, :6] = np.eye(6)
        jacobian[:, :3, 3:6] = -se3.skew(predicted[:, :3, 3] - camera[:3, 3])
        for index, rows in enumerate(self.rows):
            first = 6 + 6 * index
            jacobian[rows, :3, first : first + 3] = body[rows, :3, :3] @ self.free[index]
            jacobian[rows, 3:, first + 3 : first + 6] = body[rows, :3, :3]
        if self.rates is not None:
            linear, angular = self.rates[:, :3] @ camera[:3, :3].T, self.rates[:, 3:] @ camera[:3, :3].T
            jacobian[:, :3, -1] = linear + np.cross(angular, predicted[:, :3, 3] - body[:, :3, 3])
            jacobian[:, 3:, -1] = angular
        jacobian[..., self.known] = 0
        return se3.difference(self.b, predicted), jacobian


def _weights(residuals: np.ndarray) -> np.ndarray:
    """One over each residual's sigma, which the residuals themselves give, and less for outliers."""
    triples = residuals.reshape(-1, 2, 3)
    sigmas = _MEDIAN_TO_SIGMA * np.median(np.abs(triples), axis=0) + _NOISE_FLOOR
    sigmas = np.maximum(sigmas, _SMALLEST_AXIS_SHARE * sigmas.max(axis=1, keepdims=True))
    squares = ((triples / sigmas) ** 2).sum(axis=2, keepdims=True)
    return (1 / sigmas / np.sqrt(1 + squares / _CAUCHY_WIDTH)).reshape(-1, 6)


def _inverse(information: np.ndarray) -> np.ndarray:
    """Noise-free data makes the information span more orders of magnitude than a float holds."""
    scale = np.outer(*[np.diag(information) ** -0.5] * 2)
    return np.linalg.inv(information * scale + 1e-12 * np.eye(len(scale))) * scale
