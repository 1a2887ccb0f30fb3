"""Small bright spots, to a fraction of a pixel."""

from __future__ import annotations

import cv2
import numpy as np

from card_tracker.features.image.window import dilated
from card_tracker.features.lights.patches import (
    BLOCK,
    LEAST_CONTRAST,
    Spots,
    block_peaks,
    brightest,
    measure,
    second_lights,
)

_WIDEST = np.ones((11, 11), np.uint8)  # blocks; anything that this fits into is no spot
_HALF, _LARGE_HALF = 10, 30  # pixels from the middle to the side of a patch, and of one for spots that overflow it
_MOST_LARGE = 16
_SATURATED = 248  # pixel value; compression leaves ripples above it
_SAME = 1.5  # pixels


def find_spots(image: np.ndarray, most: int) -> Spots:
    """Up to `most` spots in a BGR image, the best first."""
    spots = _best(spots_near(image, _tops(block_peaks(image))[: 2 * most], BLOCK // 2), most)
    if len(spots) and len(beside := second_lights(image, spots, _HALF)):  # so close that they share its blocks
        more = spots_near(image, beside, 1)
        more = more.take(np.abs(more.pixel[:, None] - spots.pixel).min(1) > _SAME)
        spots = _best(Spots.join([spots, more]), most)
    return spots


def spots_near(image: np.ndarray, pixels: np.ndarray, reach: int) -> Spots:
    """The brightest spot within `reach` pixels of each place. No spot is given twice."""
    if not len(pixels):
        return Spots(np.zeros(0, complex), *np.zeros((4, 0)))
    seeds = brightest(image, pixels, reach)
    spots, large = measure(image, seeds, _HALF)
    if large.any() and min(image.shape[:2]) > 2 * _LARGE_HALF:
        rows = np.flatnonzero(large)
        rows = rows[_is_first(np.abs(spots.pixel[rows, None] - spots.pixel[rows]) < _HALF)][:_MOST_LARGE]
        spots.put(rows, measure(image, seeds[rows], _LARGE_HALF)[0])
    spots.contrast[~_is_first((np.abs(spots.pixel[:, None] - spots.pixel) < _SAME) & (spots.contrast > 0))] = 0
    return spots


def _tops(blocks: np.ndarray) -> np.ndarray:
    """The pixels at the middle of blocks that stand above their surroundings, the brightest and loneliest first."""
    above = cv2.morphologyEx(blocks, cv2.MORPH_TOPHAT, _WIDEST)
    height = cv2.threshold(blocks, _SATURATED, 0, cv2.THRESH_TRUNC)[1]
    tops = (height == dilated(height)) & (above >= LEAST_CONTRAST)
    places = np.flatnonzero(tops)
    # A saturated spot is a plateau of many tops, and is entered at its middle.
    plateau = cv2.connectedComponents(tops.view(np.uint8))[1].ravel()[places] - 1
    merit, sizes = blocks.ravel()[places].astype(float) ** 2 * above.ravel()[places], np.bincount(plateau)
    row, column, merit = (np.bincount(plateau, part) / sizes for part in (*np.divmod(places, blocks.shape[1]), merit))
    return (column + 1j * row)[np.argsort(-merit, kind="stable")] * BLOCK + (BLOCK - 1) / 2 * (1 + 1j)


def _is_first(same: np.ndarray) -> np.ndarray:
    """For each thing, whether it is the first of those (n, n) that are the same as it."""
    return same.argmax(1) == np.arange(len(same))


def _best(spots: Spots, most: int) -> Spots:
    order = np.argsort(-spots.merit, kind="stable")
    return spots.take(order[spots.contrast[order] > 0][:most])
