"""Poses, stamps and calibrations, to and from standard messages."""

from __future__ import annotations

import array
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import (
    Point,
    Pose,
    PoseWithCovariance,
    PoseWithCovarianceStamped,
    Quaternion,
    TransformStamped,
    Twist,
    Vector3,
)
from nav_msgs.msg import Odometry
from sensor_msgs.msg import CameraInfo
from std_msgs.msg import Header

from card_tracker.errors import InputError
from card_tracker.geometry import se3
from card_tracker.geometry.camera import Camera
from card_tracker.tracker import Track

# REP 103: a body has x forward, y left and z up, and an optical frame has z forward, x right and y down.
LINK_FROM_OPTICAL = np.array([[0.0, 0, 1, 0], [-1, 0, 0, 0], [0, -1, 0, 0], [0, 0, 0, 1]])
NANOSECONDS = 1_000_000_000  # in a second
_TERMS = {
    "plumb_bob": 5,
    "rational_polynomial": 8,
    "equidistant": 4,
}  # in D: OpenCV refuses other lengths
_THIN_PRISM_TERMS = 12
_LARGEST_VARIANCE = 100.0  # square metres or radians
_ROUNDING = 1e-6  # of a covariance that has been through single precision


def seconds(stamp: Any) -> float:
    return stamp.sec + stamp.nanosec / NANOSECONDS


def nanoseconds(stamp: Any) -> int:
    return int(stamp.sec) * NANOSECONDS + int(stamp.nanosec)


def time_message(time_ns: int) -> Time:
    whole, part = divmod(max(time_ns, 0), NANOSECONDS)
    return Time(sec=whole, nanosec=part)


def pose_message(pose: np.ndarray) -> Pose:
    (x, y, z), (i, j, k, w) = pose[:3, 3].tolist(), se3.quaternion_from_rotation(pose[:3, :3]).tolist()
    return Pose(position=Point(x=x, y=y, z=z), orientation=Quaternion(x=i, y=j, z=k, w=w))


def transform_message(header: Header, child: str, pose: Pose) -> TransformStamped:
    message = TransformStamped(header=header, child_frame_id=child)
    translation, position = message.transform.translation, pose.position
    translation.x, translation.y, translation.z = position.x, position.y, position.z
    message.transform.rotation = pose.orientation
    return message


def pose_values(message: Any) -> tuple[float, ...]:
    """x, y, z and an xyzw quaternion, from a pose or a transform, or from any message that wraps one."""
    while hasattr(message, "pose") or hasattr(message, "transform"):
        message = message.pose if hasattr(message, "pose") else message.transform
    is_pose = hasattr(message, "position")
    point, turn = (message.position, message.orientation) if is_pose else (message.translation, message.rotation)
    return point.x, point.y, point.z, turn.x, turn.y, turn.z, turn.w


def covariance_matrix(message: Any) -> np.ndarray:
    """Of a pose message, or zeros if it has none. ROS writes an unknown one as zeros, or starts it with -1."""
    values = getattr(getattr(message, "pose", None), "covariance", None)
    if values is None or values[0] == -1:
        return np.zeros((6, 6))
    matrix = np.reshape(values, (6, 6))
    if np.isfinite(matrix).all():
        matrix = (matrix + matrix.T) / 2
        # Huge variances mark the axes that a sensor does not measure, and would spoil the arithmetic.
        shrink = np.sqrt(_LARGEST_VARIANCE / np.maximum(matrix.diagonal(), _LARGEST_VARIANCE))
        matrix = matrix * shrink * shrink[:, None]
        variances = np.linalg.eigvalsh(matrix)
        if variances[0] >= -_ROUNDING * variances[-1]:
            return matrix - min(2 * variances[0], 0) * np.eye(6)
    raise InputError("Its covariance is not positive, or not finite. Give a valid one, or zeros for none.")


def pose_matrix(values: Any) -> np.ndarray:
    """The 4x4 matrices of `pose_values` (..., 7)."""
    values = np.asarray(values, float)
    return se3.make_pose(se3.rotation_from_quaternion(values[..., 3:]), values[..., :3])


def twist_message(values: np.ndarray) -> Twist:
    x, y, z, i, j, k = values.tolist()
    return Twist(linear=Vector3(x=x, y=y, z=z), angular=Vector3(x=i, y=j, z=k))


def odometry_message(header: Header, child: str, pose: PoseWithCovariance, track: Track) -> Odometry:
    """The message's definition puts the twist in the child frame."""
    into_child = np.kron(np.eye(2), track.pose[:3, :3].T)
    message = Odometry(header=header, child_frame_id=child, pose=pose)
    message.twist.twist = twist_message(into_child @ track.velocity)
    message.twist.covariance = (into_child @ track.velocity_covariance @ into_child.T).ravel()
    return message


def camera_pose_message(header: Header, frame: str, anchor: Track) -> PoseWithCovarianceStamped:
    """The pose of the camera's optical frame in the frame of a track that stands still."""
    carry = se3.inverse_adjoint(anchor.pose)
    covariance = carry @ anchor.covariance @ carry.T
    pose = PoseWithCovariance(pose=pose_message(se3.invert(anchor.pose)), covariance=covariance.ravel())
    return PoseWithCovarianceStamped(header=Header(stamp=header.stamp, frame_id=frame), pose=pose)


def camera_info_message(camera: Camera) -> CameraInfo:
    """With an empty header. Its rectified view keeps the camera's matrix."""
    terms = camera.distortion.tolist() + [0.0] * _THIN_PRISM_TERMS
    count = _THIN_PRISM_TERMS if camera.distortion[8:].any() else _TERMS[camera.model]
    return CameraInfo(
        width=camera.width,
        height=camera.height,
        distortion_model=camera.model,
        d=array.array("d", terms[:count]),
        k=camera.matrix.ravel(),
        r=np.eye(3).ravel(),
        p=np.column_stack([camera.matrix, np.zeros(3)]).ravel(),
    )
