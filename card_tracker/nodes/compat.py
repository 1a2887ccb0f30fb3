"""All that differs between ROS installs. Genuine packages are used wherever they work, and these stand in elsewhere."""

from __future__ import annotations

import array
import contextlib
import io
from functools import cache
from typing import Any

import numpy as np
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import Image
from tf2_msgs.msg import TFMessage

from card_tracker.formats.images import decode_image

try:
    from rclpy.event_handler import SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import SubscriptionEventCallbacks  # type: ignore[no-redef]

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
TF_DEPTH = 100  # messages, as in tf2_ros
ALL_STATIC = QoSProfile(depth=TF_DEPTH, durability=DurabilityPolicy.TRANSIENT_LOCAL)  # what each broadcaster latched
_CHANNELS = {"bgr8": 3, "mono8": 1}


def make_executor() -> Any:
    """The events executor takes a third of the CPU per message. Humble lacks it."""
    try:
        from rclpy.experimental import EventsExecutor
    except ImportError:
        return SingleThreadedExecutor()
    return EventsExecutor()


def silent_events() -> Any:
    """For a subscription that mends mismatched QoS by itself, and so needs no warning of it."""
    return SubscriptionEventCallbacks(use_default_callbacks=False)


def take_queued(subscription: Any) -> Any:
    """The next message that waits for a subscription's callback, or None. rclpy offers only its executors' way."""
    with subscription.handle:
        taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
    return taken[0] if taken else None


def transform_broadcaster(node: Node, static: bool = False) -> Any:
    """An object with `sendTransform(list)`."""
    try:
        import tf2_ros
    except ImportError:
        return _Broadcaster(node, static)
    return tf2_ros.StaticTransformBroadcaster(node) if static else tf2_ros.TransformBroadcaster(node)


class _Broadcaster:
    def __init__(self, node: Node, static: bool) -> None:
        self.pub_tf = node.create_publisher(TFMessage, *(("/tf_static", LATCHED) if static else ("/tf", TF_DEPTH)))

    def sendTransform(self, transforms: list[Any]) -> None:
        self.pub_tf.publish(TFMessage(transforms=transforms))


def image_message(pixels: np.ndarray) -> Image:
    """An `Image` of BGR or grey uint8 pixels, with an empty header."""
    encoding, bridge = "bgr8" if pixels.ndim == 3 else "mono8", _bridge()
    if bridge:
        return bridge.cv2_to_imgmsg(pixels, encoding)
    height, width = pixels.shape[:2]
    return Image(height=height, width=width, encoding=encoding, step=pixels.size // height, data=byte_array(pixels))


def image_pixels(message: Any) -> np.ndarray:
    """BGR or grey uint8 pixels. cv_bridge misreads padded rows and lacks many encodings, so it gets the plain ones."""
    row = _CHANNELS.get(getattr(message, "encoding", ""), 0) * getattr(message, "width", 0)
    bridge = _bridge()
    if bridge and row and row == message.step and 0 < row * message.height == len(message.data):
        return np.asarray(bridge.imgmsg_to_cv2(message))
    return decode_image(message)


def byte_array(values: np.ndarray) -> array.array[int]:
    """The one type that rclpy takes for a uint8[] field without checking each element."""
    data = array.array("B")
    data.frombytes(np.ascontiguousarray(values).reshape(-1).view(np.uint8).data)
    return data


@cache
def _bridge() -> Any:
    """A `CvBridge` if one works. It breaks under a newer NumPy or OpenCV than it was built for, in varied ways."""
    with contextlib.suppress(Exception), contextlib.redirect_stderr(io.StringIO()):
        from cv_bridge import CvBridge

        bridge, probe = CvBridge(), np.arange(12, dtype=np.uint8).reshape(2, 2, 3)
        if np.array_equal(bridge.imgmsg_to_cv2(bridge.cv2_to_imgmsg(probe, "bgr8")), probe):
            return bridge
    return None
