"""A square grid on a plane, seen face on and in linear light."""

from __future__ import annotations

import cv2
import numpy as np

from card_tracker.features.image.window import luminance, sample
from card_tracker.geometry.lens import Lens
from card_tracker.geometry.planar import warp

_LEAST_SOFTENING = 0.55  # pixels; a narrower Gaussian is not one on a pixel grid, and the lens blurs as much


def scales(lens: Lens, homography: np.ndarray) -> np.ndarray:
    """The pixels (n, 2, 2) moved for a cell along x and along y, at the square's centre."""
    pixels = lens.pixels(warp(homography, 0.5 * 1j ** np.arange(4)))
    return np.ascontiguousarray(pixels[:, :2] - pixels[:, 2:]).view(float).reshape(-1, 2, 2).swapaxes(1, 2)


def grid_pixels(lens: Lens, homography: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The pixels (n, y, x) of a square grid. A point beyond the plane's horizon lands far outside the image."""
    column = homography[:, 0] + 1j * homography[:, 1]
    top, depth = (
        (part[:, 0, None] * places + part[:, 2, None])[:, None] + (part[:, 1, None] * places)[..., None]
        for part in (column, homography[:, 2])
    )
    return lens.pixels(top * (1 / np.maximum(depth, 1e-3 * homography[:, 2:, 2:])))


def rectify(
    image: np.ndarray, light: np.ndarray, pixels: np.ndarray, spacing: float, softness: float
) -> tuple[np.ndarray, float]:
    """The light at pixels that lie `spacing` apart, softened by about `softness` pixels, and the variance so added."""
    picture, corner, shrink = luminance(image, light, pixels, spacing)
    sigma = softness / shrink if softness > _LEAST_SOFTENING * shrink else 0.0
    if sigma:
        picture = cv2.GaussianBlur(picture, (2 * round(3 * sigma) + 1,) * 2, sigma)
    halving, interpolation = (shrink**2 - 1) / 12, shrink**2 / 6
    return sample(picture, (pixels - corner) * (1 / shrink)), halving + interpolation + (sigma * shrink) ** 2
