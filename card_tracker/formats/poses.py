"""The columns of poses.csv."""

from __future__ import annotations

import numpy as np

from card_tracker.geometry import se3

_AXES = ("x", "y", "z", "rx", "ry", "rz")
UPPER = np.triu_indices(6)
POSE_COLUMNS = ("x", "y", "z", "qx", "qy", "qz", "qw")
# In metres, seconds and radians, in the camera's optical frame. `frame` counts images from 0, and `cov_*` is the
# upper triangle of the pose covariance, row by row.
COLUMNS = (
    *("stamp", "frame", "name", "id", "state"),
    *POSE_COLUMNS,
    *("vx", "vy", "vz", "wx", "wy", "wz"),
    *(f"cov_{_AXES[row]}_{_AXES[column]}" for row, column in zip(*UPPER, strict=True)),
    "confidence",
)


def pose_fields(pose: np.ndarray) -> list[str]:
    """The text of `POSE_COLUMNS`."""
    return [f"{value:.9f}" for value in (*pose[:3, 3], *se3.quaternion_from_rotation(pose[:3, :3]))]
