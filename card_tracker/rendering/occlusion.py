"""A tracked body as a batch that hides what is behind it, with its silhouette moved onto the image's own edges.

This is Klein and Drummond's occlusion refinement. A pose is the best fit to all edges at once, so each occluding edge
is searched for again by itself, and then fades over the width of the image's blur there.
"""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache

import cv2
import numpy as np

from card_tracker.features.image import edges
from card_tracker.features.image.window import light_table, sample
from card_tracker.geometry.box import Box
from card_tracker.geometry.camera import Camera
from card_tracker.rendering.batches import Batch, longest_edge, project
from card_tracker.rendering.models import extent
from card_tracker.rendering.parts import Part, edge_keys, weld
from card_tracker.targets.base import Target
from card_tracker.tracker import Track

LAYER_BLUR = 0.5  # pixels: all that is virtual is softened by about as much as a sharp lens would
LIGHT = light_table(2.2)
_SPACING, _MOST_SAMPLES = 4.0, 128  # pixels between the profiles across a silhouette, and how many
_REACH = 5  # pixels each side that an edge is looked for
_OFFSETS = np.arange(-_REACH - 2, _REACH + 3.0)
_CLEAR = (
    6.0**2
)  # squared step in 8-bit levels over two pixels at which an edge counts half; a stronger one is no better
_PRIOR = np.exp(-((_OFFSETS[2:-2] - 0.5) ** 2) / (2 * 6.0**2))  # outward, since print runs beside an outline
_ALONG, _ACROSS = 24.0, 3.0  # pixels over which profiles are of one edge
_LEAST_VOTE = 0.3  # share of an edge that must be clear, or it stays where the pose puts it
_TAP = 1.2  # pixels of blur that `edges.locate` is set for
_AGREEMENT = 0.8  # pixels from its edge's vote at which a profile counts half
_FADES = (0.3, 4.0)  # pixels each side of an edge
_CELL, _SPREAD = 4, 2.0  # pixels in a cell of the field that carries vertices along, and cells that a profile reaches


def occluder(camera: Camera, track: Track, owner: int, image: np.ndarray | None, box: Box) -> Batch | None:
    """The track's surface, refined within a box against the image if there is one."""
    surface, sides, edge_of = _surface(track.target, longest_edge(camera, track, extent(track.target)))
    batch = project(camera, track, surface, np.inf, owner)
    if batch is None:
        return None
    batch = replace(batch, is_real=True)
    if image is None or len(batch.faces) < len(surface.faces):
        return batch
    pixels = batch.pixels @ np.array([1, 1j])
    rim, normals = _silhouette(pixels, sides, edge_of)
    middles, margin = pixels[rim].mean(1), 2 * _ALONG
    is_near = (np.abs(middles.real - np.clip(middles.real, box.left, box.right)) < margin) & (
        np.abs(middles.imag - np.clip(middles.imag, box.top, box.bottom)) < margin
    )
    rim, normals = rim[is_near], normals[is_near]
    places, normals = _samples(pixels[rim], normals, camera)
    if not len(places):
        return batch
    offset, fade = _find_edges(image, places, normals)
    inner, outer = pixels + _carry(pixels, places, normals, np.array([offset - fade, offset + fade]))

    fringe = len(pixels) + np.arange(rim.size).reshape(-1, 2)
    skirt = np.concatenate([np.column_stack([rim, fringe[:, 1]]), np.column_stack([rim[:, 0], fringe])])
    moved = np.concatenate([inner, outer[rim.ravel()]])
    return replace(
        batch,
        pixels=np.column_stack([moved.real, moved.imag]),
        depths=np.concatenate([batch.depths, batch.depths[rim.ravel()]]),
        faces=np.concatenate([batch.faces, skirt]),
        colours=np.concatenate([batch.colours, np.zeros((rim.size, 4))]),
    )


@lru_cache(maxsize=256)
def _surface(target: Target, longest: float) -> tuple[Part, np.ndarray, np.ndarray]:
    """The surface; each face's sides (3m, 3) as their two ends in order and the third corner; and each side's edge."""
    vertices, faces = target.surface
    split = Part(vertices, faces, np.ones((len(vertices), 4))).split(longest)
    kept, places = weld(split.vertices)
    faces = places[split.faces]
    sides = np.concatenate([np.roll(faces, turn, axis=1) for turn in range(3)])
    sides[:, :2].sort(1)
    edge_of = np.unique(edge_keys(sides[:, 0], sides[:, 1]), return_inverse=True)[1]
    return Part(split.vertices[kept], faces, np.ones((len(kept), 4))), sides, edge_of


