"""The standard message types, and the one place that imports `rosbags`."""

from __future__ import annotations

import importlib
import sys
from functools import cache
from typing import Any

from card_tracker.errors import InputError

IMAGE, COMPRESSED_IMAGE = "sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage"
CAMERA_INFO, TF = "sensor_msgs/msg/CameraInfo", "tf2_msgs/msg/TFMessage"
HEADER = "std_msgs/msg/Header"
ZSTD = "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd"
NANOSECONDS = 1_000_000_000  # in a second


def library(name: str) -> Any:
    """Import a module of `rosbags`, or a decompressor that comes with it."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise InputError(f"Bags need the rosbags package ({error}). Run `pip install --upgrade rosbags`.") from None


@cache
def typestore(ros1: bool = False) -> Any:
    """The standard types. A bag's own definitions are never used, since `rosbags` compiles them into code."""
    typesys = library("rosbags.typesys")
    store = typesys.get_typestore(typesys.Stores.ROS1_NOETIC if ros1 else typesys.Stores.ROS2_JAZZY)
    for name in (TF, "tf/msg/tfMessage"):
        if name not in store.types:
            store.register(typesys.get_types_from_msg("geometry_msgs/TransformStamped[] transforms", name))
    return store


def stamp_of(message: Any) -> int:
    """A message's header stamp in nanoseconds."""
    return int(message.header.stamp.sec) * NANOSECONDS + int(message.header.stamp.nanosec)
