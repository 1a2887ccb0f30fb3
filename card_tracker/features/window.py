"""The part of an image around one target, in linear light.

Blur happens to light, not to pixel values, so an edge in an encoded image creeps toward its dark side. Pixels are
therefore decoded before anything, even interpolation, mixes them.
"""

from __future__ import annotations

from functools import cached_property

import cv2
import numpy as np

from card_tracker.native import compiled

_MOST_PIXELS_PER_SAMPLE = 1.7  # sparser than this, sampling would alias the print


def light_table(gamma: float) -> np.ndarray:
    """The light, from 0 to 1, for each pixel value."""
    return ((np.arange(256) / 255) ** gamma).astype(np.float32)


@compiled
def sample(image: np.ndarray, pixels: np.ndarray) -> np.ndarray:
    """Interpolate an image at a 2-D array of complex pixel positions."""
    pairs = np.ascontiguousarray(pixels, np.complex64).view(np.float32).reshape(*pixels.shape, 2)
    return cv2.remap(image, pairs, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)  # type: ignore[call-overload]


def halve(picture: np.ndarray) -> np.ndarray:
    """Average blocks of 2 x 2 pixels. An odd last row or column is dropped."""
    height, width = picture.shape
    return cv2.resize(picture[: height & ~1, : width & ~1], (width // 2, height // 2), interpolation=cv2.INTER_AREA)


class Window:
    """A box, as left, top, right and bottom. Outside it, the nearest pixel repeats."""

    def __init__(self, image: np.ndarray, light: np.ndarray, box: list[float]) -> None:
        (left, top, right, bottom), (height, width) = box, image.shape[:2]
        self.left, self.right = int(min(max(left, 0), width - 2)), int(min(max(right + 1, 2), width))
        self.top, self.bottom = int(min(max(top, 0), height - 2)), int(min(max(bottom + 1, 2), height))
        self.image, self.light = image, light
        self._levels: dict[int, np.ndarray] = {}

    def colour(self, pixels: np.ndarray) -> np.ndarray:
        """BGR light at a 2-D array of pixel positions."""
        return sample(self._decoded, pixels - complex(self.left, self.top))

    def grey(self, rows: np.ndarray, knots: np.ndarray, columns: np.ndarray, spacing: float) -> np.ndarray:
        """Luminance at the pixel positions `rows @ knots @ columns`, which lie about `spacing` pixels apart."""
        picture, shrink = self.luminance(spacing)
        knots = (knots - complex(self.left - 0.5, self.top - 0.5)) / shrink - (0.5 + 0.5j)
        lines = (knots @ columns).astype(np.complex64).view(np.float32)
        return sample(picture, (rows @ lines).view(np.complex64))

    def luminance(self, spacing: float) -> tuple[np.ndarray, int]:
        """The box in grey, halved until samples `spacing` pixels apart do not alias it, and by how much it shrank."""
        level, side = 0, min(self.right - self.left, self.bottom - self.top)
        while spacing > _MOST_PIXELS_PER_SAMPLE * 2**level and side >> level > 3:
            level += 1
        if level not in self._levels:
            self._levels[level] = self._shrunk(level)
        return self._levels[level], 2**level

    @cached_property
    def _decoded(self) -> np.ndarray:
        return cv2.LUT(self.image[self.top : self.bottom, self.left : self.right], self.light)

    @compiled
    def _shrunk(self, level: int) -> np.ndarray:
        grey = cv2.cvtColor(self._decoded, cv2.COLOR_BGR2GRAY)
        for _ in range(level):
            grey = halve(grey)
        return grey


def as_bgr(image: np.ndarray) -> np.ndarray:
    image = np.ascontiguousarray(image)
    return image if image.shape[2:] == (3,) else cv2.cvtColor(image, cv2.COLOR_GRAY2BGR)
