"""Tracks, their models and true poses as RViz markers."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from builtin_interfaces.msg import Duration
from geometry_msgs.msg import Point, Vector3
from rclpy.serialization import serialize_message
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from card_tracker.geometry import se3
from card_tracker.graph import names
from card_tracker.graph.parameters import Frames
from card_tracker.nodes.base import GraphNode
from card_tracker.nodes.messages import pose_message
from card_tracker.rendering.baked import baked
from card_tracker.rendering.models import Model, extent, is_plate, model_of
from card_tracker.targets.base import Target
from card_tracker.tracker import Track

_COLOURS = {"tracking": ColorRGBA(r=0.16, g=0.78, b=1.0, a=0.9), "coasting": ColorRGBA(r=0.75, g=0.75, b=0.75, a=0.4)}
_TRUTH_COLOUR = ColorRGBA(r=0.3, g=0.95, b=0.3, a=1.0)
_WHITE = ColorRGBA(r=1.0, g=1.0, b=1.0, a=1.0)
_LIFETIME = Duration(sec=2)  # so that nothing stays on show after its publisher has gone
_MODEL_PERIOD = 1.0  # seconds between repeats of a model, which is large; in between RViz keeps it on its TF frame
_LINE_WIDTH, _TEXT_HEIGHT = 0.012, 0.19  # of the target's longest side
_THINNEST = 1e-4  # metres
_SINK = 2e-4  # metres that a plate is drawn behind its face, or a picture on it would flicker
_SPACES = ("targets", "names")
_DEPTH = 100  # messages: each model has its own


class Markers:
    """Publishes each frame's markers, and takes back those of tracks that have gone."""

    def __init__(self, node: GraphNode) -> None:
        self._node, self._has_tf = node, node.settings(Frames).publish_tf
        self._publisher = node.create_publisher(MarkerArray, names.MARKERS, _DEPTH)
        self._shown: set[int] = set()
        self._models: dict[str, float] = {}  # by TF frame, when it was last sent

    @property
    def is_wanted(self) -> bool:
        return bool(self._publisher.get_subscription_count())

    def publish(self, tracks: Sequence[Track], header: Header) -> None:
        models = {self._node.frame(track.name): model_of(track.target, track.name) for track in tracks if self._has_tf}
        shown, self._shown = self._shown, {track.id for track in tracks}
        markers = [marker for track in tracks for marker in _track_markers(track, header)]
        gone = [(space, number) for number in shown - self._shown for space in _SPACES]
        gone += [(frame, 0) for frame in self._models.keys() - models.keys()]
        markers += [Marker(header=header, ns=space, id=number, action=Marker.DELETE) for space, number in gone]
        self._models = {frame: self._models.get(frame, -math.inf) for frame, model in models.items() if model}
        for frame, sent in self._models.items():
            if time.monotonic() - sent > _MODEL_PERIOD:
                self._models[frame] = time.monotonic()
                self._publisher.publish(_model_bytes(models[frame], frame))
        self._publisher.publish(MarkerArray(markers=markers))


def _track_markers(track: Track, header: Header) -> list[Marker]:
    """The target's body, and its name below it in the image, clear of its model."""
    low, high = extent(track.target)
    body, name = (Marker(header=header, ns=space, id=track.id, lifetime=_LIFETIME) for space in _SPACES)
    centre = track.pose @ se3.make_pose(np.eye(3), (low + high) / 2 - [0, 0, _SINK + _THINNEST / 2])
    if is_plate(track.target):
        x, y, z = np.maximum(high - low, _THINNEST).tolist()
        body.type, body.pose, body.scale = Marker.CUBE, pose_message(centre), Vector3(x=x, y=y, z=z)
    else:
        _outline(body, track.target).pose = pose_message(track.pose)
    body.color, size = _COLOURS[track.state], float((high - low).max())
    name.type, name.color, name.text, name.scale.z = Marker.TEXT_VIEW_FACING, _WHITE, track.name, _TEXT_HEIGHT * size
    name.pose = pose_message(se3.make_pose(np.eye(3), centre[:3, 3] + [0, 0.7 * size, 0]))
    return [body, name]


@lru_cache(maxsize=256)
def truth_marker(target: Target, frame: str) -> Marker:
    """An outline that RViz keeps on a TF frame."""
    return _outline(_locked(frame, _TRUTH_COLOUR), target)


@lru_cache(maxsize=256)
def _model_bytes(model: Model, frame: str) -> bytes:
    """Serialized once. RViz reloads a marker's texture in every frame that it follows TF, so the paint is baked in."""
    corners, colours = baked(model)
    marker = _locked(frame, _WHITE)
    marker.type, marker.scale, marker.points = Marker.TRIANGLE_LIST, Vector3(x=1.0, y=1.0, z=1.0), _points(corners)
    marker.colors = [ColorRGBA(r=r, g=g, b=b, a=a) for b, g, r, a in colours.reshape(-1, 4).tolist()]
    return serialize_message(MarkerArray(markers=[marker]))


def _locked(frame: str, colour: ColorRGBA) -> Marker:
    return Marker(header=Header(frame_id=frame), ns=frame, color=colour, lifetime=_LIFETIME, frame_locked=True)


def _outline(marker: Marker, target: Target) -> Marker:
    marker.type, marker.points = Marker.LINE_LIST, _outline_points(target)
    marker.scale.x = _LINE_WIDTH * float(np.ptp(extent(target), axis=0).max())
    return marker


@lru_cache(maxsize=256)
def _outline_points(target: Target) -> list[Point]:
    return _points(target.outline)


def _points(points: np.ndarray) -> list[Point]:
    return [Point(x=x, y=y, z=z) for x, y, z in points.reshape(-1, 3).astype(float).tolist()]
