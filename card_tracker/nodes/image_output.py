"""Publishes images as `image_transport` does: raw, compressed and `camera_info`, each only while it is wanted."""

from __future__ import annotations

import cv2
import numpy as np
from rclpy.node import Node
from sensor_msgs.msg import CameraInfo, CompressedImage, Image
from std_msgs.msg import Header

from card_tracker.geometry.camera import Camera
from card_tracker.graph import names
from card_tracker.nodes.compat import byte_array, image_message
from card_tracker.nodes.messages import camera_info_message

_JPEG_QUALITY = 95  # image_transport's default; lower blurs the edges that poses are measured from


class ImageOutput:
    """Reliable, as RViz expects. `depth` is how many images are kept for a subscriber that missed one."""

    def __init__(self, node: Node, topic: str, depth: int) -> None:
        self._raw = node.create_publisher(Image, topic, depth)
        self._compressed = node.create_publisher(CompressedImage, names.transport_topic(topic, "compressed"), depth)
        self._info = node.create_publisher(CameraInfo, names.info_topic(topic), 10)

    @property
    def is_wanted(self) -> bool:
        return bool(self._raw.get_subscription_count() or self._compressed.get_subscription_count())

    def publish(self, pixels: np.ndarray, header: Header, camera: Camera | None) -> None:
        """Without a camera, `camera_info` has a zero matrix, which is how ROS says uncalibrated."""
        info = camera_info_message(camera) if camera else CameraInfo(height=pixels.shape[0], width=pixels.shape[1])
        info.header = header
        self._info.publish(info)
        if self._raw.get_subscription_count():
            image = image_message(pixels)
            image.header = header
            self._raw.publish(image)
        if self._compressed.get_subscription_count():
            compressed = compressed_message(pixels)
            compressed.header = header
            self._compressed.publish(compressed)


def compressed_message(pixels: np.ndarray) -> CompressedImage:
    """A JPEG of BGR or grey pixels, with an empty header."""
    data = cv2.imencode(".jpg", pixels, [cv2.IMWRITE_JPEG_QUALITY, _JPEG_QUALITY])[1]
    label = "bgr8; jpeg compressed bgr8" if pixels.ndim == 3 else "mono8; jpeg compressed "  # as the definition has it
    return CompressedImage(format=label, data=byte_array(data))
