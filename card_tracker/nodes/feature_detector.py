"""Images to features: the loop's first two stages, predict and measure."""

from __future__ import annotations

import math
import sys
from typing import Any

from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header, String

from card_tracker.estimation.motion import predict
from card_tracker.features.extractor import FeatureExtractor
from card_tracker.geometry.camera import Camera
from card_tracker.graph import names
from card_tracker.graph.parameters import Images, Library
from card_tracker.nodes.base import GraphNode, spin
from card_tracker.nodes.calibration import CameraChooser, View, view_message
from card_tracker.nodes.compat import LATCHED, image_pixels
from card_tracker.nodes.inputs import image_input
from card_tracker.nodes.messages import seconds
from card_tracker.nodes.status import PATIENCE, Meter
from card_tracker.nodes.table_messages import read_table, table_message
from card_tracker.nodes.wire import read_cloud, read_image
from card_tracker.settings import Settings
from card_tracker.tables import Tracks
from card_tracker.timing import is_rewound, is_stale

_START_TIME = 6.0  # seconds that a camera, started with this node, may take to its first image
_REMEDY = "Check image_topic and image_transport."


class FeatureDetector(GraphNode):
    """Extrapolates the newest tracks it has to each image's stamp, and never waits for the estimator."""

    def __init__(self) -> None:
        super().__init__("feature_detector")
        self._targets, self._settings = self.settings(Library).load(), self.settings(Settings)
        self._meter = Meter(self)
        self._view: View | None = None
        self._extractor: FeatureExtractor | None = None
        self._tracks = Tracks.empty(-math.inf)
        self._first = self._last = -math.inf  # the stamps that the extractor has seen since it last started afresh
        self._waiting: Any = None  # an image that came before its camera_info
        self._features = self.create_publisher(PointCloud2, names.FEATURES, 10)
        self._views = self.create_publisher(String, names.CALIBRATION, LATCHED)
        self._chooser = CameraChooser(self, self._on_info)
        self.listen(PointCloud2, names.TRACKS, self._on_tracks, 1, raw=True)
        if self.settings(Images).image_transport == "raw":
            self._images = image_input(self, lambda data: self._on_image(read_image(data)), raw=True)
        else:
            self._images = image_input(self, self._on_image)

    def _on_image(self, message: Any) -> None:
        stamp, self._waiting = seconds(message.header.stamp), None
        if is_stale(stamp, self._last):
            text = f"Skipping an image whose stamp, {stamp:.3f} s, is not after the last one's."
            self.status.warn("stamps", f"{text} The driver must stamp each with the time of its exposure.")
            return
        image = image_pixels(message)
        camera = self._chooser.camera_for(image.shape[1], image.shape[0])
        if camera is None:
            self._waiting = message
            return
        frame = message.header.frame_id.lstrip("/") or self.frame(names.OPTICAL_FRAME)
        extractor = self._extractor_for(camera, frame, stamp)
        features = extractor.measure(image, predict(self._tracks, stamp))
        self._features.publish(table_message(features, Header(stamp=message.header.stamp, frame_id=frame)))
        self._last = stamp
        self._meter.count(stamp)

    def _extractor_for(self, camera: Camera, frame: str, stamp: float) -> FeatureExtractor:
        is_new = self._view is None or self._view.camera is not camera or self._view.frame != frame
        if is_new or is_rewound(stamp, self._last):
            self._first, self._tracks = stamp, Tracks.empty(-math.inf)
        if is_new or self._extractor is None:
            if frame.endswith("link") and (self._view is None or self._view.frame != frame):
                self.get_logger().warning(
                    f"The images' frame_id is '{frame}'. Poses are in an optical frame (x right, y down, z forward), "
                    "so if that is a body frame (x forward), cards will appear above the camera. Set the driver's "
                    "frame_id to its optical frame."
                )
            self._view = View(camera, frame)
            self._views.publish(view_message(self._view))
            self._extractor = FeatureExtractor(camera, self._targets, self._settings)
        return self._extractor

    def _on_tracks(self, data: bytes) -> None:
        message = read_cloud(data)
        if self._first <= seconds(message.header.stamp) <= self._last:  # others were under way before a fresh start
            self._tracks = read_table(Tracks, message)

    def _on_info(self, stamp: float) -> None:
        self._meter.source.add(stamp)
        if self._waiting is not None:
            self._on_image(self._waiting)

    def diagnose(self) -> dict[str, str]:
        if self._meter.silence > (_START_TIME if self._view is None else PATIENCE):
            silence = f"No usable image on {self._images.topic} for {self._meter.silence:.0f} s."
            self.status.warn("silence", f"{silence} {self._images.why_silent()} {_REMEDY}")
        self._chooser.report()
        return self._meter.values() | {"calibration": self._chooser.state}


def main() -> int:
    return spin(FeatureDetector)


if __name__ == "__main__":
    sys.exit(main())
