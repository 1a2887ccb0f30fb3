"""Draws tracks on their image, through the camera's own lens and shutter."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import cv2
import numpy as np

from card_tracker.geometry.camera import Camera
from card_tracker.geometry.shutter import exposed_points
from card_tracker.rendering.shapes import GEM, rounded_outline
from card_tracker.targets.base import Target
from card_tracker.tracker import Track

Colour = tuple[int, ...]  # BGR
_PALETTE = ((255, 200, 40), (170, 90, 255), (60, 200, 255), (150, 235, 70), (255, 130, 170), (70, 130, 255))
_COASTING = (190, 190, 190)
_INK = (28, 24, 22)
_AXIS_COLOURS = ((50, 50, 240), (70, 210, 60), (255, 110, 40))  # x red, y green, z blue, as in RViz
_AXIS_LENGTH = 0.42  # of the target's short side, so that x and y stay on its face
_GEM_RADIUS = 0.19  # of the short side
_AXIS_POINTS = 5  # a wide lens bends even a short line
_TO_LIGHT = np.array([-0.45, -0.7, -0.55]) / np.linalg.norm([-0.45, -0.7, -0.55])  # above the viewer's left shoulder
_SHIFT = 4  # OpenCV draws in fixed point: sixteenths of a pixel
_NEAREST = 0.005  # metres; a point nearer the camera's plane has no useful projection
_FONT = cv2.FONT_HERSHEY_SIMPLEX


def draw_overlay(image: np.ndarray, camera: Camera, tracks: Sequence[Track]) -> np.ndarray:
    """A BGR copy of the image with each track's outline, axes, name and a virtual gem.

    A coasting track is only a dashed grey outline and its name, since nothing in the image supports its pose.
    """
    canvas = cv2.cvtColor(image, cv2.COLOR_GRAY2BGR) if image.ndim == 2 else image.copy()
    width = max(1, round(min(canvas.shape[:2]) / 400))
    for track in sorted(tracks, key=lambda track: -track.pose[2, 3]):
        parts = _model(track.target)
        points = exposed_points(camera, track.pose, track.velocity, np.concatenate(parts))
        if not np.isfinite(points).all() or points[:, 2].min() < _NEAREST:
            continue
        pixels = np.rint(np.clip(camera.project(points), -2e4, 2e4) * 2**_SHIFT).astype(np.int32)
        outline, axes, gem = np.split(pixels, np.cumsum([len(part) for part in parts[:-1]]))
        if track.state == "tracking":
            colour: Colour = _PALETTE[track.id % len(_PALETTE)]
            cv2.polylines(canvas, [outline], True, colour, width, cv2.LINE_AA, _SHIFT)
            _draw_gem(canvas, gem, points[-len(gem) :], colour)
            for axis, axis_colour in zip(axes.reshape(3, -1, 2), _AXIS_COLOURS, strict=True):
                cv2.polylines(canvas, [axis], False, axis_colour, width + 1, cv2.LINE_AA, _SHIFT)
            _draw_label(canvas, track.name, outline, colour)
        else:
            cv2.polylines(canvas, list(outline.reshape(-1, 2, 2)), False, _COASTING, width, cv2.LINE_AA, _SHIFT)
            _draw_label(canvas, f"{track.name} (coasting)", outline, _COASTING)
    return canvas


@lru_cache(maxsize=256)
def _model(target: Target) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The points of the outline, the axes and the gem, in the target's frame."""
    short = min(target.size)
    axes = np.eye(3)[:, None] * np.linspace(0, _AXIS_LENGTH * short, _AXIS_POINTS)[:, None]
    gem = GEM.vertices * _GEM_RADIUS * short - [
        0.3 * target.size[0],
        0.1 * target.size[1],
        0,
    ]  # beside the axes, standing on the face
    return rounded_outline(target.size, target.corner_radius), axes.reshape(-1, 3), gem


def _draw_gem(canvas: np.ndarray, pixels: np.ndarray, points: np.ndarray, colour: Colour) -> None:
    """The gem is convex, so the faces turned to the camera are exactly the visible ones."""
    first, second, third = points[GEM.faces].swapaxes(0, 1)
    normals = np.cross(second - first, third - first)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    to_eye = -first / np.linalg.norm(first, axis=1, keepdims=True)
    halfway = (to_eye + _TO_LIGHT) / np.linalg.norm(to_eye + _TO_LIGHT, axis=1, keepdims=True)
    diffuse = 0.5 + 0.55 * normals @ _TO_LIGHT
    shine = 150 * np.maximum((normals * halfway).sum(1), 0) ** 14
    shades = np.minimum(diffuse[:, None] * colour + shine[:, None], 255)
    visible = (normals * to_eye).sum(1) > 0
    facets = list(pixels[GEM.faces[visible]])
    for facet, shade in zip(facets, shades[visible].tolist(), strict=True):
        cv2.fillConvexPoly(canvas, facet, shade, cv2.LINE_AA, _SHIFT)
    cv2.polylines(canvas, facets, True, [(channel + 255) / 2 for channel in colour], 1, cv2.LINE_AA, _SHIFT)


def _draw_label(canvas: np.ndarray, text: str, outline: np.ndarray, colour: Colour) -> None:
    """A plate under the outline, kept inside the image while any of the outline is."""
    rows, columns = canvas.shape[:2]
    left, top, span, drop = (value >> _SHIFT for value in cv2.boundingRect(outline))
    if left > columns or top > rows or left + span < 0 or top + drop < 0:
        return
    scale = max(0.4, min(rows, columns) / 1300)
    stroke, pad = max(1, round(1.5 * scale)), round(9 * scale)
    (length, height), _ = cv2.getTextSize(text, _FONT, scale, stroke)
    x = max(pad, min(left + (span - length) // 2, columns - length - pad))
    y = min(top + drop + height + 2 * pad, rows - pad)
    cv2.rectangle(canvas, (x - pad, y - height - pad), (x + length + pad, y + pad), _INK, cv2.FILLED)
    cv2.putText(canvas, text, (x, y), _FONT, scale, colour, stroke, cv2.LINE_AA)
