"""The few solids that the built-in models are made of. A colour is written as in CSS, 0xRRGGBB."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from card_tracker.rendering.parts import Part, unit


def paint(colour: Any) -> np.ndarray:
    """Colours (...) as opaque BGRA (..., 4)."""
    return ((np.asarray(colour, np.int64)[..., None] | 0xFF << 24) >> np.arange(0, 32, 8) & 255) / 255


def lathe(profile: Any, colour: Any, sides: int) -> Part:
    """Points (radius, z), from the bottom up, turned about z. A repeated point makes a crease or a change of colour."""
    radius, height = np.array(profile, float).T
    turns = np.exp(2j * np.pi * np.arange(sides) / sides)
    steps = unit(np.diff([radius, height]).T)
    outward, upward = unit(np.pad(steps, [(1, 0), (0, 0)]) + np.pad(steps, [(0, 1), (0, 0)])).T
    rings, normals = radius[:, None] * turns, upward[:, None] * turns
    return _skin(
        np.stack([rings.real, rings.imag, height[:, None] + 0 * rings.real], axis=-1),
        np.stack([normals.real, normals.imag, -outward[:, None] + 0 * rings.real], axis=-1),
        colour,
    )


def ball(centre: Any, radii: Any, colour: Any, sides: int = 8, rotation: np.ndarray | None = None) -> Part:
    """An ellipsoid with one radius or three."""
    angles = np.linspace(0, np.pi, sides // 2 + 2)
    sphere = lathe(np.stack([np.sin(angles).round(12), -np.cos(angles)], axis=1), colour, sides)
    turn = np.eye(3) if rotation is None else rotation.T
    return replace(
        sphere, vertices=sphere.vertices * radii @ turn + centre, normals=unit(sphere.vertices / radii) @ turn
    )


def tube(path: Any, radii: Any, colour: Any, sides: int = 6) -> Part:
    """A round bar along a path (n, 3), with one radius or one for each point, and blunt points for ends."""
    path = np.array(path, float)
    radii, along = np.broadcast_to(radii, len(path)), unit(np.gradient(path, axis=0))
    across = [unit(np.cross(along[0], np.eye(3)[np.abs(along[0]).argmin()]))]
    for direction in along[1:]:  # carried along, so that the bar does not twist
        across.append(unit(across[-1] - direction * (across[-1] @ direction)))
    angles = 2 * np.pi * np.arange(sides)[:, None] / sides
    normals = np.cos(angles) * np.array(across)[:, None] + np.sin(angles) * np.cross(along, across)[:, None]
    ends = np.broadcast_to(np.array([-along[0], along[-1]])[:, None], (2, sides, 3))
    tips = path[[0, -1], None] + 0.7 * radii[[0, -1], None, None] * ends
    rings = path[:, None] + radii[:, None, None] * normals
    return _skin(np.concatenate([tips[:1], rings, tips[1:]]), np.concatenate([ends[:1], normals, ends[1:]]), colour)


def curve(points: Sequence[Any], count: int) -> np.ndarray:
    """`count` points along the Bezier curve with these control points."""
    layers, share = np.array(points, float)[:, None], np.linspace(0, 1, count)[:, None]
    while len(layers) > 1:
        layers = layers[:-1] * (1 - share) + layers[1:] * share
    return layers[0]


def _skin(rings: np.ndarray, normals: np.ndarray, colour: Any) -> Part:
    """The surface over rings (n, sides, 3), with one colour or one for each ring."""
    count, sides = rings.shape[:2]
    here = np.arange((count - 1) * sides).reshape(-1, sides)
    ahead, vertices = np.roll(here, -1, axis=1), rings.reshape(-1, 3)
    faces = np.concatenate([[here, ahead, ahead + sides], [here, ahead + sides, here + sides]], axis=1).reshape(3, -1).T
    first, second, third = vertices[faces].swapaxes(0, 1)
    has_area = np.cross(second - first, third - first).any(1)
    colours = np.repeat(np.broadcast_to(paint(colour), (count, 4)), sides, axis=0)
    return Part(vertices, faces[has_area], colours, normals.reshape(-1, 3), is_solid=True)
