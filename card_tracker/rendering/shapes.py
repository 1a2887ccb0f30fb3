"""The shapes that the overlay draws."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

_ARC_POINTS, _SIDE_POINTS = 4, 10  # enough to follow a fisheye's bend to a fraction of a pixel


class Mesh(NamedTuple):
    vertices: np.ndarray  # (n, 3)
    faces: np.ndarray  # (m, 3) indices, anticlockwise from outside


def rounded_outline(size: tuple[float, float], radius: float) -> np.ndarray:
    """An even number of points (n, 3) around a rounded rectangle in the plane z = 0."""
    centres = np.array([1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j])
    centres = centres.real * (size[0] / 2 - radius) + 1j * centres.imag * (size[1] / 2 - radius)
    arcs = centres[:, None] + radius * 1j ** (np.arange(4)[:, None] + np.linspace(0, 1, _ARC_POINTS))
    sides = np.linspace(arcs[:, -1], np.roll(arcs[:, 0], -1), _SIDE_POINTS + 2, axis=1)[:, 1:-1]
    points = np.concatenate([arcs, sides], axis=1).ravel()
    return np.stack([points.real, points.imag, np.zeros(len(points))], axis=1)


def _gem(sides: int = 5) -> Mesh:
    """A crystal of radius 1, standing on its point: two rings of vertices, half a step apart, between two tips."""
    turns = 2 * np.pi / sides * (np.arange(sides) + np.array([[0], [0.5]]))
    rings = np.stack([np.cos(turns), np.sin(turns), np.repeat([[1.5], [2.3]], sides, axis=1)], axis=-1)
    here, ahead = np.arange(sides), (np.arange(sides) + 1) % sides
    foot, peak = np.full(sides, 2 * sides), np.full(sides, 2 * sides + 1)
    bands = [
        (foot, ahead, here),
        (here, ahead, here + sides),
        (ahead, ahead + sides, here + sides),
        (here + sides, ahead + sides, peak),
    ]
    faces = np.concatenate([np.stack(band, axis=1) for band in bands])
    return Mesh(np.concatenate([*rings, [[0, 0, 0], [0, 0, 3.5]]]), faces)


GEM = _gem()
