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
_HALVES = (10, 27)  # pixels from the middle to the side of a patch: the usual one, and one for spots that overflow it
_LEAST_FILL, _MOST_LARGE = 0.2, 16  # what overflows a patch while filling less of it is a line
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


def block_peaks(image: np.ndarray) -> np.ndarray:
    """The brightest value in each block of a BGR image."""
    rows = [image[row : len(image) // _BLOCK * _BLOCK : _BLOCK].reshape(len(image) // _BLOCK, -1) for row in range(4)]
    merged = cv2.max(cv2.max(rows[0], rows[1]), cv2.max(rows[2], rows[3]))
    return np.ascontiguousarray(cv2.dilate(merged, np.ones((1, 3 * _BLOCK), np.uint8), anchor=(0, 0))[:, :: 3 * _BLOCK])


def find_spots(image: np.ndarray, most: int, blocks: np.ndarray | None = None) -> Spots:
    """Up to `most` spots, the best first. `blocks` are the image's `block_peaks`, less any that are of no interest."""
    blocks = block_peaks(image) if blocks is None else blocks
    around = cv2.morphologyEx(blocks, cv2.MORPH_OPEN, _WIDEST)
    # The neighbours break ties, so that a saturated spot is entered at its middle.
    height = cv2.addWeighted(blocks, 128, cv2.blur(blocks, (3, 3)), 1, 0, dtype=cv2.CV_16U)
    tops = (height == cv2.dilate(height, _NEIGHBOURS)) & (cv2.subtract(blocks, around) >= _LEAST_CONTRAST)
    places = np.flatnonzero(tops)
    peak = blocks.ravel()[places].astype(float)
    places = places[np.argsort(peak * peak * (around.ravel()[places] - peak), kind="stable")[: 2 * most]]
    row, column = np.divmod(places, blocks.shape[1])
    spots = spots_near(image, (column + 1j * row) * _BLOCK + (_BLOCK - 1) / 2 * (1 + 1j), _BLOCK // 2)
    order = np.argsort(-spots.merit, kind="stable")
    return spots.take(order[spots.contrast[order] > 0][:most])


def spots_near(image: np.ndarray, pixels: np.ndarray, reach: int) -> Spots:
    """The brightest spot within `reach` pixels of each place. No spot is given twice."""
    if not len(pixels):
        return Spots(*np.zeros((5, 0)))
    patches, corner = _patches(image, pixels, reach)
    offsets = _grid(reach)[0] + (corner - pixels)[:, None]
    brightness = cv2.blur(patches, (3, 3)).reshape(len(pixels), -1) - np.abs(offsets)  # on a plateau, the nearest
    seeds = corner + _grid(reach)[0][brightness.argmax(1)]
    spots, large = _measure(image, seeds, _HALVES[0])
    if large.any() and min(image.shape[:2]) > 2 * _HALVES[1]:
        rows = np.flatnonzero(large)[:_MOST_LARGE]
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
    level = (values[rows, seed] / 2 + np.sort(values[:, border], axis=1)[:, len(border) // 3] / 2).astype(np.uint8)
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
    return spots, overflows & (core.sum(1) > _LEAST_FILL * side * side)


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