def _silhouette(pixels: np.ndarray, sides: np.ndarray, edge_of: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The ends (n, 2) and outward normals of the edges whose faces all lie to one side of them in the image."""
    start, end, third = pixels[sides].T
    hand = np.sign(((end - start).conj() * (third - start)).imag)
    is_rim = np.abs(np.bincount(edge_of, hand)) == np.bincount(edge_of)
    chosen = np.zeros(len(is_rim), int)
    chosen[edge_of] = np.arange(len(edge_of))
    chosen = chosen[is_rim]
    along = (end - start)[chosen]
    return sides[chosen, :2], -1j * hand[chosen] * along / np.abs(along)


def _samples(ends: np.ndarray, normals: np.ndarray, camera: Camera) -> tuple[np.ndarray, np.ndarray]:
    """Evenly spaced places in the image along edges (n, 2), and their normals."""
    passed = np.concatenate([[0], np.cumsum(np.abs(ends[:, 1] - ends[:, 0]))])
    spacing = max(_SPACING, passed[-1] / _MOST_SAMPLES)
    position = np.interp(np.arange(spacing / 2, passed[-1], spacing), passed, np.arange(len(passed)))
    edge = np.minimum(position.astype(int), len(ends) - 1)
    places = ends[edge, 0] + (position - edge) * (ends[edge, 1] - ends[edge, 0])
    is_inside = (places.real > 0) & (places.imag > 0) & (places.real < camera.width) & (places.imag < camera.height)
    return places[is_inside], normals[edge[is_inside]]


def _find_edges(image: np.ndarray, places: np.ndarray, normals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How far outward the image's edge is from each place, and half the width over which to fade."""
    apart = (places - places[:, None]) * normals[:, None].conj()
    alike = np.maximum((normals * normals[:, None].conj()).real, 0) ** 8
    kin = alike * np.exp(-((apart.imag / _ALONG) ** 2 + (apart.real / _ACROSS) ** 2) / 2)
    kin /= kin.sum(1, keepdims=True)

    colours = sample(image, places + _OFFSETS[:, None] * normals).astype(np.float32) @ edges.CHANNELS
    slopes = ((colours[2:] - colours[:-2]) ** 2).sum(2)
    middle = slopes[1:-1]
    peaks = (middle >= slopes[:-2]) * (middle >= slopes[2:]) * middle / (middle + _CLEAR)
    votes = cv2.sepFilter2D(peaks, -1, np.ones(1), np.array([0.6, 1, 0.6]), borderType=cv2.BORDER_CONSTANT) @ kin.T
    voted = _OFFSETS[2:-2][(votes * _PRIOR[:, None]).argmax(0)] * (votes.max(0) > _LEAST_VOTE)

    found = edges.locate(image, LIGHT, places + voted * normals, _TAP * normals)
    miss = _TAP * found.offset
    weight = 1 / (1 + (_TAP * found.sigma / _AGREEMENT) ** 2) / (1 + (miss / _AGREEMENT) ** 4)
    support = kin @ weight + 0.02
    offset = kin @ (weight * (voted + miss)) / support
    variance = kin @ (weight * np.clip(found.variance, 0, 4)) * _TAP**2 / support
    return offset, np.clip(np.sqrt(3 * np.maximum(variance - LAYER_BLUR**2, 0)), *_FADES)  # a ramp of that variance


def _carry(pixels: np.ndarray, places: np.ndarray, normals: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """For each row of offsets (k, samples), the shifts (k, n) of pixels that best give the offsets near them."""
    pad = 4 * _SPREAD * _CELL * (1 + 1j)
    origin = complex(places.real.min(), places.imag.min()) - pad
    cells, wanted = (places - origin) / _CELL, (pixels - origin) / _CELL
    shape = int(cells.imag.max() + 4 * _SPREAD) + 2, int(cells.real.max() + 4 * _SPREAD) + 2
    terms = np.column_stack([np.ones(len(places)), normals**2, (offsets * normals).T]).astype(np.complex64)
    grid = np.zeros((*shape, terms.shape[1]), np.complex64)
    np.add.at(grid, (np.rint(cells.imag).astype(int), np.rint(cells.real).astype(int)), terms)
    grid = cv2.GaussianBlur(grid.view(np.float32), (0, 0), _SPREAD, borderType=cv2.BORDER_CONSTANT).view(np.complex64)
    rows, columns = (
        np.clip(np.rint(v), 0, n - 1).astype(int) for v, n in zip((wanted.imag, wanted.real), shape, strict=True)
    )
    sums = grid[rows, columns].T
    count, squares, pulls = 1.02 * sums[0].real + 1e-3, sums[1], sums[2:]  # held back along an edge, and far from any
    return 2 * (count * pulls - squares * pulls.conj()) / (count**2 - np.abs(squares) ** 2)
