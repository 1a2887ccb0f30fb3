"""The paper's reference algorithm: the direct linear transform, then Levenberg-Marquardt on the reprojection error."""

from __future__ import annotations

import numpy as np

from card_tracker.geometry import se3
from card_tracker.geometry.constraints import linearise, point_constraints
from card_tracker.geometry.planar import homogeneous

_MOST_STEPS, _SETTLED = 30, 1e-6


def dlt_with_refinement(points: np.ndarray, rays: np.ndarray) -> np.ndarray | None:
    """camera_from_world for points (n, 3) with z = 0. None unless four of them have no three in a line."""
    centre = points.mean(0)
    scale = np.abs(points - centre).max()
    plane = homogeneous((points - centre)[:, :2] @ [1, 1j] / scale)
    if np.linalg.svd(_equations(plane, plane[:, :2] @ [1, 1j]), compute_uv=False)[7] < 1e-6:
        return None
    homography = np.linalg.svd(_equations(plane, rays))[2][-1].reshape(3, 3)
    homography *= np.sign(homography[2, 2]) / np.linalg.norm(homography[:, :2], axis=0).mean()
    left, _, right = np.linalg.svd(np.column_stack([homography[:, :2], np.cross(homography[:, 0], homography[:, 1])]))
    rotation = left @ right
    return _levenberg_marquardt(se3.make_pose(rotation, scale * homography[:, 2] - rotation @ centre), points, rays)


def _equations(plane: np.ndarray, rays: np.ndarray) -> np.ndarray:
    zero = np.zeros_like(plane)
    return np.block([[plane, zero, -rays.real[:, None] * plane], [zero, plane, -rays.imag[:, None] * plane]])


def _levenberg_marquardt(pose: np.ndarray, points: np.ndarray, rays: np.ndarray) -> np.ndarray:
    constraints, damping = point_constraints(points[None], rays[None], 1.0), 1e-3
    rows = linearise(pose[None], *constraints)[0]
    for _ in range(_MOST_STEPS):
        normal = rows.T @ rows
        step = -np.linalg.solve(normal[:6, :6] * (1 + damping * np.eye(6)), normal[:6, 6])
        if np.abs(step).max() < _SETTLED:
            break
        tried = se3.perturb(pose, step)
        tried_rows = linearise(tried[None], *constraints)[0]
        if tried_rows[:, 6] @ tried_rows[:, 6] < normal[6, 6]:
            pose, rows, damping = tried, tried_rows, damping / 10
        else:
            damping *= 10
    return pose
