"""A skeleton that sits back on one hand and waves, so that it faces both a card held up and one laid on a desk."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from card_tracker.geometry import se3
from card_tracker.rendering.parts import Part, join, unit
from card_tracker.rendering.solids import ball, curve, tube

_BONE, _JOINT, _TOOTH, _HOLLOW = 0xF4ECD6, 0xD9CCAA, 0xFFFFFF, 0x1C1418
_SIDES = (np.array([1, 1, 1]), np.array([-1, 1, 1]))


def skeleton() -> Part:
    """The trunk and the skull are made upright, with x to the side, y backward and z up, and then leant back."""
    trunk = se3.make_pose(se3.rotation_from_vector(np.array([-0.72, 0, 0])), np.array([0, 0, 7.0]))
    head = trunk @ se3.make_pose(se3.rotation_from_vector(np.array([0, 0.16, 0])), np.array([0.5, -1, 66]))
    parts = [join(list(_trunk())).moved(trunk), join(list(_skull())).moved(head)]
    shoulders = se3.transform(trunk, np.array([[-16.5, 1, 45], [16.5, 1, 45]]))
    hips = se3.transform(trunk, np.array([[-8.5, -2, 1], [8.5, -2, 1]]))
    parts += _limb(shoulders[0], [-28, 27, 21], [-33, 14, 3], 1.7)
    parts += _hand([-33, 14, 3], [-0.55, -0.8, -0.1], [0.8, -0.55, 0])
    parts += _limb(shoulders[1], [36, 24, 36], [43, 39, 53], 1.7)
    parts += _hand([43, 39, 53], [0.3, 0.68, 0.66], [-0.95, 0.2, 0.22])
    parts += _limb(hips[0], [-23, -20, 26], [-17, -39, 4], 2.2)
    parts += _foot([-17, -39, 4], [-0.4, -0.9, -0.14], [0.9, -0.4, 0])
    parts += _limb(hips[1], [20, -27, 14], [27, -52, 4], 2.2)
    parts += _foot([27, -52, 4], [0.6, -0.45, 0.66], [-0.74, -0.1, 0.6])
    return join(parts)


def _skull() -> Iterator[Part]:
    yield ball([0, 1, 2.5], [11.5, 12, 11], _BONE, 20)
    yield ball([0, -4.5, -5.5], [6.6, 6.2, 5], _BONE, 12)
    yield tube(curve([[-8, 0, -5], [-8, -13, -17], [8, -13, -17], [8, 0, -5]], 9), 1.9, _BONE)
    yield ball([0, -4.5, -10], [5.6, 4.8, 2.8], _HOLLOW)
    for side in _SIDES:
        facing = se3.rotation_from_vector(np.array([0.1, 0, 0.45 * side[0]]))
        yield ball(side * [4.8, -8.7, 0.4], [3.5, 1.6, 3.8], _HOLLOW, 12, facing)
        yield ball(side * [7, -5.8, -4.2], [2.8, 3, 2.1], _BONE)
        slant = se3.rotation_from_vector(np.array([0, -0.35 * side[0], 0]))
        yield ball(side * [0.65, -10.2, -4.4], [0.95, 0.9, 1.9], _HOLLOW, 6, slant)
    for angle in np.linspace(-0.95, 0.95, 6):
        yield ball([5.2 * np.sin(angle), -4.6 - 5.2 * np.cos(angle), -9.2], [0.95, 0.7, 1.5], _TOOTH, 4)


def _trunk() -> Iterator[Part]:
    spine = curve([[0, 3, 3], [0, -3, 18], [0, 11, 38], [0, 1, 56]], 23)
    yield tube(spine, np.linspace(2.7, 1.9, 23) * (1 - 0.35 * (np.arange(23) % 2)), _JOINT)
    yield tube([[0, -6, 44], [0, -8.3, 38], [0, -9, 30]], [1.9, 1.6, 1.1], _BONE)
    yield ball([0, 2, 3], [3.8, 2.2, 5], _JOINT)
    for side in _SIDES:
        for height, width, front, gap in (
            (42, 12, 7, 1),
            (37.5, 16, 8.4, 1),
            (33, 18, 9, 1),
            (28.5, 18, 8.6, 3.5),
            (24.5, 16, 6.5, 7),
        ):
            controls = [[0, 4, height + 1], [width, 11, height + 1], [width, -front - 2, height - 6]]
            yield tube(side * curve([*controls, [gap, -front, height - 1.5]], 8), 1.15, _BONE, 5)
        yield tube(side * curve([[1, -6, 44.5], [8, -5, 48], [16, 1, 46.5]], 4), 1.25, _BONE, 5)
        flare = se3.rotation_from_vector(np.array([0, 0.55, -0.5]) * side[0])
        yield ball(side * [7.4, 0.8, 6.5], [5.4, 1.8, 6.2], _BONE, 10, flare)
        yield tube(side * curve([[8, -1, 3], [7, -4, -6], [0.6, -5, -1.5]], 5), 1.7, _BONE, 5)


def _limb(root: Any, middle: Any, end: Any, radius: float) -> Iterator[Part]:
    """One bone to the elbow or knee, and two thinner ones from there."""
    along, knobs = np.array([0.06, 0.22, 0.78, 0.94])[:, None], np.array([1.45, 0.9, 0.9, 1.5])
    root, middle, end = np.array([root, middle, end], float)
    yield tube(root + along * (middle - root), radius * knobs, _BONE)
    apart = 0.75 * radius * unit(np.cross(end - middle, [0, -0.6, 0.8])) * np.array([0.7, 1.1, 1.1, 0.7])[:, None]
    for sign in (-1, 1):
        yield tube(middle + along * (end - middle) + sign * apart, 0.58 * radius * knobs, _BONE, 5)
    for joint, size in ((root, 1.6), (middle, 1.45), (end, 1.25)):
        yield ball(joint, size * radius, _JOINT, 6)


def _hand(wrist: Any, along: Any, to_thumb: Any) -> Iterator[Part]:
    for spread, length in ((-0.5, 10), (-0.2, 12.5), (0.08, 13.5), (0.36, 12.5), (1.0, 8.5)):
        yield _digit(wrist, np.cos(spread) * np.array(along) + np.sin(spread) * np.array(to_thumb), length, 0.8)


def _foot(ankle: Any, along: Any, inward: Any) -> Iterator[Part]:
    for spread, length in ((-0.36, 10), (-0.12, 11.5), (0.12, 12.5), (0.38, 13)):
        yield _digit(ankle, np.cos(spread) * np.array(along) + np.sin(spread) * np.array(inward), length, 1.0)


def _digit(root: Any, direction: np.ndarray, length: float, radius: float) -> Part:
    path = root + length * np.array([0.15, 0.55, 0.68, 1])[:, None] * direction
    return tube(path, radius * np.array([1, 1.25, 0.8, 0.9]), _BONE, 4)
