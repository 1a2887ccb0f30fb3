"""Ways to the pose of a square from its four corners in one view. The first four are those of Ababsa and others.

Each takes the model's corners (4, 3), in a target's order, and their rays (4, 2), and gives camera_from_target.
"""

from __future__ import annotations

import cv2
import numpy as np

from card_tracker.geometry import planar, se3
from card_tracker.geometry.constraints import linearise, point_constraints

_MOST_ITERATIONS = 200
_SETTLED = 1e-6  # metres and radians of a step
_GUESS = se3.make_pose(np.diag([1.0, -1, -1]), np.array([0, 0, 0.25]))  # too near, since too far overshoots
_RAY_VARIANCE = 1e-3**2  # the paper's 1 mm, at a metre
_STATE_VARIANCE = np.diag([0.01**2] * 3 + [0.1**2] * 3)  # P and Q, which the paper does not give


def analytical(model: np.ndarray, rays: np.ndarray) -> np.ndarray:
    """Didier's: the corners form a parallelogram, which gives their depths. Derived anew, as 12.9 is misprinted."""
    a, b, c, d = sights = np.column_stack([rays, np.ones(4)])
    points = sights * np.append(1, np.linalg.solve(np.column_stack([b, -c, d]), a))[:, None]
    falling, rising = points[2] - points[0], points[1] - points[3]
    lengths = np.linalg.norm([falling, rising], axis=1)
    x, y = falling / lengths[0] + rising / lengths[1], rising / lengths[1] - falling / lengths[0]
    x, y = x / np.linalg.norm(x), y / np.linalg.norm(y)
    scale = np.linalg.norm(model[2] - model[0]) / lengths.mean()
    return se3.make_pose(np.column_stack([x, y, se3.skew(x) @ y]), scale * points.mean(0))


def orthogonal_iteration(model: np.ndarray, rays: np.ndarray, start: np.ndarray) -> tuple[np.ndarray, float]:
    """Lu, Hager and Mjolsness: the nearest minimum of the object-space error, and that error in square metres."""
    sights = np.column_stack([rays, np.ones(len(rays))])
    onto = sights[:, :, None] * sights[:, None] / (sights * sights).sum(1)[:, None, None]
    off = np.eye(3) - onto
    best_position = -np.linalg.solve(off.sum(0), off.swapaxes(0, 1).reshape(3, -1))
    rotation, centred = start[:3, :3], model - model.mean(0)
    for _ in range(_MOST_ITERATIONS):
        arms = model @ rotation.T
        points = arms + best_position @ arms.ravel()
        left, _, right = np.linalg.svd((onto @ points[..., None])[..., 0].T @ centred)
        before, rotation = rotation, left * [1, 1, np.linalg.det(left @ right)] @ right
        if np.abs(rotation - before).max() < _SETTLED:
            break
    arms = model @ rotation.T
    position = best_position @ arms.ravel()
    return se3.make_pose(rotation, position), float(((off @ (arms + position)[..., None]) ** 2).sum())


def hybrid_orthogonal_iteration(model: np.ndarray, rays: np.ndarray) -> np.ndarray:
    return orthogonal_iteration(model, rays, analytical(model, rays))[0]


def ekf(model: np.ndarray, rays: np.ndarray, start: np.ndarray = _GUESS) -> np.ndarray:
    """A state that stays as it is, updated with the same corners until it settles."""
    point, line = point_constraints(model[None], (rays @ [1, 1j])[None], 1.0)
    pose, covariance = start[None], _STATE_VARIANCE
    for _ in range(_MOST_ITERATIONS):
        rows, covariance = linearise(pose, point, line)[0], covariance + _STATE_VARIANCE
        slopes = rows[:, :6]
        gain = np.linalg.solve(slopes @ covariance @ slopes.T + _RAY_VARIANCE * np.eye(8), slopes @ covariance).T
        step, covariance = -gain @ rows[:, 6], covariance - gain @ slopes @ covariance
        pose, covariance = se3.perturb(pose, step[None]), (covariance + covariance.T) / 2
        if np.abs(step).max() < _SETTLED:
            break
    return pose[0]


def hybrid_ekf(model: np.ndarray, rays: np.ndarray) -> np.ndarray:
    return ekf(model, rays, analytical(model, rays))


def ippe(model: np.ndarray, rays: np.ndarray, refine: bool = False) -> np.ndarray:
    """OpenCV's, which picks the better of its two poses. `refine` adds Levenberg-Marquardt."""
    view = (model, np.ascontiguousarray(rays), np.eye(3), np.zeros(4))
    _, turn, shift = cv2.solvePnP(*view, flags=cv2.SOLVEPNP_IPPE)
    if refine:
        turn, shift = cv2.solvePnPRefineLM(*view, turn, shift)
    return se3.make_pose(cv2.Rodrigues(turn)[0], shift.ravel())


def closed_form(model: np.ndarray, rays: np.ndarray) -> np.ndarray:
    """Ours, which gives a card its `start`."""
    return planar.pose_from_homography(planar.rectangle_homography(rays @ [1, 1j], complex(*model[1, :2])))
