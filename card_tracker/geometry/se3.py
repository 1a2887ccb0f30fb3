"""Rigid transforms as 4x4 matrices. Every function broadcasts over leading axes.

A small change of pose is six numbers: a translation, then a rotation vector about the parent frame's fixed axes,
as in `PoseWithCovariance`. The rotation multiplies on the left and leaves the position alone.
"""

from __future__ import annotations

import numpy as np

from card_tracker.native import compiled

_IDENTITY = np.eye(3)
_GENERATORS = np.cross(_IDENTITY, _IDENTITY[:, None]).reshape(3, 9)  # row i is skew(axis i), flattened
_TINY = 1e-30


def skew(vector: np.ndarray) -> np.ndarray:
    """The matrices (..., 3, 3) with skew(a) @ b == cross(a, b)."""
    return (vector @ _GENERATORS).reshape(*vector.shape, 3)


def rotation_from_vector(vector: np.ndarray) -> np.ndarray:
    """Rotation vectors (..., 3) to matrices (..., 3, 3)."""
    angle = np.sqrt(vector[..., None, :] @ vector[..., None] + _TINY)
    axis = skew(vector) / angle
    return _IDENTITY + np.sin(angle) * axis + (1 - np.cos(angle)) * (axis @ axis)


def vector_from_rotation(rotation: np.ndarray) -> np.ndarray:
    """Rotation matrices (..., 3, 3) to the shortest rotation vectors (..., 3)."""
    flat = rotation.reshape(*rotation.shape[:-2], 9)
    cosine = (flat[..., 0:1] + flat[..., 4:5] + flat[..., 8:9] - 1) / 2
    if (cosine > -0.9).all():
        axis, halves = flat @ _GENERATORS.T / 2, 1
    else:  # near a half turn the antisymmetric part vanishes, and only the quaternion holds the axis
        quaternion = quaternion_from_rotation(rotation)
        axis, cosine, halves = quaternion[..., :3], quaternion[..., 3:], 2
    sine = np.sqrt((axis * axis).sum(-1, keepdims=True) + _TINY)
    return axis * (halves * np.arctan2(sine, cosine) / sine)


def quaternion_from_rotation(rotation: np.ndarray) -> np.ndarray:
    """Rotation matrices (..., 3, 3) to unit quaternions (..., 4), xyzw with w >= 0."""
    trace = np.trace(rotation, axis1=-2, axis2=-1)
    outer = np.empty((*rotation.shape[:-2], 4, 4))  # 4 q q^T
    outer[..., :3, :3] = rotation + rotation.swapaxes(-1, -2) + (1 - trace)[..., None, None] * _IDENTITY
    outer[..., 3, :3] = outer[..., :3, 3] = rotation.reshape(*rotation.shape[:-2], 9) @ _GENERATORS.T
    outer[..., 3, 3] = 1 + trace
    largest = np.diagonal(outer, axis1=-2, axis2=-1).argmax(-1)
    row = np.take_along_axis(outer, largest[..., None, None], axis=-2)[..., 0, :]
    return row / np.copysign(np.linalg.norm(row, axis=-1, keepdims=True), row[..., 3:])


def rotation_from_quaternion(quaternion: np.ndarray) -> np.ndarray:
    """Quaternions (..., 4), xyzw and of any non-zero length, to matrices (..., 3, 3)."""
    unit = quaternion / np.linalg.norm(quaternion, axis=-1, keepdims=True)
    axis = skew(unit[..., :3])
    return _IDENTITY + 2 * unit[..., 3, None, None] * axis + 2 * axis @ axis


def make_pose(rotation: np.ndarray, position: np.ndarray) -> np.ndarray:
    """Rotations (..., 3, 3) and positions (..., 3) to poses (..., 4, 4)."""
    pose = np.zeros((*rotation.shape[:-2], 4, 4))
    pose[..., :3, :3], pose[..., :3, 3], pose[..., 3, 3] = rotation, position, 1.0
    return pose


def invert(pose: np.ndarray) -> np.ndarray:
    """parent_from_child to child_from_parent."""
    back = pose[..., :3, :3].swapaxes(-1, -2)
    return make_pose(back, -(back @ pose[..., :3, 3:])[..., 0])


def adjoint(parent_from_child: np.ndarray, child_from_body: np.ndarray) -> np.ndarray:
    """The matrices (..., 6, 6) that carry a change of the first pose to the change of the product of the two.

    A change is taken at its pose's own origin, so the adjoint of SE(3) falls into two parts: this lever arm, and
    `rotated` for a change of the second pose.
    """
    arm = (parent_from_child[..., :3, :3] @ child_from_body[..., :3, 3:])[..., 0]
    matrix = np.tile(np.eye(6), (*arm.shape[:-1], 1, 1))
    matrix[..., :3, 3:] = -skew(arm)
    return matrix


def rotated(parent_from_child: np.ndarray) -> np.ndarray:
    """The matrices (..., 6, 6) that carry a change of a pose in the child frame to the same change in the parent's."""
    matrix = np.zeros((*parent_from_child.shape[:-2], 6, 6))
    matrix[..., :3, :3] = matrix[..., 3:, 3:] = parent_from_child[..., :3, :3]
    return matrix


def inverse_adjoint(pose: np.ndarray) -> np.ndarray:
    """The matrices (..., 6, 6) that carry a change of a pose to the change of its inverse."""
    back = invert(pose)
    return -rotated(back) @ adjoint(pose, back)


def transform(pose: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Carry points (..., n, 3) from the child frame into the parent's."""
    return points @ pose[..., :3, :3].swapaxes(-1, -2) + pose[..., None, :3, 3]


@compiled
def perturb(pose: np.ndarray, change: np.ndarray) -> np.ndarray:
    """Apply a change (..., 6) to a pose."""
    return make_pose(rotation_from_vector(change[..., 3:]) @ pose[..., :3, :3], pose[..., :3, 3] + change[..., :3])


def difference(pose: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """The change (..., 6) with perturb(reference, change) == pose."""
    turn = vector_from_rotation(pose[..., :3, :3] @ reference[..., :3, :3].swapaxes(-1, -2))
    return np.concatenate([pose[..., :3, 3] - reference[..., :3, 3], turn], axis=-1)
