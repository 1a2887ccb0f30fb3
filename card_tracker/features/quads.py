"""Convex quadrilaterals from line segments and their intersections.

Three corners must be seen, and no side need be whole: a stripe, a finger or a like colour behind may break it.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from card_tracker.features.segments import EdgeMap, Segments, find_edges, find_segments, join, neighbours
from card_tracker.geometry.lens import Lens
from card_tracker.geometry.planar import cross

_SHARPEST = 0.45  # sine of a corner's angle
_SHORTEST_SIDE = 11.0  # pixels of the searched image
_MOST_CHAINS = 20_000
_LEAST_SPANNED = 0.35  # of each side, by its line
_LEAST_SUPPORT = 0.55  # of the perimeter, by edge pixels
_PROBES = np.linspace(0.1, 0.9, 12)
_NEXT = [1, 2, 3, 0]


def find_quads(image: np.ndarray, scale: int, origin: complex, lens: Lens) -> tuple[np.ndarray, np.ndarray]:
    """Corner rays (n, 4), clockwise, and each one's edge support, in an image `scale` times smaller than the lens's."""
    edges = find_edges(image)
    focal = lens.focal / scale
    ends = lens.rays((find_segments(edges).ends() + (0.5 + 0.5j)) * scale + origin - (0.5 + 0.5j)) * focal
    segments = Segments.between(*ends)
    pairs = neighbours(segments)
    lines, line_of = join(segments, *pairs)
    corners = _close(lines, _chains(*_turns(segments, *pairs, lines, line_of)))
    support = _support(edges, corners, lambda points: (lens.pixels(points / focal) - origin + (0.5 + 0.5j)) / scale)
    kept = support >= _LEAST_SUPPORT
    return corners[kept] / focal, support[kept]


def _turns(
    segments: Segments, first: np.ndarray, second: np.ndarray, lines: Segments, line_of: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each corner as a clockwise turn from one directed line, 2 * line + reversed, onto another."""
    sine = cross(segments.direction[first], segments.direction[second])
    steep = np.flatnonzero(np.abs(sine) > _SHARPEST)
    pair, sine = np.array([first[steep], second[steep]]), sine[steep]
    direction, half = segments.direction[pair], segments.half[pair]
    along = cross(segments.centre[pair[1]] - segments.centre[pair[0]], direction[::-1]) / sine
    gap = np.abs(along) - half
    meets = ((gap > -2 - 0.15 * half) & (gap < 3 + np.minimum(0.7 * half[0], 3.5 * half))).all(0)
    toward, line = (direction * np.sign(along))[:, meets], line_of[pair[:, meets]]
    arriving = 2 * line + ((toward * lines.direction[line].conj()).real < 0)
    clockwise = cross(toward[0], -toward[1]) > 0
    source, target = np.where(clockwise, arriving, arriving[::-1])
    nodes = 2 * max(len(lines.half), 1)
    return np.divmod(np.unique(source * nodes + (target ^ 1)), nodes)


def _chains(source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Every run of three turns, as four directed lines (n, 4). `source` is sorted."""
    chains = np.column_stack([source, target])
    for _ in range(2):
        start = np.searchsorted(source, chains[:, -1])
        count = np.searchsorted(source, chains[:, -1], side="right") - start
        count[np.cumsum(count) > _MOST_CHAINS] = 0  # lines are in order of length, so the shortest miss out
        onward = np.arange(count.sum()) + np.repeat(start - np.cumsum(count) + count, count)
        chains = np.column_stack([np.repeat(chains, count, axis=0), target[onward]])
    first = chains.argmin(1)[:, None]
    chains = np.take_along_axis(chains, (first + np.arange(4)) % 4, axis=1)
    return chains[np.unique(chains @ (1 << np.array([0, 15, 30, 45], np.int64)), return_index=True)[1]]


def _close(lines: Segments, chains: np.ndarray) -> np.ndarray:
    """The corners of the chains that make a convex quadrilateral, each side of which their line partly spans."""
    line = chains >> 1
    heading = lines.direction[line] * (1 - 2 * (chains & 1))
    sine = cross(heading, heading[:, _NEXT])
    convex = (sine > _SHARPEST).all(1)
    line, heading, sine = line[convex], heading[convex], sine[convex]
    centre, half = lines.centre[line], lines.half[line]
    apart = centre[:, _NEXT] - centre
    end, start = cross(apart, heading[:, _NEXT]) / sine, np.roll(cross(apart, heading) / sine, 1, axis=1)
    spanned, length = np.minimum(end, half) - np.maximum(start, -half), end - start
    good = ((length > _SHORTEST_SIDE) & (spanned > _LEAST_SPANNED * length)).all(1)
    good &= spanned.sum(1) > _LEAST_SUPPORT * length.sum(1)
    return (centre + heading * end)[good]


def _support(edges: EdgeMap, corners: np.ndarray, to_pixels: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """The share of each outline that lies within a pixel of an edge of about its own direction."""
    bits = np.zeros(edges.shape, np.uint8)
    bits.ravel()[edges.index] = np.uint8(1) << (edges.angle >> 5)
    for axis in (0, 1):
        moved, before = bits.swapaxes(0, axis), bits.copy().swapaxes(0, axis)
        moved[1:] |= before[:-1]
        moved[:-1] |= before[1:]
    runs = corners[:, _NEXT] - corners
    probes = to_pixels((corners[..., None] + runs[..., None] * _PROBES).astype(np.complex64))
    height, width = edges.shape
    seen = bits[np.clip(probes.imag.astype(int), 0, height - 1), np.clip(probes.real.astype(int), 0, width - 1)]
    nearest = np.floor(np.angle(runs) * (8 / np.pi) - 0.5).astype(int)
    wanted = (1 << (nearest % 8)) | (1 << ((nearest + 1) % 8))
    return ((seen & wanted[..., None]) > 0).mean((1, 2))
