"""Wu, Tsai and Chien's method: of a square's two poses, take the one nearer to a Kalman filter's prediction."""

from __future__ import annotations

import numpy as np

from benchmarks.solvers.methods import closed_form, orthogonal_iteration
from card_tracker.geometry import planar, se3

VOTE = 10  # frames over which the first pose is chosen
_ACCELERATION = 20.0  # the paper's sigma, which has no unit; in degrees rather than radians its filter lags badly
_START_VARIANCE = 10.0
_FACING = np.diag([1.0, -1.0, -1.0])


def both_poses(model: np.ndarray, rays: np.ndarray) -> np.ndarray:
    """The two minima (2, 4, 4) of the object-space error, the lower one first."""
    start = closed_form(model, rays)
    minima = [orthogonal_iteration(model, rays, pose) for pose in (start, planar.mirror(start))]
    return np.array([pose for pose, _ in sorted(minima, key=lambda minimum: minimum[1])])


def noise_law(areas: np.ndarray, pairs: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """Each angle's sigma (n, 3), as a power of the marker's area. As in the paper, it is fitted against the truth."""
    misses = _wrapped(_angles(pairs) - _angles(truth)[:, None])
    right = misses[np.arange(len(misses)), np.linalg.norm(misses, axis=2).argmin(1)]
    terms = np.column_stack([np.ones(len(areas)), np.log(areas)])
    shape = np.exp(terms @ np.linalg.lstsq(terms, np.log(np.abs(right) + 1e-9), rcond=None)[0])
    return shape * np.sqrt(((right / shape) ** 2).mean(0))


def follow(pairs: np.ndarray, stamps: np.ndarray, sigmas: np.ndarray) -> np.ndarray:
    """The filtered poses (n, 4, 4) for each frame's `both_poses`."""
    runs = [_filtered(pairs, stamps, sigmas, first) for first in (0, 1)]
    return min(runs, key=lambda run: sum(run[1][:VOTE]))[0]


def _filtered(pairs: np.ndarray, stamps: np.ndarray, sigmas: np.ndarray, first: int) -> tuple[np.ndarray, list[int]]:
    """One filter for each angle, with the angle and its rate as the state. Also gives each frame's choice."""
    measured = _angles(pairs)
    state = np.stack([measured[0, first], np.zeros(3)], axis=1)[..., None]
    covariance, angles, choices = np.tile(_START_VARIANCE * np.eye(2), (3, 1, 1)), [], []
    for candidates, step, sigma in zip(measured, np.diff(stamps, prepend=stamps[0]), sigmas, strict=True):
        onward, push = np.array([[1, step], [0, 1]]), _ACCELERATION * np.array([step * step / 2, step])
        state, covariance = onward @ state, onward @ covariance @ onward.T + np.outer(push, push)
        surprises = _wrapped(candidates - state[:, 0, 0])
        choices.append(int(np.linalg.norm(surprises, axis=1).argmin()))
        gain = covariance[..., :1] / (covariance[:, :1, :1] + sigma[:, None, None] ** 2)
        state, covariance = state + gain * surprises[choices[-1], :, None, None], covariance - gain @ covariance[:, :1]
        angles.append(state[:, 0, 0])
    x, y, z = se3.rotation_from_vector(np.array(angles).T[..., None] * np.eye(3)[:, None])
    return se3.make_pose(x @ y @ z @ _FACING, pairs[np.arange(len(pairs)), choices, :3, 3]), choices


def _angles(poses: np.ndarray) -> np.ndarray:
    """The turns about x, y and z whose product, in that order, takes a marker from facing the camera to its pose."""
    r = poses[..., :3, :3] @ _FACING
    x, z = np.arctan2(-r[..., 1, 2], r[..., 2, 2]), np.arctan2(-r[..., 0, 1], r[..., 0, 0])
    return np.stack([x, np.arcsin(r[..., 0, 2].clip(-1, 1)), z], axis=-1)


def _wrapped(angles: np.ndarray) -> np.ndarray:
    return (angles + np.pi) % (2 * np.pi) - np.pi
