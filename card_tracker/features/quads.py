"""Convex quadrilaterals from line segments and their intersections.

One corner must be seen, and no side need be whole: a stripe, a finger or a like colour behind may break it.
"""

from __future__ import annotations

import numpy as np

from card_tracker.features.segments import EdgeMap, Segments, find_edges, find_segments, join, neighbours
from card_tracker.geometry.lens import Lens
from card_tracker.geometry.planar import LAST, NEXT, cross, is_convex
from card_tracker.native import compiled

_SHARPEST = 0.45  # sine of a corner's angle
_SHORTEST_SIDE = 11.0  # pixels of the searched image
_MOST_CHAINS = 20_000  # bounds the work on a grid, where every line meets every other
_MOST_OPEN = 1500  # chains of three sides for which a fourth is sought
_MOST_ASPECT = 2.5  # of an outline whose missing sides are guessed
_OVERSHOOT = (2.0, 0.15)  # by which a segment may pass its corner: pixels, plus half lengths
_SHORTFALL = (3.0, 1.0, 5.0)  # or miss it: pixels, plus the lesser of half lengths of the longer and of its own
_LEAST_SEEN = 0.45  # of the sides that others are guessed from, by their lines
_LEAST_FLANK = 0.25  # of the other flank's length; a thumb hides the rest
_WHOLE_FLANK = 0.85  # of the other flank's length, from which perspective explains the difference
_FOURTH_RANGE = 0.4  # of the flanks' length: how far from their ends the fourth side may lie
_MOST_TAPER = 0.4  # sine of the angle between opposite sides
_LEAST_SPANNED = 0.12  # of each side, by its line
_LEAST_SUPPORT = 0.55  # of the perimeter, by edge pixels
_BESIDE = 3.5  # pixels outside an outline, where edges show what support is worth in this place
_CHANCE_WEIGHT = 0.4  # of support found there; wood grain and keyboards support any outline
_SIZE_WEIGHT = 0.1  # per e-fold of perimeter, since a long outline is seldom chance
_USUAL_PERIMETER = 200.0  # pixels of the searched image
_PROBES = np.linspace(0.1, 0.9, 12)


def find_quads(image: np.ndarray, scale: int, origin: complex, lens: Lens) -> tuple[np.ndarray, np.ndarray]:
    """Corner rays (n, 4), clockwise, and their merits, in an image `scale` times smaller than the lens's.

    Merit is about the share of an outline that edges support beyond chance.
    """
    edges = find_edges(image)
    focal = lens.focal / scale
    ends = lens.rays((find_segments(edges).ends() + (0.5 + 0.5j)) * scale + origin - (0.5 + 0.5j)) * focal
    segments = Segments.between(*ends)
    pairs = neighbours(segments)
    lines, line_of = join(segments, *pairs)
    turns = _turns(segments, *pairs, lines, line_of)
    three = _extend(np.column_stack(turns), *turns)
    extra, ends = _fourth_sides(lines, three)
    closed = _close(lines, np.concatenate([_extend(three, *turns), extra]))
    corners = np.concatenate([closed, ends, _parallelograms(lines, np.array(turns))])
    corners = corners[is_convex(corners)]
    directions = _directions(edges)
    support = _support(directions, corners, lens, scale, origin, _LEAST_SUPPORT)
    corners, support = corners[support >= _LEAST_SUPPORT], support[support >= _LEAST_SUPPORT]
    runs = corners[:, NEXT] - corners
    heading, perimeter = runs / np.abs(runs), np.abs(runs).sum(1)
    beside = corners + _BESIDE * (heading[:, LAST] - heading) / cross(heading[:, LAST], heading)
    chance = _support(directions, beside, lens, scale, origin, 0.0)
    return corners / focal, support - _CHANCE_WEIGHT * chance + _SIZE_WEIGHT * np.log(perimeter / _USUAL_PERIMETER)


@compiled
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
    shortfall = _SHORTFALL[0] + np.minimum(_SHORTFALL[1] * half[0], _SHORTFALL[2] * half)
    meets = ((gap > -_OVERSHOOT[0] - _OVERSHOOT[1] * half) & (gap < shortfall)).all(0)
    toward, line = (direction * np.sign(along))[:, meets], line_of[pair[:, meets]]
    arriving = 2 * line + ((toward * lines.direction[line].conj()).real < 0)
    clockwise = cross(toward[0], -toward[1]) > 0
    source, target = np.where(clockwise, arriving, arriving[::-1])
    nodes = 2 * max(len(lines.half), 1)
    return np.divmod(np.unique(source * nodes + (target ^ 1)), nodes)


