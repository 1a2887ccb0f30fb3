"""Tracks to pictures: the overlay and RViz's markers."""

from __future__ import annotations

import sys
from collections import deque
from typing import Any

from sensor_msgs.msg import PointCloud2
from visualization_msgs.msg import MarkerArray

from card_tracker.geometry import se3
from card_tracker.graph import names
from card_tracker.graph.parameters import Library
from card_tracker.nodes.base import GraphNode, spin
from card_tracker.nodes.calibration import View, follow_view
from card_tracker.nodes.compat import image_pixels
from card_tracker.nodes.image_output import ImageOutput
from card_tracker.nodes.inputs import image_input
from card_tracker.nodes.markers import deletions, track_markers
from card_tracker.nodes.messages import LINK_FROM_OPTICAL, seconds
from card_tracker.nodes.status import Meter
from card_tracker.nodes.table_messages import read_table
from card_tracker.rendering.overlay import draw_overlay
from card_tracker.tables import Tracks
from card_tracker.tracker import Track, report

_PAIRING = 8  # images, and tracks, kept while the other of their stamp is on its way
_DEMAND_PERIOD = 0.1  # seconds between looks for subscribers


class Renderer(GraphNode):
    """Draws each image with the tracks of its own stamp. It does no work that nobody subscribes to."""

    def __init__(self) -> None:
        super().__init__("renderer")
        self._targets = self.settings(Library).load()
        self._meter = Meter(self)
        self._view: View | None = None
        self._images: deque[Any] = deque(maxlen=_PAIRING)
        self._tables: deque[PointCloud2] = deque(maxlen=_PAIRING)
        self._shown: set[int] = set()
        self._overlay = ImageOutput(self, names.OVERLAY, depth=1)
        self._markers = self.create_publisher(MarkerArray, names.MARKERS, 10)
        follow_view(self, self._on_view)
        self.listen(PointCloud2, names.TRACKS, self._on_tracks, _PAIRING)
        images = image_input(self, self._on_image)
        images.want(False)
        self.every(_DEMAND_PERIOD, lambda: images.want(self._overlay.is_wanted))

    def _on_view(self, view: View) -> None:
        self._view = view
        self.set_static_link(view.frame, self.frame(names.VIEW_FRAME), se3.invert(LINK_FROM_OPTICAL))

    def _on_image(self, message: Any) -> None:
        self._images.append(message)
        self._draw()

    def _on_tracks(self, message: PointCloud2) -> None:
        self._tables.append(message)
        self._meter.source.add(seconds(message.header.stamp))
        if self._markers.get_subscription_count():
            tracks, shown = self._tracks(message), self._shown
            self._shown = {track.id for track in tracks}
            markers = [marker for gone in shown - self._shown for marker in deletions(gone, message.header)]
            markers += [marker for track in tracks for marker in track_markers(track, message.header)]
            self._markers.publish(MarkerArray(markers=markers))
        self._draw()

    def _draw(self) -> None:
        """Draw the newest image that has its tracks, and drop the older ones."""
        for index, image in reversed(list(enumerate(self._images))):
            table = next((table for table in reversed(self._tables) if table.header.stamp == image.header.stamp), None)
            if table is not None and self._view:
                for _ in range(index + 1):
                    self._images.popleft()
                camera = self._view.camera
                self._overlay.publish(
                    draw_overlay(image_pixels(image), camera, self._tracks(table)), table.header, camera
                )
                self._meter.count(seconds(table.header.stamp))
                return

    def _tracks(self, message: PointCloud2) -> list[Track]:
        return report(read_table(Tracks, message), self._view.camera, self._targets) if self._view else []

    def diagnose(self) -> dict[str, str]:
        return self._meter.values()


def main() -> int:
    return spin(Renderer, background=True)


if __name__ == "__main__":
    sys.exit(main())
