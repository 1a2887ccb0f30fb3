"""Straight line segments of a colour image, and the lines that they join up to."""

from __future__ import annotations

from dataclasses import dataclass

import cv2
import numpy as np

from card_tracker.geometry.planar import cross
from card_tracker.native import compiled

_BINS = 4  # of orientation; each is used twice, half a bin apart, so that no line lies on a boundary in both
_SHORTEST = 5  # pixels
_MOST_SEGMENTS = 1200  # pairing them is quadratic
_RANKS_PER_PIXEL = 1e5  # lengths are ranked this finely, and then by place, so that rounding decides no order
_MOST_WOBBLE = 0.85  # pixels rms from straight
_MOST_BOW = 0.008  # more of it per pixel of half length, for bent cards and lenses
_LEAST_GRADIENT = 12.0  # of a 3x3 Sobel: a step of about four grey levels
_OVER_NOISE = 3.0  # times the gradient that the image's smoothest part stays under
_SMOOTH_SHARE = 0.2  # of the image: that part
_PROBE_EVERY = 8  # pixels between the gradients that are sampled to find it
_MOST_THRESHOLD = 5 * _LEAST_GRADIENT  # an image with no smooth part is textured, not noisy
_HYSTERESIS = 1.8  # Canny's high threshold over his low one
_MOST_TURN = 22  # 256ths of a half turn between a pixel's edge and its segment
_REACH = (1.8, 1.5, 5.0)  # between neighbours' centres: half lengths of the longer and of the shorter, plus pixels
_MOST_BEND = 0.05  # sine of the angle between two parts of one line, beyond what their ends' error explains
_END_ERROR = 0.9  # pixels across a segment
_MOST_DRIFT = 0.3  # pixels across a segment per half length by which it is extended
_MOST_OVERLAP = 4.0  # pixels; segments that overlap more lie side by side
_NEIGHBOURS = np.ones((3, 3), np.uint8)


@dataclass(frozen=True, eq=False)
class Segments:
    """Complex centres, unit directions and half lengths, in pixels."""

    centre: np.ndarray
    direction: np.ndarray
    half: np.ndarray

    @classmethod
    def between(cls, start: np.ndarray, end: np.ndarray) -> Segments:
        half = np.abs(end - start) / 2 + 1e-9
        return cls((start + end) / 2, (end - start) / (2 * half), half)

    def ends(self) -> np.ndarray:
        """Both ends, (2, n)."""
        return self.centre + np.array([[-1], [1]]) * self.half * self.direction


@dataclass(frozen=True, eq=False)
class EdgeMap:
    """Edge pixels, as flat indices, and the direction of each edge as a doubled angle in 256ths of a turn."""

    shape: tuple[int, int]
    index: np.ndarray
    angle: np.ndarray


def find_edges(image: np.ndarray) -> EdgeMap:
    """Canny's edges in whichever channel is strongest, down to just above this image's noise."""
    return EdgeMap(image.shape[:2], *_edge_pixels(image))


