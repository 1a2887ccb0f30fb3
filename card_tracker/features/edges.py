"""Locates one colour edge in each of many short profiles, to a fraction of a tap.

Taps are spaced by the edge's expected blur, so that one fixed set of linear filters serves sharp, defocused and
smeared edges alike. The filter for position is symmetric, so any symmetric blur or sharpening leaves it unbiased.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

_HALF = 4  # taps each side of an edge that locate it
_DENSITY = 1.5  # taps per blur
REACH = 5  # taps each side of the expected place where an edge is looked for
TAPS = np.arange(-_HALF - REACH, _HALF + REACH + 1, dtype=np.float32) / np.float32(_DENSITY)
# BGR to luminance and two colour differences. Cameras and codecs blur colour, so it counts for less.
_LUMA = np.array([0.114, 0.587, 0.299])
CHANNELS = np.array([_LUMA, 0.3 * ([1, 0, 0] - _LUMA), 0.4 * ([0, 0, 1] - _LUMA)], np.float32).T.copy()
_NOISE = 0.008  # the least to assume, over the square root of the light: a good webcam's
_DARKEST = 0.01  # light below which the noise no longer falls
_CLEAR = 30.0  # squared slope over the noise's variance at which an edge counts half
_CLUTTER_GAIN, _NOISE_GAIN = 2.5, 4.0  # variance of the shift per unit of what is unexplained, and of noise
_SUM = np.ones(3, np.float32)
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
_SPAN = np.arange(2 * _HALF + 1)[:, None]
_NEARNESS = np.exp(-(_PLACES[1:-1, None] ** 2) / 14.0).astype(np.float32)


@dataclass(frozen=True, eq=False)
class Edges:
    """One entry per profile. Lengths are in taps, and colours are luminance and two differences."""

    offset: np.ndarray  # from the middle tap
    sigma: np.ndarray  # of the offset, from noise and clutter; infinite where there is no edge
    variance: np.ndarray  # of the blur; 1 if it is as expected
    inside: np.ndarray  # (..., 3) the colour on the side of the first taps
    contrast: np.ndarray  # (..., 3) outside minus inside
    lasting: np.ndarray  # share of the contrast left between the profile's ends; a thin line leaves none


def locate(profiles: np.ndarray) -> Edges:
    """Find the edge nearest the middle of BGR profiles (len(TAPS), ..., 3)."""
    shape = profiles.shape[1:-1]
    taps = (profiles.reshape(-1, 3) @ CHANNELS).reshape(len(TAPS), -1)
    count = taps.shape[1] // 3
    floor = _NOISE**2 * (taps[_HALF + REACH, ::3] + _DARKEST)

    slopes = _SLOPES @ taps
    strength = ((slopes * slopes).reshape(-1, 3) @ _SUM).reshape(len(_PLACES), count)
    middle = strength[1:-1]
    # Any clear edge will do, and the nearest wins: a card's stripe is stronger than its outline.
    merit = ((middle >= strength[:-2]) & (middle >= strength[2:])) * _NEARNESS * middle / (middle + _CLEAR * floor)
    place = merit.argmax(0)

    window = taps.reshape(-1, 3).take((place + _SPAN) * count + np.arange(count), axis=0)
    parts = (_FILTERS @ window.reshape(len(_SPAN), -1)).reshape(len(_FILTERS), count, 3)
    level, contrast = parts[0], parts[1]
    products = parts[1:] * contrast
    power, shift, spread, *_ = along = (products.reshape(-1, 3) @ _SUM).reshape(-1, count)
    power += 1e-12
    shift, leftover = shift / power, (along[3:] * along[3:]).sum(0) / power
    sigma = np.sqrt((_CLUTTER_GAIN * leftover + _NOISE_GAIN * floor) / power)
    sigma[(np.abs(shift) > 1.0) | ~merit.any(0)] = np.inf
    return Edges(
        ((place - REACH) / _DENSITY + shift).reshape(shape),
        sigma.reshape(shape),
        (1 + spread / power - shift * shift).reshape(shape),
        (level - contrast / 2).reshape(*shape, 3),
        contrast.reshape(*shape, 3),
        (((taps[-1] - taps[0]).reshape(-1, 3) * contrast) @ _SUM / power).reshape(shape),
    )
