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


def _gem(sides: int = 8) -> Mesh:
    """A cut stone of radius 1, standing on its point."""
    turn = 2 * np.pi * np.arange(sides) / sides
    girdle = np.stack([np.cos(turn), np.sin(turn), np.full(sides, 1.35)], axis=1)
    turn = turn + np.pi / sides
    crown = np.stack([0.6 * np.cos(turn), 0.6 * np.sin(turn), np.full(sides, 1.8)], axis=1)
    here, ahead = np.arange(sides), (np.arange(sides) + 1) % sides
    point, peak = np.full(sides, 2 * sides), np.full(sides, 2 * sides + 1)
    bands = [
        (point, ahead, here),
        (here, ahead, here + sides),
        (ahead, ahead + sides, here + sides),
        (here + sides, ahead + sides, peak),
    ]
    faces = np.concatenate([np.stack(band, axis=1) for band in bands])
    return Mesh(np.concatenate([girdle, crown, [[0, 0, 0], [0, 0, 1.92]]]), faces)


GEM = _gem()
