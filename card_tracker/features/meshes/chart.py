"""A small stereographic chart of the image, as maps of how well each place suits an edge or a colour.

On such a chart a shape is the same in a corner of any lens as in its middle.
"""

from __future__ import annotations

import math

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from card_tracker.features.window import sample
from card_tracker.geometry import se3
from card_tracker.geometry.camera import Camera, lens_of

DIRECTIONS = 8  # in half a turn, since either side of an edge may be the brighter
COLOUR = DIRECTIONS  # the index of the colours' map
STRIDE = 2  # cells between the places that are tried
PERFECT = 4  # the match of one point
_MOST_CELLS = 130_000
_WIDEST = 1.4  # on the chart: 70 degrees from the axis
_FAINT = 20.0  # of a Sobel filter's output: a step of 5 grey levels
_BINS = 12  # of brightness and of each colour difference
_BITS = (np.arange(256)[:, None] >> np.arange(DIRECTIONS)) & 1  # the directions in each set of them
_TURNS = np.abs((np.arange(DIRECTIONS)[:, None] - np.arange(DIRECTIONS) + 4) % DIRECTIONS - 4)
_MATCHES = (_BITS[None] * np.array([PERFECT, PERFECT // 2, 0, 0, 0])[_TURNS][:, None]).max(2).astype(np.uint8)


def facing(direction: np.ndarray) -> np.ndarray:
    """The least rotation that turns the optical axis to a direction."""
    x, y, z = direction.tolist()
    off_axis = math.hypot(x, y) + 1e-12
    return se3.rotation_from_vector(np.array([-y, x, 0]) * (math.atan2(off_axis, z) / off_axis))


def flattened(points: np.ndarray) -> np.ndarray:
    """Points (..., 3) in the optical frame to their complex places on the chart, which near the axis are radians."""
    return 2 * (points[..., 0] + 1j * points[..., 1]) / (np.linalg.norm(points, axis=-1) + points[..., 2])


def colour_bins(picture: np.ndarray) -> np.ndarray:
    """A bin for each BGR pixel, by its brightness and by its hue and saturation, which shade leaves alone."""
    blue, green, red = np.moveaxis(picture.astype(np.float32) + 8, -1, 0)
    total = blue + green + red
    tints = [
        ((part / total - 1 / 3) * (3 * _BINS) + _BINS / 2 + 0.5).clip(0, _BINS - 1).astype(int) for part in (blue, red)
    ]
    return ((total * (_BINS / 800)).astype(int) * _BINS + tints[0]) * _BINS + tints[1]


class Chart:
    def __init__(self, camera: Camera) -> None:
        self._camera = camera
        across, down = np.meshgrid(np.linspace(0, camera.width, 3), np.linspace(0, camera.height, 3))
        rim = flattened(camera.unproject(np.stack([across.ravel(), down.ravel()], axis=1)))
        rim = np.array([rim.real, rim.imag]).clip(-_WIDEST, _WIDEST)
        self._low, self._extent = rim.min(1), np.ptp(rim, axis=1)
        self.finest = max(math.sqrt(self._extent.prod() / _MOST_CELLS), 1 / lens_of(camera).focal)  # radians in a cell

    def direction(self, cell: float, column: int, row: int) -> tuple[np.ndarray, float]:
        """Where a place that was tried lies, and how much the chart magnifies there."""
        x, y = self._low + cell * STRIDE * np.array([column, row])
        quarter = (x * x + y * y) / 4
        return np.array([x, y, 1 - quarter]), 1 + quarter

    def matches(self, image: np.ndarray, cell: float, reach: int, colours: np.ndarray) -> np.ndarray | None:
        """Up to PERFECT, how well a point suits each place. `colours` are bins that the object was seen to have.

        The axes are the point's kind and its offset's remainders, then its offset (plus `reach`) in strides down and
        across, and then the place's row and column.
        """
        columns, rows = (self._extent / cell / STRIDE).astype(int)
        if min(columns, rows) < 2 or reach > 2 * STRIDE * max(columns, rows):
            return None
        picture = self._picture(image, cell, STRIDE * columns, STRIDE * rows)
        directions = _directions(picture)
        maps = [*(cv2.LUT(directions, table) for table in _MATCHES), _likeness(picture, colours)]
        after = reach + STRIDE + -2 * reach % STRIDE
        padded = np.array([cv2.copyMakeBorder(part, reach, after, reach, after, cv2.BORDER_CONSTANT) for part in maps])
        _, height, width = padded.shape
        phases = padded.reshape(-1, height // STRIDE, STRIDE, width // STRIDE, STRIDE).transpose(0, 2, 4, 1, 3)
        return sliding_window_view(phases.reshape(-1, height // STRIDE, width // STRIDE), (rows, columns), (1, 2))

    def _picture(self, image: np.ndarray, cell: float, columns: int, rows: int) -> np.ndarray:
        lens, shrink = lens_of(self._camera), 1
        while cell * lens.focal > 1.5 * shrink:
            image, shrink = cv2.pyrDown(image), 2 * shrink
        places = complex(*self._low) + cell * (np.arange(columns) + 1j * np.arange(rows)[:, None])
        rays = places / (1 - (places.real**2 + places.imag**2) / 4).clip(0.05)
        return sample(image, lens.pixels(rays) / shrink)


def _directions(picture: np.ndarray) -> np.ndarray:
    """A bit for each direction in which an edge runs near each cell."""
    x, y = (cv2.Sobel(picture, cv2.CV_16S, *order) for order in ((1, 0), (0, 1)))
    edges = np.flatnonzero(cv2.Canny(x, y, _FAINT, 2 * _FAINT, L2gradient=True))
    slopes = x.reshape(-1, 3)[edges] + 1j * y.reshape(-1, 3)[edges]
    bits = np.zeros(picture.shape[:2], np.uint8)
    bits.ravel()[edges] = (
        1 << np.rint(np.angle((slopes * slopes).sum(1)) * (DIRECTIONS / 2 / np.pi)).astype(int) % DIRECTIONS
    )
    for _ in range(2):  # along the rows, then the columns
        spread = bits.copy()
        spread[1:] |= bits[:-1]
        spread[:-1] |= bits[1:]
        bits = spread.T
    return np.ascontiguousarray(bits)


def _likeness(picture: np.ndarray, colours: np.ndarray) -> np.ndarray:
    """Up to PERFECT, how much more common each cell's colour is on the object than in the picture."""
    if not len(colours):
        return np.zeros(picture.shape[:2], np.uint8)
    bins = colour_bins(picture)
    own, other = (np.bincount(part.astype(int).ravel(), minlength=_BINS**3) / part.size for part in (colours, bins))
    own = cv2.blur(own.reshape(_BINS, -1), (1, 3)).ravel()  # a turn to or from the light changes the brightness
    return np.rint(PERFECT * own / (own + other / 2 + 1e-4)).astype(np.uint8)[bins]
