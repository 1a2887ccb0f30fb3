"""The one kind of measurement: a model point should project onto an image line."""

from __future__ import annotations

import numpy as np

from card_tracker.geometry import se3
from card_tracker.native import compiled

NEAREST = 1e-3  # metres; keeps a wild pose finite
_DAMPING = np.diag([1e-6] * 3 + [1e-4] * 3)
_NEXT, _LAST = [1, 2, 0], [2, 0, 1]


@compiled
def linearise(
    pose: np.ndarray,
    point: np.ndarray,
    line: np.ndarray,
    motion: tuple[np.ndarray, np.ndarray] | None = None,
    nearest: float = NEAREST,
) -> np.ndarray:
    """Rows (n, m, 7): the derivative by `se3.perturb` of each constraint's distance from its line, then the distance.

    `motion` is the velocity (n, 6) and each constraint's delay (n, m), for a rolling shutter. Rows then have 13
    entries, with the derivative by the velocity before the distance.
    """
    arm = pose[:, :3, :3] @ point.swapaxes(-1, -2)  # coordinates first, so that each operation runs along constraints
    seen = arm + pose[:, :3, 3:]
    if motion is not None:
        velocity, delay = motion[0], motion[1][:, None]
        seen += delay * (velocity[:, :3, None] + se3.skew(velocity[:, 3:]) @ arm)
    rows = np.empty((len(pose), 7 if motion is None else 13, seen.shape[2]))
    nearness = 1 / np.maximum(seen[:, 2], nearest)
    pull = np.multiply(line.swapaxes(-1, -2), nearness[:, None], out=rows[:, :3])
    rows[:, -1] = (pull * seen).sum(1)
    pull[:, 2] -= rows[:, -1] * nearness
    for axis, (one, other) in enumerate(zip(_NEXT, _LAST, strict=True)):
        rows[:, 3 + axis] = arm[:, one] * pull[:, other] - arm[:, other] * pull[:, one]
    if motion is not None:
        rows[:, 6:12] = rows[:, :6] * delay
    return rows.swapaxes(1, 2)


def point_constraints(point: np.ndarray, rays: np.ndarray, focal: float) -> tuple[np.ndarray, np.ndarray]:
    """The points and lines (..., 2m, 3) that say that points (..., m, 3) are seen along rays (..., m)."""
    line = np.zeros((*rays.shape, 2, 3))
    line[..., 0, 0] = line[..., 1, 1] = 1
    line[..., 0, 2], line[..., 1, 2] = -rays.real, -rays.imag
    return np.repeat(point, 2, axis=-2), focal * line.reshape(*rays.shape[:-1], -1, 3)


def fit_pose(
    pose: np.ndarray,
    point: np.ndarray,
    line: np.ndarray,
    motion: tuple[np.ndarray, np.ndarray] | None = None,
    steps: int = 3,
) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Newton from a nearby pose, with lines already weighted. Returns the poses and their residuals (n, m)."""
    for _ in range(steps):
        rows = linearise(pose, point, line, motion)
        normal = rows[..., :6].swapaxes(1, 2) @ rows
        # Tilt barely shows in a plane that faces the camera, so damp rotation on the scale of the best-seen axis.
        stiffness = normal[:, 3, 3] + normal[:, 4, 4] + normal[:, 5, 5] + 1e-9
        step = np.linalg.solve(normal[..., :6] + _DAMPING * stiffness[:, None, None], normal[..., -1:])
        pose = se3.perturb(pose, -step[..., 0])
    return pose, linearise(pose, point, line, motion)[..., -1]