@compiled
def _extend(chains: np.ndarray, source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Chains of directed lines, each continued by every turn from its last line. `source` is sorted."""
    start = np.searchsorted(source, chains[:, -1])
    count = np.searchsorted(source, chains[:, -1], side="right") - start
    count[np.cumsum(count) > _MOST_CHAINS] = 0  # lines are in order of length, so the shortest miss out
    onward = np.arange(count.sum()) + np.repeat(start - np.cumsum(count) + count, count)
    return np.column_stack([np.repeat(chains, count, axis=0), target[onward]])


@compiled
def _fourth_sides(lines: Segments, three: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Close three sides that no corner joins to a fourth: by a line across their open end, or by the ends alone."""
    line = three >> 1
    heading, centre, half = lines.direction[line] * (1 - 2 * (three & 1)), lines.centre[line], lines.half[line]
    base, flanks = heading[:, 1:2], heading[:, ::2] * [-1, 1]
    sine = cross(base, flanks).clip(_SHARPEST / 4)
    along = cross(centre[:, ::2] - centre[:, 1:2], flanks) / sine  # the two corners, from the base's middle
    corners = centre[:, 1:2] + base * along
    depths = ((centre[:, ::2] - corners) * flanks.conj()).real + half[:, ::2]
    width, depth = along[:, 1] - along[:, 0], depths.max(1)
    good = np.minimum(width, depth) > np.maximum(_SHORTEST_SIDE, np.maximum(width, depth) / _MOST_ASPECT)
    good &= (depths.min(1) > _LEAST_FLANK * depth) & (np.abs(cross(*flanks.T)) < _MOST_TAPER)
    good &= (2 * half[:, 1] > _LEAST_SEEN * width) & (2 * half[:, ::2].sum(1) > _LEAST_SEEN * depths.sum(1))
    rows = np.flatnonzero(good)[:_MOST_OPEN]
    base, flanks, corners, depths, depth = base[rows], flanks[rows], corners[rows], depths[rows], depth[rows, None]

    ends = corners + flanks * np.where(depths > _WHOLE_FLANK * depth, depths, depth)
    span = ends[:, 1:] - ends[:, :1]
    place = (lines.centre.astype(np.complex64) - ends[:, :1].astype(np.complex64)) / span.astype(np.complex64)
    reach = _FOURTH_RANGE * depth / np.abs(span)
    chain, other = np.nonzero((np.abs(place.real - 0.5) < 0.5) & (np.abs(place.imag) < reach))
    turn = lines.direction[other] * base[chain, 0].conj()
    across = np.abs(turn.imag) < _MOST_TAPER
    fourth = 2 * other[across] + (turn.real[across] > 0)
    return np.column_stack([three[rows[chain[across]]], fourth]), np.column_stack([corners, ends[:, ::-1]])


@compiled
def _parallelograms(lines: Segments, turns: np.ndarray) -> np.ndarray:
    """Complete each corner (2, n) from its two lines' far ends. A small card has too little perspective to differ."""
    line = turns >> 1
    arms, centre, half = lines.direction[line] * (1 - 2 * (turns & 1)), lines.centre[line], lines.half[line]
    arms[0] *= -1
    sine = cross(arms[1], arms[0]).clip(_SHARPEST / 4)
    corner = centre[0] + arms[0] * cross(arms[1], centre[1] - centre[0]) / sine
    length = ((centre - corner) * arms.conj()).real + half + 1  # a segment ends about a pixel short
    good = (length > np.maximum(_SHORTEST_SIDE, length[::-1] / _MOST_ASPECT)) & (2 * half > _LEAST_SEEN * length)
    back, onward = arms * length
    return np.column_stack([corner + back, corner, corner + onward, corner + back + onward])[good.all(0)]


def _distinct(chains: np.ndarray) -> np.ndarray:
    """Closed chains, each once whichever line it started from."""
    first = chains.argmin(1)[:, None]
    chains = np.take_along_axis(chains, (first + np.arange(4)) % 4, axis=1)
    return chains[np.unique(chains @ (1 << np.array([0, 15, 30, 45], np.int64)), return_index=True)[1]]


@compiled
def _close(lines: Segments, chains: np.ndarray) -> np.ndarray:
    """The corners of the chains that make a convex quadrilateral, each side of which their line partly spans."""
    chains = _distinct(chains)
    line = chains >> 1
    heading = lines.direction[line] * (1 - 2 * (chains & 1))
    sine = cross(heading, heading[:, NEXT])
    convex = (sine > _SHARPEST).all(1)
    line, heading, sine = line[convex], heading[convex], sine[convex]
    centre, half = lines.centre[line], lines.half[line]
    apart = centre[:, NEXT] - centre
    end, start = cross(apart, heading[:, NEXT]) / sine, np.roll(cross(apart, heading) / sine, 1, axis=1)
    spanned, length = np.minimum(end, half) - np.maximum(start, -half), end - start
    good = ((length > _SHORTEST_SIDE) & (spanned > _LEAST_SPANNED * length)).all(1)
    good &= spanned.sum(1) > _LEAST_SUPPORT * length.sum(1)
    return (centre + heading * end)[good]


@compiled
def _directions(edges: EdgeMap) -> np.ndarray:
    """An image with a bit for each of eight directions, set within a pixel of an edge that runs that way."""
    bits = np.zeros(edges.shape, np.uint8)
    bits.ravel()[edges.index] = np.uint8(1) << (edges.angle >> 5)
    for axis in (0, 1):
        moved, before = bits.swapaxes(0, axis), bits.copy().swapaxes(0, axis)
        moved[1:] |= before[:-1]
        moved[:-1] |= before[1:]
    return bits


@compiled
def _support(
    directions: np.ndarray, outlines: np.ndarray, lens: Lens, scale: int, origin: complex, least: float
) -> np.ndarray:
    """The share of each outline (n, 4) that lies on an edge of about its side's direction, or 0 if under `least`."""
    runs = outlines[:, NEXT] - outlines
    rays = (outlines[..., None] + runs[..., None] * _PROBES) * (scale / lens.focal)
    probes = (lens.pixels(rays) - origin + (0.5 + 0.5j)) / scale
    height, width = directions.shape
    seen = directions[np.clip(probes.imag.astype(int), 0, height - 1), np.clip(probes.real.astype(int), 0, width - 1)]
    nearest = np.floor(np.angle(runs) * (8 / np.pi) - 0.5).astype(int)
    wanted = (1 << (nearest % 8)) | (1 << ((nearest + 1) % 8))
    support = ((seen & wanted[..., None]) > 0).mean((1, 2))
    return support * (support >= least)
