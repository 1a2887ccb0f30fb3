"""The part of an image around one target, in linear light.

Blur happens to light, not to pixel values, so an edge in an encoded image creeps toward its dark side. Pixels are
therefore decoded before anything, even interpolation, mixes them.
"""

from __future__ import annotations

import cv2
import numpy as np

_MOST_PIXELS_PER_SAMPLE = 1.7  # sparser than this, sampling would alias the print


def light_table(gamma: float) -> np.ndarray:
    """The light, from 0 to 1, for each pixel value."""
    return ((np.arange(256) / 255) ** gamma).astype(np.float32)


def sample(image: np.ndarray, pixels: np.ndarray) -> np.ndarray:
    """Interpolate an image at a 2-D array of complex pixel positions."""
    pairs = np.ascontiguousarray(pixels, np.complex64).view(np.float32).reshape(*pixels.shape, 2)
    return cv2.remap(image, pairs, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)  # type: ignore[call-overload]


class Window:
    """The box around some pixels, with a margin. Outside the image, the nearest pixel repeats."""

    def __init__(self, image: np.ndarray, light: np.ndarray, around: list[complex], margin: float) -> None:
        (left, right), (top, bottom) = (
            (int(min(max(min(along) - margin, 0), size - 2)), int(min(max(max(along) + margin + 1, 2), size)))
            for along, size in (([p.real for p in around], image.shape[1]), ([p.imag for p in around], image.shape[0]))
        )
        self._origin = complex(left, top)
        self._colour = cv2.LUT(image[top:bottom, left:right], light)
        self._grey: list[np.ndarray] = []

    def colour(self, pixels: np.ndarray) -> np.ndarray:
        """BGR light at a 2-D array of pixel positions."""
        return sample(self._colour, pixels - self._origin)

    def grey(self, rows: np.ndarray, knots: np.ndarray, columns: np.ndarray, spacing: float) -> np.ndarray:
        """Luminance at the pixel positions `rows @ knots @ columns`, which lie about `spacing` pixels apart."""
        if not self._grey:
            self._grey.append(cv2.cvtColor(self._colour, cv2.COLOR_BGR2GRAY))
        level = 0
        while spacing > _MOST_PIXELS_PER_SAMPLE * 2**level and min(self._grey[level].shape) > 3:
            level += 1
            if level == len(self._grey):
                height, width = self._grey[-1].shape
                even = self._grey[-1][: height & ~1, : width & ~1]
                self._grey.append(cv2.resize(even, (width // 2, height // 2), interpolation=cv2.INTER_AREA))
        knots = (knots - (self._origin - 0.5 - 0.5j)) / 2**level - (0.5 + 0.5j)
        lines = (knots @ columns).astype(np.complex64).view(np.float32)
        return sample(self._grey[level], (rows @ lines).view(np.complex64))
