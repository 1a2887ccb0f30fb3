"""The pixel work on spots, in small squares of a BGR image.

Brightness is a pixel's largest channel, so an LED may have any colour. Spots are measured on pixel values and not on
light: a spot is symmetric under any tone curve, and the curve widens a saturated one's rim, which is all that it shows.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import cv2
import numpy as np

from card_tracker.features.parts import Columns
from card_tracker.native import compiled

BLOCK = 4  # pixels a side, of which the search keeps the brightest
LEAST_CONTRAST = 24  # pixel values above the surroundings; noise in a dim room stays below
_LEAST_FILL = 0.2  # what overflows a patch while filling less of it is a line or a streak
_LEAST_WHITE = 128  # pixel value; a spot that is wider than the usual patch is never dimmer
_SKIRT = 0.08  # share of a spot's height that is cut off, with the noise and texture in it
_GROWTH = 2  # pixels from a spot's bright core to the end of its body; the next ring is its rim


@dataclass(frozen=True, eq=False)
class Spots(Columns):
    """Columns with a row for each spot."""

    pixel: np.ndarray  # complex
    contrast: np.ndarray  # pixel values above the brightest of its surroundings; 0 where there is no spot
    peak: np.ndarray  # its brightest pixel's value
    spread: np.ndarray  # mean squared distance from its centre, in pixels
    stretch: np.ndarray  # the mean of that offset's complex square: 0 if round, and as long as `spread` for a line

    def __len__(self) -> int:
        return len(self.pixel)

    @property
    def merit(self) -> np.ndarray:
        """How like an LED each is, from 0 to 1: bright, alone and round."""
        return self.peak * np.sqrt(self.contrast * (1 - np.abs(self.stretch) / self.spread) / 255**3)


@compiled
def block_peaks(image: np.ndarray, block: int = BLOCK) -> np.ndarray:
    """The brightest value in each whole block."""
    height, width = len(image) // block, image.shape[1] // block
    rows = image[: height * block].reshape(height, block, -1).max(1)
    widened = cv2.dilate(rows, np.ones((1, 3 * block), np.uint8), anchor=(0, 0))
    return np.ascontiguousarray(widened[:, :: 3 * block][:, :width])


@compiled
def brightest(image: np.ndarray, pixels: np.ndarray, reach: int) -> np.ndarray:
    """The middle of the brightest 3x3 pixels within `reach` of each place. On a plateau, the nearest."""
    patches, corner = _patches(image, pixels, reach + 1)
    sums = cv2.boxFilter(patches.reshape(-1, 2 * reach + 3), cv2.CV_16U, (3, 3), normalize=False).reshape(patches.shape)
    places = _grid(reach)[0] + (corner + 1 + 1j)[:, None]
    offsets = places - pixels[:, None]
    scores = sums[:, 1:-1, 1:-1].reshape(places.shape) / 9 - np.sqrt(offsets.real**2 + offsets.imag**2)
    return places[np.arange(len(places)), scores.argmax(1)]


def measure(image: np.ndarray, seeds: np.ndarray, half: int) -> tuple[Spots, np.ndarray]:
    """The spots that hold these whole pixels, and which of them may be too large for the patch."""
    *columns, is_large = _measure(image, seeds, half)
    return Spots(*columns), is_large


@compiled
def _measure(
    image: np.ndarray,
    seeds: np.ndarray,
    half: int,
    numbers: tuple[int, float, int, float, int] = (LEAST_CONTRAST, _LEAST_FILL, _LEAST_WHITE, _SKIRT, _GROWTH),
) -> tuple[np.ndarray, ...]:
    least_contrast, least_fill, least_white, skirt, growth = numbers
    patches, corner = _patches(image, seeds, half)
    count, side, (_, powers, border) = len(seeds), 2 * half + 1, _grid(half)
    values, rows, inner = patches.reshape(count, -1), np.arange(count), seeds - corner
    seed, edge = (inner.imag * side + inner.real).astype(int), np.sort(values[:, border], axis=1)
    level = (values[rows, seed].astype(int) + edge[:, len(border) // 3]) // 2
    bright = _stacked(patches > level[:, None, None], growth + 1)
    labels = cv2.connectedComponents(bright, connectivity=8)[1].reshape(count, -1)
    core = (labels == labels[rows, seed, None]).reshape(bright.shape) & bright
    core, body, outer = (
        cv2.dilate(core, np.ones((2 * reach + 1,) * 2, np.uint8)).reshape(count, -1)[:, : side * side]
        for reach in (0, growth, growth + 1)
    )

    # The floor is the brightest of the rim, unless that is a neighbour which touches only a little of it.
    around = values * (outer - body)
    floor = np.minimum(around.max(1), around.sum(1) / np.maximum((outer - body).sum(1), 1) + least_contrast)
    peak = (values * core).max(1).astype(float)
    contrast = peak - floor
    # The weights reach zero inside the body, so its ragged outline does not move the centre.
    moments = np.maximum(values * body - (floor + skirt * np.abs(contrast))[:, None], 0) @ powers
    x, y, xx, yy, xy = moments[:, 1:].T / (moments[:, 0] + 1e-9)
    centre = x + 1j * y
    spread, stretch = xx + yy - x * x - y * y + 1 / 6, xx - yy + 2j * xy - centre * centre  # 1/6 is a pixel's own

    overflows = core[:, border].any(1)
    contrast[overflows | (contrast < least_contrast)] = 0
    fills = (contrast == 0) & (core.sum(1) > least_fill * side * side)
    is_streak = overflows & (edge[:, len(border) * 3 // 4] < level - least_contrast / 2)  # with dark on both sides
    is_inside = (values[rows, seed] < level + least_contrast / 2) & (level > least_white)
    return corner + half * (1 + 1j) + centre, contrast, peak, spread, stretch, fills | is_streak | is_inside


def second_lights(image: np.ndarray, spots: Spots, half: int) -> np.ndarray:
    """The pixels of other lights that lie within `half` of spots, one for each at most."""
    patches, corner = _patches(image, spots.pixel, half)
    stack = patches.reshape(-1, 2 * half + 1)
    tops = (stack * (stack == cv2.dilate(stack, np.ones((5, 5), np.uint8)))).reshape(len(spots), -1)
    row, place = np.nonzero(tops > (spots.peak - spots.contrast / 2).astype(np.uint8)[:, None])
    pixels = corner[row] + _grid(half)[0][place]
    apart = np.abs(pixels - spots.pixel[row]) > 2 * np.sqrt(spots.spread[row])
    return pixels[apart][np.diff(row[apart], prepend=-1) > 0]


def _stacked(masks: np.ndarray, gap: int) -> np.ndarray:
    """Masks (n, side, side) as one image, with enough empty rows below each to keep them apart."""
    stack = np.zeros((len(masks), masks.shape[1] + gap, masks.shape[2]), np.uint8)
    stack[:, : masks.shape[1]] = masks
    return stack.reshape(-1, masks.shape[2])


def _patches(image: np.ndarray, pixels: np.ndarray, half: int) -> tuple[np.ndarray, np.ndarray]:
    """The brightness (n, side, side) of squares around pixels, moved into the image, and the top left pixel of each."""
    (height, width, _), side = image.shape, 2 * half + 1
    left = np.minimum(np.maximum(pixels.real + (0.5 - half), 0), width - side).astype(int)
    top = np.minimum(np.maximum(pixels.imag + (0.5 - half), 0), height - side).astype(int)
    shape = (height - side + 1, width - side + 1, side, 3 * side)
    windows = np.ndarray(shape, np.uint8, image.data, strides=(3 * width, 3, 3 * width, 1))
    blue, green, red = cv2.split(windows[top, left].reshape(-1, side, 3))
    return cv2.max(cv2.max(blue, green), red).reshape(-1, side, side), left + 1j * top


@cache
def _grid(half: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A patch's pixels from its corner, their powers (n, 6) about its middle, and the indices of its border."""
    y, x = np.mgrid[-half : half + 1, -half : half + 1].reshape(2, -1)
    powers = np.stack([np.ones(len(x)), x, y, x * x, y * y, x * y], axis=1)
    return x + half + 1j * (y + half), powers, np.flatnonzero(np.maximum(np.abs(x), np.abs(y)) == half)
