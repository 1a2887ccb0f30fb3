"""Solids made in code, and a z-buffer that paints them. It shares nothing with the mesh tracker's own visibility."""

from __future__ import annotations

import math
from dataclasses import dataclass

import cv2
import numpy as np

from card_tracker.formats.meshes.data import MeshData
from card_tracker.formats.meshes.polygons import triangulate
from card_tracker.geometry import se3
from card_tracker.geometry.camera import Camera
from card_tracker.geometry.shutter import row_delays
from card_tracker.simulation.motion import Motion
from card_tracker.simulation.raster import Box
from card_tracker.simulation.slab import Layer

# Each pass has its own place in the pixel and instant. Its number times these strides spreads them evenly.
_LATTICES = {8: (1, 5, 3), 13: (1, 8, 3), 21: (1, 13, 4), 34: (1, 21, 9)}
_NEAREST = 0.02  # metres in front of the camera
_LAMP = np.array([-0.35, -0.55, -0.76])  # the direction of the light, in the camera's frame
_AMBIENT = 0.3
_INDEX_BITS = 24


@dataclass(frozen=True, eq=False)
class Solid:
    """A closed mesh, anticlockwise from outside, in triangles so small that a lens leaves their sides straight."""

    mesh: MeshData
    colours: np.ndarray  # (m, 3) linear BGR of each triangle
    motion: Motion


def prism(profile: np.ndarray, depth: float) -> MeshData:
    """An anticlockwise polygon (n, 2), drawn out along z to half the depth each way."""
    count = len(profile)
    vertices = np.concatenate([np.c_[profile, np.full(count, z)] for z in (-depth / 2, depth / 2)])
    cap = np.array(triangulate(vertices[:count]))
    return MeshData(vertices, np.concatenate([cap[:, ::-1], cap + count, _bands(2, count)]))


def tube(rings: np.ndarray) -> MeshData:
    """The skin over rings of points (k, n, 3), each anticlockwise as seen from the next, with both ends closed."""
    count, sides = rings.shape[:2]
    fan = np.c_[np.arange(sides), np.roll(np.arange(sides), -1), np.full(sides, count * sides)]
    last = fan + np.array([(count - 1) * sides, (count - 1) * sides, 1])
    vertices = np.concatenate([rings.reshape(-1, 3), rings[[0, -1]].mean(1)])
    return MeshData(vertices, np.concatenate([_bands(count, sides), fan[:, ::-1], last]))


def _bands(count: int, sides: int) -> np.ndarray:
    here = np.arange((count - 1) * sides)
    beside = here - here % sides + (here + 1) % sides
    return np.concatenate([np.c_[here, beside, here + sides], np.c_[beside, beside + sides, here + sides]])


def subdivided(mesh: MeshData, longest: float) -> MeshData:
    """The same surface, with each triangle's longest side halved until none is longer than this."""
    corners, done = mesh.vertices[mesh.faces], []
    while len(corners):
        lengths = np.linalg.norm(corners - np.roll(corners, -1, axis=1), axis=2)
        long = lengths.max(1) > longest
        done.append(corners[~long])
        order = (lengths[long].argmax(1)[:, None] + np.arange(3)) % 3
        a, b, c = np.take_along_axis(corners[long], order[..., None], axis=1).swapaxes(0, 1)
        corners = np.concatenate([np.stack([a, (a + b) / 2, c], axis=1), np.stack([(a + b) / 2, b, c], axis=1)])
    vertices, faces = np.unique(np.concatenate(done).reshape(-1, 3), axis=0, return_inverse=True)
    return MeshData(vertices, faces.reshape(-1, 3))


