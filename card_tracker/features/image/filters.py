"""Pictures of a card's face, seen square on, and the filters that comparing them needs. All are float32."""

from __future__ import annotations

import cv2
import numpy as np

from card_tracker.features.image.window import light_table, sample
from card_tracker.geometry import planar
from card_tracker.geometry.lens import Lens
from card_tracker.geometry.planar import NEXT

GAMMA = 2.2  # of stored faces, and of the scale on which pictures are compared, where noise is about even
LIGHT = light_table(GAMMA)
_FLARE = 0.002  # of white; keeps the encoding's slope finite in black
_MOST_SAMPLES = 4  # per texel and axis
_KNOT_SPACING = 8  # samples; between knots the lens and perspective are straight to a hundredth of one


def span(lens: Lens, corners: np.ndarray) -> tuple[float, float]:
    """The pixels across and down a quadrilateral of rays."""
    pixels = lens.pixels(corners)
    sides = np.abs(pixels[NEXT] - pixels)
    return float(sides[0] + sides[2]) / 2, float(sides[1] + sides[3]) / 2


def rectify(image: np.ndarray, light: np.ndarray, lens: Lens, corners: np.ndarray, size: tuple[int, int]) -> np.ndarray:
    """The BGR light within a quadrilateral of rays, averaged over `size` texels. Beyond the image it is smeared."""
    fine = [n * min(int(seen / n / 1.3) + 1, _MOST_SAMPLES) for n, seen in zip(size, span(lens, corners), strict=True)]
    # Resizing puts the first knot half a spacing in, and holds the values before it constant. So that part is cut.
    xs, ys = ((np.arange(n // _KNOT_SPACING + 3) * _KNOT_SPACING / n) * 2 - 1 for n in fine)
    rays = planar.warp(planar.rectangle_homography(corners, 1 + 1j), (xs - 1j * ys[:, None]).ravel())
    knots = lens.pixels(rays).astype(np.complex64).view(np.float32).reshape(len(ys), len(xs), 2)
    mesh = cv2.resize(knots, None, fx=_KNOT_SPACING, fy=_KNOT_SPACING)[_KNOT_SPACING // 2 :, _KNOT_SPACING // 2 :]
    pixels = np.ascontiguousarray(mesh[: fine[1], : fine[0]]).view(np.complex64)[..., 0]
    return resized(cv2.LUT(sample(image, pixels), light), size)


def resized(picture: np.ndarray, size: tuple[int, int]) -> np.ndarray:
    shrinking = size[0] <= picture.shape[1]
    return cv2.resize(picture, size, interpolation=cv2.INTER_AREA if shrinking else cv2.INTER_LINEAR)


def grey(colour: np.ndarray) -> np.ndarray:
    return cv2.cvtColor(colour, cv2.COLOR_BGR2GRAY)


def encoded(light: np.ndarray) -> np.ndarray:
    """Light to values from about 0 to 1, as a camera gives them."""
    return cv2.pow(np.abs(light) + np.float32(_FLARE), 1 / GAMMA)


def smooth(picture: np.ndarray, sigma: float) -> np.ndarray:
    width = 2 * int(2.5 * sigma + 0.5) + 1
    return cv2.GaussianBlur(picture, (width, width), sigma, borderType=cv2.BORDER_REFLECT)


def local(picture: np.ndarray, width: float) -> np.ndarray:
    """The mean over a tent that is `width` texels wide at half its height."""
    box = (2 * int(width / 2) + 1,) * 2
    return cv2.blur(cv2.blur(picture, box, borderType=cv2.BORDER_REFLECT), box, borderType=cv2.BORDER_REFLECT)


def interior(shape: tuple[int, ...], margin: float) -> np.ndarray:
    """1 on the face, and 0 within `margin` texels of its sides and on its rounded corners."""
    mask, inset = np.zeros(shape[:2], np.float32), int(margin + 0.999)
    mask[inset:-inset, inset:-inset] = 1
    corner = inset + max(round(0.015 * max(shape)), 1)
    for rows in (slice(corner), slice(-corner, None)):
        mask[rows, :corner] = mask[rows, -corner:] = 0
    return mask


class Detail:
    """Takes the shading out of pictures, without letting in what lies outside a mask."""

    def __init__(self, mask: np.ndarray, width: float) -> None:
        self.mask, self._width = mask, width
        self.inner = cv2.erode(mask, np.ones((5, 5), np.uint8))  # where gradients do not feel the mask
        self._share = local(mask, width) + np.float32(1e-4)

    def level(self, picture: np.ndarray) -> np.ndarray:
        return local(picture * self.mask, self._width) / self._share

    def __call__(self, picture: np.ndarray) -> np.ndarray:
        return (picture - self.level(picture)) * self.mask


def slopes(picture: np.ndarray) -> np.ndarray:
    """The gradient (2, height, width): across, then down."""
    return np.array([slope(picture, 0), slope(picture, 1)])


def slope(picture: np.ndarray, axis: int) -> np.ndarray:
    return cv2.Sobel(picture, -1, 1 - axis, axis, ksize=1, scale=0.5)


def energies(picture: np.ndarray, mask: np.ndarray, width: float) -> np.ndarray:
    """The mean square gradient (2, height, width) around each texel: across, then down."""
    return np.abs([local(part * part, width) for part in slopes(picture) * mask])
