"""How a code looks through a blur.

Lengths are in cells from the square's centre, with y up, and a picture's rows run along y. A code is a sum of
quadrants, one at each corner of its grid, and a blurred quadrant is the product of two blurred steps. So a whole
picture is two matrix products, and motion is a sum of a few of them.
"""

from __future__ import annotations

import math

import numpy as np

from card_tracker.targets.fiducial import Fiducial

_MOST_INSTANTS = 12  # in one exposure; they are otherwise `_INSTANT_STEP` optical blurs apart
_INSTANT_STEP = 2.0
_FARTHEST = 7.0  # blurs from a step, beyond which it is flat; further out, floats would underflow and be slow
_ROOT_TWO_PI = math.sqrt(2 * math.pi)


def quadrants(fiducial: Fiducial) -> np.ndarray:
    """The change of light (cells + 1, cells + 1) that begins at each corner of the grid, on white paper."""
    light = np.pad(fiducial.picture[::-1].astype(np.float32) - 1, 1)
    return np.diff(np.diff(light, axis=0), axis=1)


def places(cells: int, density: int) -> np.ndarray:
    """Where a square is sampled along each axis: `density` times a cell, out to half a cell beyond it."""
    return ((np.arange((cells + 1) * density) + 0.5) / density - (cells + 1) / 2).astype(np.float32)


def smooth_step(x: np.ndarray) -> np.ndarray:
    """The normal distribution function, to 2e-4."""
    return 0.5 + 0.5 * np.tanh(x * (0.7979 + 0.0357 * x * x))


def render(corners: np.ndarray, density: int, focus: np.ndarray, streak: np.ndarray) -> np.ndarray:
    """Pictures (n, 3, samples, 3, samples), of which [:, i, :, j] is differentiated i times by y and j times by x.

    `corners` (n, ...) are from `quadrants`, `focus` (n, 2) is the variance of the blur along x and y, and `streak`
    (n, 2) is the distance moved during the exposure. Second derivatives stand for a change of the streak, for which
    the instants count as a parabola. Counted evenly, they would lead a streak longer than a cell to grow without end.
    """
    count, cells = len(corners), corners.shape[1] - 1
    instants = min(max(math.ceil(np.max(np.abs(streak) / np.sqrt(focus)) / _INSTANT_STEP), 1), _MOST_INSTANTS)
    blur = np.sqrt(focus + (streak / instants) ** 2 / 12).astype(np.float32)[..., None, None]
    times = (np.arange(instants) + 0.5) / instants - 0.5
    parabola = np.repeat((1 - 4 * times**2) / (1 - 4 * (times @ times) / instants), cells + 1).astype(np.float32)
    shifts = streak[..., None] * times
    edges = (shifts[..., None] + (np.arange(cells + 1) - cells / 2)).reshape(count, 2, 1, -1).astype(np.float32)
    apart = np.clip((places(cells, density)[:, None] - edges) / blur, -_FARTHEST, _FARTHEST)
    slope = np.exp(-0.5 * apart * apart) / (_ROOT_TWO_PI * blur)
    steps = np.concatenate([smooth_step(apart), slope, slope * apart * (parabola / -blur)], axis=2)
    across, up = steps[:, 0], steps[:, 1]
    rows = (up.reshape(count, -1, cells + 1) @ (corners / instants)).reshape(up.shape)
    pictures = (rows @ across.swapaxes(1, 2)).reshape(count, 3, -1, 3, (cells + 1) * density)
    if instants > 2:
        middle = slice(pictures.shape[2], 2 * pictures.shape[2])
        pictures[:, 1, :, 1] = (rows[:, middle] * parabola) @ across[:, middle].swapaxes(1, 2)
    pictures[:, 0, :, 0] += 1
    return pictures