def expose(solid: Solid, camera: Camera, stamp: float, exposure: float) -> Layer | None:
    """Average a solid over an exposure, each row at its own time. None if it is out of view."""
    instant = 1e-3  # seconds
    before, pose, after = solid.motion(stamp + np.array([-instant, 0, instant]))
    points, earlier, later = se3.transform(np.array([pose, before, after]), solid.mesh.vertices)
    if points[:, 2].min() < _NEAREST:
        return None
    rate, exposed = (later - earlier) / (2 * instant), points
    for _ in range(2):  # a point's row depends on its time, and its time on its row
        exposed = points + rate * row_delays(camera, (exposed[:, 0] + 1j * exposed[:, 1]) / exposed[:, 2])[:, None]
    pixels = camera.project(exposed)
    smear = camera.project(exposed + rate * exposure / 2) - camera.project(exposed - rate * exposure / 2)
    travel = float(np.abs(smear).max())
    box = Box(*np.floor(pixels.min(0)).astype(int), *np.ceil(pixels.max(0)).astype(int))
    box = box.grown(2 + math.ceil(travel / 2), camera)
    shape = (box.bottom - box.top, box.right - box.left)
    if min(shape) < 2:
        return None
    a, b, c = exposed[solid.mesh.faces].swapaxes(0, 1)
    normals = np.cross(b - a, c - a)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True) + 1e-30
    front = (normals * a).sum(1) < 0
    shade = _AMBIENT + (1 - _AMBIENT) * np.maximum(normals[front] @ _LAMP, 0)
    palette = np.vstack([np.zeros(4), np.c_[solid.colours[front] * shade[:, None], np.ones(len(shade))]])
    count = next((count for count in _LATTICES if count >= travel), max(_LATTICES))
    total = np.zeros((*shape, 4), np.float32)
    for index in range(count):
        *place, time = (np.array(_LATTICES[count]) * index % count + 0.5) / count - 0.5
        moved = pixels + smear * time - place - [box.left, box.top]
        nearest = _nearest(np.c_[moved, 1 / exposed[:, 2]][solid.mesh.faces[front]], shape)
        total += (palette / count).astype(np.float32).take(nearest, axis=0)
    return Layer(box, float(points[:, 2].mean()), cv2.cvtColor(total, cv2.COLOR_BGRA2BGR), 1 - total[..., 3])


def _nearest(triangles: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """At each pixel, 1 plus the index of the nearest triangle (m, 3, 3) of column, row and 1 / depth, or else 0."""
    by_row = np.take_along_axis(triangles, triangles[..., 1].argsort(1)[..., None], axis=1)
    owner, row = _ranges(by_row[:, 0, 1], by_row[:, 2, 1], shape[0])
    top, middle, bottom = by_row[owner].swapaxes(0, 1)
    upper = (row < middle[:, 1])[:, None]
    one, other = (
        start + (end - start) * ((row - start[:, 1]) / (end[:, 1] - start[:, 1]))[:, None]
        for start, end in ((top, bottom), (np.where(upper, top, middle), np.where(upper, middle, bottom)))
    )
    span, column = _ranges(np.minimum(one[:, 0], other[:, 0]), np.maximum(one[:, 0], other[:, 0]), shape[1])
    slope = (other[:, 2] - one[:, 2]) / (other[:, 0] - one[:, 0] + 1e-30)
    nearness = one[:, 2].take(span) + slope.take(span) * (column - one[:, 0].take(span))
    ranks = (nearness * 2**_INDEX_BITS).astype(np.int64) << _INDEX_BITS | (owner + 1).take(span)
    buffer = np.zeros(shape[0] * shape[1], np.int64)
    np.maximum.at(buffer, (row * shape[1]).take(span) + column, ranks)
    return buffer.reshape(shape) & (2**_INDEX_BITS - 1)


def _ranges(low: np.ndarray, high: np.ndarray, end: int) -> tuple[np.ndarray, np.ndarray]:
    """Every whole number from each `low` up to its `high` and within 0 to `end`, after the index of its range."""
    first, last = (np.ceil(limit).clip(0, end).astype(int) for limit in (low, high))
    counts = last - first
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) + np.repeat(first + counts - counts.cumsum(), counts)
