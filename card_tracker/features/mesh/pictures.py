"""Small grey pictures of an object, without their light and shade, in which its marks are found.

A *cell* is a pixel of such a picture. A large object has large cells, so that the work does not grow with it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import cv2
import numpy as np

from card_tracker.features.image.window import halve
from card_tracker.features.mesh.projection import Projection

WINDOW = 9  # cells across a mark
_SIDE = 144  # cells along the object's longer side, at most
_MARGIN = 8  # cells round it
_LIGHTING = 21  # cells; anything smoother is taken for light and shade
_FAINTEST = 4e-4  # corner strength, as OpenCV measures it: about 10 grey levels
_MARK, _PEAK = np.ones((WINDOW, WINDOW), np.uint8), np.ones((7, 7), np.uint8)


def framed_picture(image: np.ndarray, projection: Projection) -> tuple[np.ndarray, complex, float]:
    """The picture of all that is in view, the pixel of its first cell, and the pixels in a cell."""
    pixels = projection.pixels[projection.framed]
    low = complex(pixels.real.min(), pixels.imag.min())
    extent = np.array([pixels.real.max() - low.real, pixels.imag.max() - low.imag])
    cell = max(float(extent.max()) / _SIDE, 1.0)
    origin, size = low - _MARGIN * cell * (1 + 1j), (extent / cell).astype(int) + 2 * _MARGIN + 1
    return (
        warped_picture(image, np.array([[cell, 0, origin.real], [0, cell, origin.imag]]), size.tolist()),
        origin,
        cell,
    )


def warped_picture(image: np.ndarray, warp: np.ndarray, size: Sequence[int]) -> np.ndarray:
    """The picture, of this width and height, whose cells an affine warp (2, 3) takes to pixels."""
    x, y = (warp @ [[0, size[0], 0, size[0]], [0, 0, size[1], size[1]], [1, 1, 1, 1]]).astype(int).tolist()
    left, top = min(max(min(x), 0), image.shape[1] - 2), min(max(min(y), 0), image.shape[0] - 2)
    grey = cv2.cvtColor(image[top : max(*y, top) + 2, left : max(*x, left) + 2], cv2.COLOR_BGR2GRAY)
    warp = warp - [[0, 0, left], [0, 0, top]]
    while math.hypot(*warp[:, 0]) > 1.5 and min(grey.shape) > 3:
        grey, warp = halve(grey), (warp - [0, 0, 0.5]) / 2
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    picture = cv2.warpAffine(grey, warp, tuple(size), flags=flags, borderMode=cv2.BORDER_REPLICATE)
    return cv2.addWeighted(picture, 1, cv2.blur(picture, (_LIGHTING, _LIGHTING)), -1, 128)


def corners(picture: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Cells that can be followed, best first, among the cells of the edges' samples but clear of them.

    The background is no part of the object, and the shading across a crease moves with the light.
    """
    x, y = edges.real.astype(np.int32), edges.imag.astype(np.int32)
    mask = np.zeros(picture.shape, np.uint8)
    cv2.fillConvexPoly(mask, cv2.convexHull(np.stack([x, y], axis=1)), 1)  # type: ignore[call-overload]
    mask[y, x] = 0
    strength = cv2.cornerMinEigenVal(picture, 5)
    peaks = np.flatnonzero(
        (strength > _FAINTEST) & (strength == cv2.dilate(strength, _PEAK)) & cv2.erode(mask, _MARK).view(bool)
    )
    rows, columns = np.divmod(peaks[np.argsort(-strength.take(peaks))], picture.shape[1])
    return columns + 1j * rows