@compiled
def _edge_pixels(image: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    blue, green, red = cv2.split(image)
    dx, dy = cv2.spatialGradient(green)
    strength = np.abs(dx) + np.abs(dy)
    probe = strength[::_PROBE_EVERY, ::_PROBE_EVERY].copy()
    for channel in (red, blue):
        other_dx, other_dy = cv2.spatialGradient(channel)
        other = np.abs(other_dx) + np.abs(other_dy)
        other -= other >> 2  # cameras blur red and blue, so they must be clearly stronger
        stronger = (other > strength).view(np.uint8)
        cv2.copyTo(other_dx, stronger, dx)
        cv2.copyTo(other_dy, stronger, dy)
        np.maximum(strength, other, out=strength)
    rank = int(probe.size * _SMOOTH_SHARE)
    noise = float(np.partition(probe, rank, axis=None)[rank])
    low = min(max(_LEAST_GRADIENT, _OVER_NOISE * noise), _MOST_THRESHOLD)
    index = np.flatnonzero(cv2.Canny(dx, dy, low, _HYSTERESIS * low, L2gradient=True) > 0)
    x, y = (part.ravel()[index].astype(float) for part in (dx, dy))
    doubled = np.arctan2(-2 * x * y, y * y - x * x)
    return index, (doubled * (128 / np.pi) + 256.5).astype(np.int16).astype(np.uint8)


@compiled
def find_segments(edges: EdgeMap) -> Segments:
    """Group touching edge pixels of one orientation, whichever side is brighter (after Burns, Hanson and Riseman)."""
    first, second = (_groups(edges, edges.angle + np.uint8(turn)) for turn in (0, 128 // _BINS))
    second = np.where(second, second + first.max(initial=0), 0)
    sizes = np.bincount(np.concatenate([first, second, [0]]))
    sizes[0] = 0
    # Each pixel votes for the larger of its two groups.
    votes = np.bincount(np.where(sizes[first] >= sizes[second], first, second), minlength=len(sizes))
    kept = (sizes >= _SHORTEST) & (2 * votes > sizes)
    labels, index = np.concatenate([first, second]), np.concatenate([edges.index, edges.index])
    members = np.flatnonzero(kept[labels])
    labels, size = (np.cumsum(kept) - 1)[labels[members]], sizes[kept]
    y, x = (part.astype(float) for part in np.divmod(index[members], edges.shape[1]))
    # A group may run on around a rounded corner, or onto a line that it touches: keep to its own direction.
    angle = np.concatenate([edges.angle, edges.angle + np.uint8(128 // _BINS)])[members] % (256 // _BINS)
    along = np.abs(angle - (np.bincount(labels, angle, len(size)) / size)[labels]) < _MOST_TURN
    labels, x, y = labels[along], x[along], y[along]
    size = np.maximum(np.bincount(labels, minlength=len(size)), 1)
    mx, my, xx, yy, xy = (np.bincount(labels, part, len(size)) / size for part in (x, y, x * x, y * y, x * y))
    xx, yy, xy = xx - mx * mx, yy - my * my, xy - mx * my
    oval = (xx - yy) / 2 + 1j * xy
    half, wobble = np.sqrt(3 * ((xx + yy) / 2 + np.abs(oval))), (xx + yy) / 2 - np.abs(oval)
    straight = np.flatnonzero((wobble < (_MOST_WOBBLE + _MOST_BOW * half) ** 2) & (2 * half >= _SHORTEST - 1))
    order = np.lexsort((mx[straight], my[straight], -np.rint(half[straight] * _RANKS_PER_PIXEL)))
    best = straight[order[:_MOST_SEGMENTS]]
    return Segments((mx + 1j * my)[best], np.exp(0.5j * np.angle(oval[best])), half[best])


def _groups(edges: EdgeMap, angle: np.ndarray) -> np.ndarray:
    """A label for each edge pixel, or 0 for one that is dropped to part two orientations."""
    bins = angle // (256 // _BINS) + 1
    picture = np.zeros(edges.shape, np.uint8)
    picture.ravel()[edges.index] = bins
    picture.ravel()[edges.index] = cv2.dilate(picture, _NEIGHBOURS).ravel()[edges.index] == bins
    return cv2.connectedComponents(picture)[1].ravel()[edges.index]


@compiled
def neighbours(segments: Segments) -> tuple[np.ndarray, np.ndarray]:
    """The pairs of segments near enough to share a line or a corner. The first of each is the longer."""
    x, y, half = (part.astype(np.float32) for part in (segments.centre.real, segments.centre.imag, segments.half))
    reach = (_REACH[0] * half + _REACH[2])[:, None] + _REACH[1] * half
    first, second = np.divmod(
        np.flatnonzero((x - x[:, None]) ** 2 + (y - y[:, None]) ** 2 < reach * reach), max(len(x), 1)
    )
    return first[first < second], second[first < second]


@compiled
def join(segments: Segments, first: np.ndarray, second: np.ndarray) -> tuple[Segments, np.ndarray]:
    """Merge segments that continue each other. Returns the lines, and the line that each segment belongs to."""
    centre, direction, half = segments.centre, segments.direction, segments.half
    apart = (centre[second] - centre[first]) * direction[first].conj()
    bend = np.abs(cross(direction[first], direction[second]))
    aligned = bend < _MOST_BEND + _END_ERROR / half[second]
    aligned &= np.abs(apart.imag) < _END_ERROR + _MOST_DRIFT * np.abs(apart.real) / half[first]
    aligned &= np.abs(apart.real) > half[first] + half[second] - _MOST_OVERLAP
    root = np.arange(len(half))
    root[second[aligned][::-1]] = first[aligned][::-1]  # written last, the longest partner wins
    while (root != root[root]).any():
        root = root[root]
    roots, line = np.unique(root, return_inverse=True)

    def total(values: np.ndarray) -> np.ndarray:
        return np.bincount(line, half * values.real, len(roots)) + 1j * np.bincount(
            line, half * values.imag, len(roots)
        )

    middle = total(centre) / np.bincount(line, half, len(roots))
    heading = np.exp(0.5j * np.angle(total((centre - middle[line]) ** 2 + (half * direction) ** 2 / 3)))
    along = ((centre - middle[line]) * heading[line].conj()).real
    start, end = np.zeros(len(roots)), np.zeros(len(roots))
    np.minimum.at(start, line, along - half)
    np.maximum.at(end, line, along + half)
    return Segments(middle + heading * (start + end) / 2, heading, (end - start) / 2), line
