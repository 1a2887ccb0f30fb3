"""Standard messages for `BagWriter.write`, made without ROS. Poses are 4x4 parent_from_child."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from card_tracker.formats.bags.types import CAMERA_INFO, IMAGE, NANOSECONDS, TF, typestore
from card_tracker.geometry.camera import Camera
from card_tracker.geometry.se3 import quaternion_from_rotation


def image_message(image: np.ndarray, stamp_ns: int, frame_id: str) -> Any:
    """An `Image` of BGR or grey uint8 pixels."""
    height, width = image.shape[:2]
    encoding = "bgr8" if image.ndim == 3 else "mono8"
    return _make(IMAGE, _header(stamp_ns, frame_id), height, width, encoding, 0, image.size // height, image.ravel())


def camera_info_message(camera: Camera, stamp_ns: int, frame_id: str) -> Any:
    """A `CameraInfo` whose rectified view keeps the camera's matrix."""
    lens = camera.model, camera.distortion, camera.matrix.ravel()
    rectified = np.eye(3).ravel(), np.column_stack([camera.matrix, np.zeros(3)]).ravel()
    whole = _make("sensor_msgs/msg/RegionOfInterest", 0, 0, 0, 0, False)
    return _make(CAMERA_INFO, _header(stamp_ns, frame_id), camera.height, camera.width, *lens, *rectified, 0, 0, whole)


def pose_message(pose: np.ndarray, stamp_ns: int, frame_id: str, covariance: np.ndarray | None = None) -> Any:
    """A `PoseStamped`, or with a covariance a `PoseWithCovarianceStamped`."""
    header, value = _header(stamp_ns, frame_id), _geometry("Pose", *_parts(pose, "Point"))
    if covariance is None:
        return _geometry("PoseStamped", header, value)
    return _geometry("PoseWithCovarianceStamped", header, _geometry("PoseWithCovariance", value, covariance.ravel()))


def tf_message(transforms: Iterable[tuple[str, str, np.ndarray]], stamp_ns: int) -> Any:
    """A `TFMessage` of (parent, child, pose) triples."""
    return _make(
        TF,
        [
            _geometry(
                "TransformStamped", _header(stamp_ns, parent), child, _geometry("Transform", *_parts(pose, "Vector3"))
            )
            for parent, child, pose in transforms
        ],
    )


def _parts(pose: np.ndarray, position_type: str) -> tuple[Any, Any]:
    quaternion = quaternion_from_rotation(pose[:3, :3])
    return _geometry(position_type, *pose[:3, 3].tolist()), _geometry("Quaternion", *quaternion.tolist())


def _header(stamp_ns: int, frame_id: str) -> Any:
    return _make("std_msgs/msg/Header", _make("builtin_interfaces/msg/Time", *divmod(stamp_ns, NANOSECONDS)), frame_id)


def _geometry(name: str, *fields: Any) -> Any:
    return _make(f"geometry_msgs/msg/{name}", *fields)


def _make(type_name: str, *fields: Any) -> Any:
    return typestore().types[type_name](*fields)
