"""Tracks and true poses as RViz markers."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from builtin_interfaces.msg import Duration
from geometry_msgs.msg import Point, Vector3
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker

from card_tracker.nodes.messages import pose_message
from card_tracker.rendering.shapes import rounded_outline
from card_tracker.targets.base import Target
from card_tracker.tracker import Track

_COLOURS = {"tracking": ColorRGBA(r=0.16, g=0.78, b=1.0, a=0.9), "coasting": ColorRGBA(r=0.75, g=0.75, b=0.75, a=0.4)}
_TRUTH_COLOUR = ColorRGBA(r=0.3, g=0.95, b=0.3, a=1.0)
_TEXT_COLOUR = ColorRGBA(r=1.0, g=1.0, b=1.0, a=1.0)
_LIFETIME = Duration(sec=2)  # so that nothing stays on show after its publisher has gone
_LINE_WIDTH, _TEXT_HEIGHT = 0.02, 0.3  # of the target's short side
_SPACES = ("targets", "names")


def track_markers(track: Track, header: Header) -> list[Marker]:
    """The target's body, and its name above it in the image."""
    (length, width), thickness = track.target.size, max(track.target.thickness, 1e-4)
    centre, above = track.pose.copy(), np.eye(4)
    centre[:3, 3] -= track.pose[:3, 2] * thickness / 2  # the origin is on the face
    above[:3, 3] = track.pose[:3, 3] - [0, 0.7 * max(length, width), 0]
    body, name = (Marker(header=header, ns=space, id=track.id, lifetime=_LIFETIME) for space in _SPACES)
    body.type, body.pose, body.color = Marker.CUBE, pose_message(centre), _COLOURS[track.state]
    body.scale = Vector3(x=length, y=width, z=thickness)
    name.type, name.pose, name.color = Marker.TEXT_VIEW_FACING, pose_message(above), _TEXT_COLOUR
    name.text, name.scale.z = track.name, _TEXT_HEIGHT * min(length, width)
    return [body, name]


def deletions(track_id: int, header: Header) -> list[Marker]:
    return [Marker(header=header, ns=space, id=track_id, action=Marker.DELETE) for space in _SPACES]


@lru_cache(maxsize=256)
def truth_marker(target: Target, frame: str) -> Marker:
    """An outline that RViz keeps on a TF frame."""
    outline = rounded_outline(target.size, target.corner_radius).tolist()
    marker = Marker(ns=frame, type=Marker.LINE_STRIP, color=_TRUTH_COLOUR, lifetime=_LIFETIME, frame_locked=True)
    marker.header.frame_id, marker.scale.x = frame, _LINE_WIDTH * min(target.size)
    marker.points = [Point(x=x, y=y, z=z) for x, y, z in (*outline, outline[0])]
    return marker
