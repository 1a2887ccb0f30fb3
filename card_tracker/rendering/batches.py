"""Parts as the camera sees them. Every vertex goes through the real lens and shutter, and painters only fill in."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Protocol

import numpy as np

from card_tracker.geometry import se3
from card_tracker.geometry.box import Box
from card_tracker.geometry.camera import Camera, lens_of
from card_tracker.geometry.shutter import exposed_points
from card_tracker.rendering.parts import Part
from card_tracker.tracker import Track

NEAREST = 0.005  # metres; a point nearer the camera's plane has no useful projection
_SAG = 0.45  # the most pixels by which a straight edge may miss the curve that a fisheye makes of it
_MOST_HALVINGS = 6  # of a model's size, to its longest edge
_ON_AXIS = 1e-6  # squared radians, within which depth is plain z
_FAR_OUT = 3e4  # pixels; within what rasterisers can count


@dataclass(frozen=True, eq=False)
class Batch:
    """Triangles in the image. Paint is as in `Part`."""

    pixels: np.ndarray  # (n, 2)
    depths: np.ndarray  # (n) as `place` gives them
    faces: np.ndarray
    colours: np.ndarray
    uv: np.ndarray | None = None
    texture: np.ndarray | None = None
    is_solid: bool = False
    owner: int = 0  # from 1 to 255, shared by one track's batches
    is_real: bool = False  # it takes its alpha's share away from what other owners have drawn behind it

    @cached_property
    def box(self) -> Box:
        """Not cut to the image."""
        x, y = self.pixels.T
        return Box(math.floor(x.min()), math.floor(y.min()), math.ceil(x.max()) + 1, math.ceil(y.max()) + 1)


class Painter(Protocol):
    def paint(self, batches: Sequence[Batch], box: Box) -> np.ndarray:
        """A box of the image as BGRA uint8, multiplied by its alpha, with the batches drawn in order."""


def longest_edge(camera: Camera, track: Track, bounds: np.ndarray) -> float:
    """How long an edge within these bounds (2, 3) may be, and still be drawn straight. It takes only a few values."""
    eye, size = se3.invert(track.pose)[:3, 3], float(np.linalg.norm(bounds[1] - bounds[0]))
    nearest = max(float(np.linalg.norm(eye - np.clip(eye, *bounds))), NEAREST)
    allowed = nearest * math.sqrt(8 * _SAG / lens_of(camera).focal)  # a line's image is about as curved as 1 / focal
    return size / 2 ** min(max(math.ceil(math.log2(size / allowed)), 0), _MOST_HALVINGS)


def project(camera: Camera, track: Track, part: Part, longest: float, owner: int) -> Batch | None:
    """A part that is fixed to a track, unless it is all behind the camera."""
    part = _split(part, longest)
    points, faces = exposed_points(camera, track.pose, track.velocity, part.vertices), part.faces
    is_ahead = points[:, 2] > NEAREST
    if not is_ahead.all():
        faces = faces[is_ahead[faces].all(1)]
        if not len(faces):
            return None
        points[~is_ahead] = points[faces[0, 0]]
    pixels, depths = place(camera, points)
    middle = points[:: len(points) // 64 + 1].mean(0)
    colours = part.lit(track.pose[:3, :3], -middle / np.linalg.norm(middle))
    return Batch(pixels, depths, faces, colours, part.uv, part.texture, part.is_solid, owner)


def place(camera: Camera, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pixels (n, 2), and the depths at which a lens without distortion would put the points there.

    Such a depth orders the points of one ray, as z does, and keeps a texture in perspective between vertices.
    """
    pixels = camera.project(points)
    radii = np.hypot(*((pixels - camera.matrix[:2, 2]) / np.diag(camera.matrix)[:2]).T)
    depths = (np.hypot(*points.T[:2]) * radii + _ON_AXIS * points[:, 2]) / (radii * radii + _ON_AXIS)
    return np.clip(pixels, -_FAR_OUT, _FAR_OUT), depths


def overlaps(one: Box, other: Box) -> bool:
    return one.left < other.right and other.left < one.right and one.top < other.bottom and other.top < one.bottom


def union(boxes: Sequence[Box]) -> Box:
    lefts, tops, rights, bottoms = zip(*boxes, strict=True)
    return Box(min(lefts), min(tops), max(rights), max(bottoms))


@lru_cache(maxsize=512)
def _split(part: Part, longest: float) -> Part:
    return part.split(longest)
