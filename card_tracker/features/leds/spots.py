"""Small bright spots, to a fraction of a pixel.

Brightness is a pixel's largest channel, so an LED may have any colour. Spots are measured on pixel values and not on
light: a spot is symmetric under any tone curve, and the curve widens a saturated one's rim, which is all that it shows.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import cv2
import numpy as np

_BLOCK = 4  # pixels a side, of which the search keeps the brightest
_WIDEST = np.ones((11, 11), np.uint8)  # blocks; anything that this fits into is no spot
_LEAST_CONTRAST = 24  # pixel values above the surroundings; noise in a dim room stays below
_HALVES = (10, 30)  # pixels from the middle to the side of a patch: the usual one, and one for spots that overflow it
_LEAST_FILL, _MOST_LARGE = 0.2, 16  # what overflows a patch while filling less of it is a line or a streak
_LEAST_WHITE = 128  # pixel value; a spot that is wider than the usual patch is never dimmer
_SATURATED = 248  # pixel value; compression leaves ripples above it
_SKIRT = 0.08  # share of a spot's height that is cut off, with the noise and texture in it
_SAME = 1.5  # pixels
_NEIGHBOURS = np.ones((3, 3), np.uint8)
_NEAR = cv2.getStructuringElement(cv2.MORPH_RECT, (5, 5))


@dataclass(frozen=True, eq=False)
class Spots:
    """Columns with a row for each spot."""

    pixel: np.ndarray  # complex
    contrast: np.ndarray  # pixel values above the brightest of its surroundings; 0 where there is no spot
    peak: np.ndarray  # its brightest pixel's value
    spread: np.ndarray  # mean squared distance from its centre, in pixels
    stretch: np.ndarray  # the mean of that offset's complex square: 0 if round, and as long as `spread` for a line

    def __len__(self) -> int:
        return len(self.pixel)

    def take(self, rows: np.ndarray | slice) -> Spots:
        return Spots(*(column[rows] for column in vars(self).values()))

    @property
    def merit(self) -> np.ndarray:
        """How like an LED each is, from 0 to 1: bright, alone and round."""
        return self.peak * np.sqrt(self.contrast * (1 - np.abs(self.stretch) / self.spread) / 255**3)


def _block_peaks(image: np.ndarray) -> np.ndarray:
    """The brightest value in each block of a BGR image."""
    rows = [image[row : len(image) // _BLOCK * _BLOCK : _BLOCK].reshape(len(image) // _BLOCK, -1) for row in range(4)]
    merged = cv2.max(cv2.max(rows[0], rows[1]), cv2.max(rows[2], rows[3]))
    return np.ascontiguousarray(cv2.dilate(merged, np.ones((1, 3 * _BLOCK), np.uint8), anchor=(0, 0))[:, :: 3 * _BLOCK])


def find_spots(image: np.ndarray, most: int) -> Spots:
    """Up to `most` spots in a BGR image, the best first."""
    blocks = _block_peaks(image)
    around = cv2.morphologyEx(blocks, cv2.MORPH_OPEN, _WIDEST)
    height = cv2.threshold(blocks, _SATURATED, 0, cv2.THRESH_TRUNC)[1]
    tops = (height == cv2.dilate(height, _NEIGHBOURS)) & (cv2.subtract(blocks, around) >= _LEAST_CONTRAST)
    places = np.flatnonzero(tops)
    if not len(places):
        return spots_near(image, np.zeros(0, complex), 0)
    # A saturated spot is a plateau of many tops, and is entered at its middle.
    plateau = cv2.connectedComponents(tops.view(np.uint8))[1].ravel()[places] - 1
    peak = blocks.ravel()[places].astype(float)
    merit = peak * peak * (peak - around.ravel()[places])
    row, column, merit = (
        np.bincount(plateau, values) / np.bincount(plateau) for values in (*np.divmod(places, blocks.shape[1]), merit)
    )
    best = np.argsort(-merit, kind="stable")[: 2 * most]
    spots = spots_near(image, (column + 1j * row)[best] * _BLOCK + (_BLOCK - 1) / 2 * (1 + 1j), _BLOCK // 2)
    spots = _best(spots, most)
    if len(spots) and len(beside := _neighbours(image, spots)):
        more = spots_near(image, beside, 1)
        more = more.take(np.abs(more.pixel[:, None] - spots.pixel).min(1) > _SAME)
        spots = _best(Spots(*map(np.concatenate, zip(vars(spots).values(), vars(more).values(), strict=True))), most)
    return spots


def _best(spots: Spots, most: int) -> Spots:
    order = np.argsort(-spots.merit, kind="stable")
    return spots.take(order[spots.contrast[order] > 0][:most])


def _neighbours(image: np.ndarray, spots: Spots) -> np.ndarray:
    """The pixels of second lights, which lie so close to a spot that they share its blocks."""
    patches, corner = _patches(image, spots.pixel, _HALVES[0])
    tops = (patches * (patches == cv2.dilate(patches, _NEAR))).reshape(len(spots), -1)
    row, place = np.nonzero(tops > (spots.peak - spots.contrast / 2)[:, None])
    pixels = corner[row] + _grid(_HALVES[0])[0][place]
    apart = np.abs(pixels - spots.pixel[row]) > 2 * np.sqrt(spots.spread[row])
    return pixels[apart][np.unique(row[apart], return_index=True)[1]]


def spots_near(image: np.ndarray, pixels: np.ndarray, reach: int) -> Spots:
    """The brightest spot within `reach` pixels of each place. No spot is given twice."""
    if not len(pixels):
        return Spots(np.zeros(0, complex), *np.zeros((4, 0)))
    patches, corner = _patches(image, pixels, reach)
    offsets = _grid(reach)[0] + (corner - pixels)[:, None]
    brightness = cv2.blur(patches, (3, 3)).reshape(len(pixels), -1) - np.abs(offsets)  # on a plateau, the nearest
    seeds = corner + _grid(reach)[0][brightness.argmax(1)]
    spots, large = _measure(image, seeds, _HALVES[0])
    rows = np.flatnonzero(large)[:_MOST_LARGE]
    if len(rows) and min(image.shape[:2]) > 2 * _HALVES[1]:
        again = _measure(image, seeds[rows], _HALVES[1])[0]
        for name, column in vars(spots).items():
            column[rows] = getattr(again, name)
    same = (np.abs(spots.pixel[:, None] - spots.pixel) < _SAME) & (spots.contrast > 0)
    spots.contrast[same.argmax(1) != np.arange(len(spots))] = 0
    return spots


def _measure(image: np.ndarray, seeds: np.ndarray, half: int) -> tuple[Spots, np.ndarray]:
    """The spots that hold these pixels, and which of them are too large for the patch."""
    patches, corner = _patches(image, seeds, half)
    count, side, (_, powers, border) = len(seeds), 2 * half + 1, _grid(half)
    values, rows = patches.reshape(count, -1), np.arange(count)
    inner = seeds - corner
    seed = (inner.imag * side + inner.real).astype(int)
    edge = np.sort(values[:, border], axis=1)
    level = (values[rows, seed] / 2 + edge[:, len(border) // 3] / 2).astype(np.uint8)
    bright = values > level[:, None]
    bright[:, -side:] = False  # keeps the patches apart
    labels = cv2.connectedComponents(bright.view(np.uint8).reshape(-1, side), connectivity=8)[1].reshape(count, -1)
    core = ((labels == labels[rows, seed, None]) & bright).view(np.uint8)
    body = cv2.dilate(core.reshape(-1, side), _NEAR)
    rim = (cv2.dilate(body, _NEIGHBOURS) - body).reshape(count, -1)
    body = body.reshape(count, -1)
    overflows = (core[:, border] | core[:, border - side * (border >= side * (side - 1))]).any(1)

    # The weights reach zero inside the body, so its ragged outline does not move the centre.
    peak = (values * core).max(1).astype(np.float32)
    floor = _rim_level(values, rim)
    contrast = peak - floor
    weights = np.maximum(values * body - (floor + _SKIRT * np.abs(contrast))[:, None], 0)
    mass, x, y, xx, yy, xy = (weights @ powers).T.astype(float)
    mass = mass + 1e-9
    centre = (x + 1j * y) / mass
    spread = (xx + yy) / mass - (centre * centre.conj()).real + 1 / 6  # with a pixel's own
    stretch = (xx - yy + 2j * xy) / mass - centre * centre
    contrast = np.where(overflows | (contrast < _LEAST_CONTRAST), 0.0, contrast)
    spots = Spots(corner + half * (1 + 1j) + centre, contrast, peak.astype(float), spread, stretch)
    is_flat = values[rows, seed] < level + _LEAST_CONTRAST / 2  # the patch may lie wholly inside a spot
    fills = (overflows | (contrast == 0)) & (core.sum(1) > _LEAST_FILL * side * side)
    is_streak = overflows & (edge[:, len(border) * 3 // 4] < level - _LEAST_CONTRAST / 2)  # with dark on both sides
    return spots, fills | is_streak | (is_flat & (level > _LEAST_WHITE))


def _rim_level(values: np.ndarray, rim: np.ndarray) -> np.ndarray:
    """The brightest of the surroundings, unless that is a neighbour which touches only a little of the rim."""
    around, count = (values * rim).astype(np.float32), rim.sum(1, dtype=np.float32) + np.float32(1e-6)
    return np.minimum(around.max(1), around.sum(1) / count + _LEAST_CONTRAST)


def _patches(image: np.ndarray, pixels: np.ndarray, half: int) -> tuple[np.ndarray, np.ndarray]:
    """The brightness of squares around pixels, one below the other, and the top left pixel of each."""
    (height, width, _), side = image.shape, 2 * half + 1
    left = np.minimum(np.maximum(pixels.real + (0.5 - half), 0), width - side).astype(int)
    top = np.minimum(np.maximum(pixels.imag + (0.5 - half), 0), height - side).astype(int)
    shape = (height - side + 1, width - side + 1, side, 3 * side)
    windows = np.ndarray(shape, np.uint8, image.data, strides=(3 * width, 3, 3 * width, 1))
    blue, green, red = cv2.split(windows[top, left].reshape(-1, side, 3))
    return cv2.max(cv2.max(blue, green), red), left + 1j * top


@cache
def _grid(half: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A patch's pixels from its corner, their powers (n, 6) about its middle, and the indices of its border."""
    y, x = np.mgrid[-half : half + 1, -half : half + 1].reshape(2, -1)
    powers = np.stack([np.ones(len(x)), x, y, x * x, y * y, x * y], axis=1).astype(np.float32)
    return x + half + 1j * (y + half), powers, np.flatnonzero(np.maximum(np.abs(x), np.abs(y)) == half)
