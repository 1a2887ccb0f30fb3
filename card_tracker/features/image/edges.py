"""Locates one colour edge in each of many short profiles, to a fraction of a tap.

Taps are spaced by the edge's expected blur, so that one fixed set of linear filters serves sharp, defocused and
streaked edges alike. The filter for position is symmetric, so any symmetric blur or sharpening leaves it unbiased.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from card_tracker.features.image.window import LUMA, light_at
from card_tracker.native import compiled

_HALF = 4  # taps each side of an edge that locate it
_DENSITY = 1.5  # taps per blur
REACH = 5  # taps each side of the expected place where an edge is looked for
TAPS = np.arange(-_HALF - REACH, _HALF + REACH + 1, dtype=np.float32) / np.float32(_DENSITY)
# BGR to luminance and two colour differences. Cameras and codecs blur colour, so it counts for less.
CHANNELS = np.array([LUMA, 0.3 * ([1, 0, 0] - LUMA), 0.4 * ([0, 0, 1] - LUMA)], np.float32).T.copy()
_NOISE = 0.008  # the least to assume, over the square root of the light: a good webcam's
_DARKEST = 0.01  # light below which the noise no longer falls
_CLEAR = 30.0  # squared slope over the noise's variance at which an edge counts half
CLEAR_EDGE = 0.7  # blurs of sigma, beyond which an edge is no evidence
_CLUTTER_GAIN, _NOISE_GAIN = 2.5, 4.0  # variance of the shift per unit of what is unexplained, and of noise
_NEIGHBOURS = np.array([-3.0, 3.0])  # blurs away: where the filters expect, and ignore, other edges
_CLUTTER = 10.0  # a neighbouring edge's typical height over the noise's


def _filters() -> np.ndarray:
    """Rows that take 2 _HALF + 1 taps to level, height, shift, spread, skew, and what those leave unexplained."""
    t = np.arange(-_HALF, _HALF + 1.0) / _DENSITY
    step = np.vectorize(lambda x: math.erf(x / math.sqrt(2)) / 2)
    bell = np.exp(-t * t / 2) / math.sqrt(2 * math.pi)
    shapes = np.array([np.ones_like(t), step(t), -bell, -t * bell / 2]).T
    neighbours = step(t[:, None] - _NEIGHBOURS)
    precision = np.linalg.inv(np.eye(len(t)) + _CLUTTER**2 * neighbours @ neighbours.T)
    fit = np.linalg.solve(shapes.T @ precision @ shapes, shapes.T @ precision)
    leftover = np.linalg.svd(np.column_stack([shapes, (t * t - 1) * bell]))[0][:, 5:].T
    return np.vstack([fit, leftover]).astype(np.float32)


_FILTERS = _filters()
_PLACES = np.arange(-REACH - 1, REACH + 2)
_APART = TAPS - _PLACES[:, None] / _DENSITY
_SLOPES = (_APART * np.exp(-_APART * _APART / 1.2) / 1.1).astype(np.float32)
_NEARNESS = np.exp(-(_PLACES[1:-1] ** 2) / 14.0).astype(np.float32)


class Edges(NamedTuple):
    """One entry per profile. Lengths are in taps, and colours are luminance and two differences."""

    offset: np.ndarray  # from the middle tap
    sigma: np.ndarray  # of the offset, from noise and clutter; infinite where there is no edge
    variance: np.ndarray  # of the blur; 1 if it is as expected
    inside: np.ndarray  # (..., 3) the colour on the side of the first taps
    contrast: np.ndarray  # (..., 3) outside minus inside
    lasting: np.ndarray  # share of the contrast left between the profile's ends; a thin line leaves none


def locate(image: np.ndarray, light: np.ndarray, feet: np.ndarray, strides: np.ndarray) -> Edges:
    """Find the edge nearest the middle of each profile, whose pixels are `feet + strides * TAPS`."""
    return Edges(*_locate(image, light, feet, strides))


@compiled
def _locate(
    image: np.ndarray,
    light: np.ndarray,
    feet: np.ndarray,
    strides: np.ndarray,
    tables: tuple[np.ndarray, ...] = (TAPS, CHANNELS, _SLOPES, _NEARNESS, _FILTERS),
    numbers: tuple[float, ...] = (_DENSITY, _NOISE, _DARKEST, _CLEAR, _CLUTTER_GAIN, _NOISE_GAIN),
) -> tuple[np.ndarray, ...]:
    places, channels, slopes, nearness, filters = tables
    density, noise, darkest, clear, clutter_gain, noise_gain = numbers
    pixels = feet.astype(np.complex64)[..., None] + strides.astype(np.complex64)[..., None] * places
    taps = light_at(image, light, pixels) @ channels
    floor = noise**2 * (taps[..., len(places) // 2, 0] + darkest)

    strength = ((slopes @ taps) ** 2).sum(-1)
    middle = strength[..., 1:-1]
    # Any clear edge will do, and the nearest wins: a card's stripe is stronger than its outline.
    is_peak = (middle >= strength[..., :-2]) & (middle >= strength[..., 2:])
    merit = is_peak * nearness * middle / (middle + clear * floor[..., None])
    place = merit.argmax(-1)

    parts = filters @ np.take_along_axis(taps, (place[..., None] + np.arange(filters.shape[1]))[..., None], -2)
    level, contrast = parts[..., 0, :], parts[..., 1, :]
    along = (parts[..., 1:, :] @ contrast[..., None])[..., 0]
    power = along[..., 0] + 1e-12
    shift, leftover = along[..., 1] / power, (along[..., 3:] ** 2).sum(-1) / power
    sigma = np.sqrt((clutter_gain * leftover + noise_gain * floor) / power)
    sigma[(np.abs(shift) > 1.0) | ~merit.any(-1)] = np.inf
    offset, variance = (place - len(nearness) // 2) / density + shift, 1 + along[..., 2] / power - shift * shift
    lasting = ((taps[..., -1, :] - taps[..., 0, :]) * contrast).sum(-1) / power
    return tuple(each.astype(float) for each in (offset, sigma, variance, level - contrast / 2, contrast, lasting))
