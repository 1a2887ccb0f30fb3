"""The models that a target can name. Each is made in any units, with z up from the middle of the target's face."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from card_tracker.geometry import se3
from card_tracker.rendering.parts import Part, join
from card_tracker.rendering.skeleton import skeleton
from card_tracker.rendering.solids import ball, lathe, paint

_RED, _WHITE, _STEEL = 0xE8382F, 0xF7F7F2, 0x59616E


def rocket() -> Part:
    """Lifting off at a slant, out of its own smoke."""
    heights = np.array([0, 6, 12, 12, 17, 17, 26, 36, 46, 54, 54, 60, 66, 71, 74.0])
    radii = 12 * np.maximum(1 - ((heights - 30) / 44) ** 2, 0) ** 0.85
    colours = np.where((np.arange(15) > 9) | np.isin(np.arange(15), (3, 4)), _RED, _WHITE)
    parts = [
        lathe([(0, 0), (radii[0], 0), *zip(radii, heights, strict=True)], [_STEEL, _STEEL, *colours], 24),
        lathe([(0, -5), (6.5, -5), (6.5, -5), (4.5, 0)], _STEEL, 16),
        lathe(
            [(0, -34), (3, -25), (5.6, -15), (6, -9), (4.5, -5)], [0xFF5A14, 0xFF8A1E, 0xFFC832, 0xFFF3A0, _WHITE], 12
        ),
    ]
    frame = [(5.8, -2), (5.8, 1), (5, 1.8), (4.2, 1.2), (4.2, 1.2), (2.5, 1.9), (0, 2.2)]
    window = lathe(frame, [_STEEL] * 4 + [0x1673C4, 0x38A8F0, 0x9FE0FF], 16)
    parts.append(window.moved(_turned([np.pi / 2, 0, 0], [0, -10.6, 39])))
    fin = ball([0, 0, 0], [6.5, 1.3, 17], _RED, 12)
    fin = replace(fin, vertices=fin.vertices - np.outer((fin.vertices[:, 2] + 8) ** 2 / 62, [1, 0, 0]))  # swept back
    for angle in np.radians([-20, 90, 200]):
        parts.append(fin.moved(_turned([0, 0, angle]) @ _turned([0, -0.1, 0], [16.5, 0, 7])))
    pose = _turned([-0.72, 0.42, 0]) @ _turned([0, 0, 0], [0, 0, 36])
    puffs = [(0, 0, 8), (-10, 2, 6.5), (10, -3, 6.8), (-4, -9, 6), (5, -11, 4.6), (-17, -3, 4.4), (18, 0, 4.4)]
    return join([join(parts).moved(pose), *(ball([x, y, 0.6 * r], [r, r, 0.8 * r], 0xE9ECF2, 10) for x, y, r in puffs)])


def planet() -> Part:
    """Banded and ringed, with a moon."""
    bands = [0x8A6A52, 0xA98662, 0xC9A06A, 0xE9CF9A, 0xD08A4E, 0xF2DFB2, 0xF6E7C4, 0xDDA15E, 0xC4703C, 0xF0D9A6]
    globe = ball([0, 0, 0], [20, 20, 19], [*bands, *bands[-3::-1]], 32)
    parts = [globe]
    for inner, outer, colours in ((25, 32, (0xB98F62, 0xFBEBC4)), (33.5, 38, (0xF3D9A4, 0xC9A577))):
        profile = [(inner, -0.2), (outer, -0.2), (outer, 0.2), (outer, 0.2), (inner, 0.2), (inner, 0.2), (inner, -0.2)]
        parts.append(
            lathe(np.repeat(profile, [1, 2, 1, 1, 1, 1, 1], axis=0), np.take(colours, [0, 1, 1, 1, 1, 0, 0, 0]), 48)
        )
    return join([join(parts).moved(_turned([-0.6, 0.3, 0])), ball([-27, 25, 12], 3.6, 0xB9C4D6, 12)])


def gem() -> Part:
    """A cut stone on its point: two rings of corners, half a step apart, between two tips."""
    sides = 6
    turns = 2 * np.pi / sides * (np.arange(sides) + np.array([[0], [0.5]]))
    rings = np.stack([np.cos(turns), np.sin(turns), np.repeat([[1.3], [2.3]], sides, axis=1)], axis=-1)
    rings[1, :, :2] *= 0.75
    here, ahead = np.arange(sides), (np.arange(sides) + 1) % sides
    foot, peak = np.full(sides, 2 * sides), np.full(sides, 2 * sides + 1)
    bands = [(foot, ahead, here), (here, ahead, here + sides), (ahead, ahead + sides, here + sides)]
    faces = np.concatenate([np.stack(band, axis=1) for band in (*bands, (here + sides, ahead + sides, peak))])
    corners = np.concatenate([*rings, [[0, 0, 0], [0, 0, 2.7]]])[faces]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    normals = np.repeat(normals / np.linalg.norm(normals, axis=1, keepdims=True), 3, axis=0)
    colours = paint(
        np.repeat([0x1E78E6, 0x28B4FF, 0x7ADCFF, 0x1040A8, 0xD8F6FF], [sides, 0, sides, 1, 1])[faces.ravel()]
    )
    return Part(corners.reshape(-1, 3), np.arange(faces.size).reshape(-1, 3), colours, normals, is_solid=True)


def _turned(vector: list[float], position: list[float] | None = None) -> np.ndarray:
    return se3.make_pose(se3.rotation_from_vector(np.array(vector, float)), np.array(position or [0, 0, 0]))


class BuiltIn(NamedTuple):
    make: Callable[[], Part]
    size: float  # of the target's longest side


BUILT_IN = {
    "skeleton": BuiltIn(skeleton, 1.15),
    "rocket": BuiltIn(rocket, 0.85),
    "planet": BuiltIn(planet, 0.95),
    "gem": BuiltIn(gem, 0.36),
}
