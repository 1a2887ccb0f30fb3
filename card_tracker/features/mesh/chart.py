"""A small stereographic chart of the image, as maps of how well each place suits an edge or a colour.

On such a chart a shape is the same in a corner of any lens as in its middle.
"""

from __future__ import annotations

import math

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from card_tracker.features.image.window import sample
from card_tracker.features.mesh.palette import Palette
from card_tracker.geometry import se3
from card_tracker.geometry.camera import Camera, lens_of

_DIRECTIONS = 8  # in half a turn, since either side of an edge may be the brighter
_STRIDE = 2  # cells between the places that are tried
_PERFECT = 4  # the match of one point
_MOST_CELLS = 130_000
_WIDEST = 1.4  # on the chart: 70 degrees from the axis
_FAINT = 20.0  # of a Sobel filter's output: a step of 5 grey levels
_BITS = (np.arange(256)[:, None] >> np.arange(_DIRECTIONS)) & 1  # the directions in each set of them
_TURNS = np.abs((np.arange(_DIRECTIONS)[:, None] - np.arange(_DIRECTIONS) + 4) % _DIRECTIONS - 4)
_MATCHES = (_BITS[None] * np.array([_PERFECT, _PERFECT // 2, 0, 0, 0])[_TURNS][:, None]).max(2).astype(np.uint8)
_MATCHES[:, _BITS.sum(1) > _DIRECTIONS // 2] //= 2  # clutter has edges every way, and would match anything


def facing(direction: np.ndarray) -> np.ndarray:
    """The least rotation that turns the optical axis to a direction."""
    x, y, z = direction.tolist()
    off_axis = math.hypot(x, y) + 1e-12
    return se3.rotation_from_vector(np.array([-y, x, 0]) * (math.atan2(off_axis, z) / off_axis))


def flattened(points: np.ndarray) -> np.ndarray:
    """Points (..., 3) in the optical frame to their complex places on the chart, which near the axis are radians."""
    return 2 * (points[..., 0] + 1j * points[..., 1]) / (np.linalg.norm(points, axis=-1) + points[..., 2])


class Matches:
    """How well a point would suit each cell: one map for each direction of edge, and one for the object's colours."""

    def __init__(self, maps: list[np.ndarray], reach: int) -> None:
        rows, columns = (side // _STRIDE for side in maps[0].shape)
        self._colours = maps[_DIRECTIONS] if len(maps) > _DIRECTIONS else np.zeros_like(maps[0])
        self.places, self._reach, after = rows * columns, reach, reach + _STRIDE + -2 * reach % _STRIDE
        padded = np.array([cv2.copyMakeBorder(part, reach, after, reach, after, cv2.BORDER_CONSTANT) for part in maps])
        height, width = (side // _STRIDE for side in padded.shape[1:])
        # Cells a stride apart are stored side by side, so that one point's match at every place is a plain slice.
        phases = padded.reshape(-1, height, _STRIDE, width, _STRIDE).transpose(0, 2, 4, 1, 3)
        self._slices = sliding_window_view(phases.reshape(-1, height, width), (rows, columns), (1, 2))  # type: ignore[call-overload]

    def filling(self, cells: int) -> np.ndarray:
        """From 0 to 1 (rows, columns), how much of a square this wide round each place has the object's colours."""
        return cv2.blur(self._colours[::_STRIDE, ::_STRIDE] / np.float32(_PERFECT), (cells // _STRIDE | 1,) * 2)

    def scores(self, cells: np.ndarray, normals: np.ndarray, window: tuple[slice, slice] = np.s_[:, :]) -> np.ndarray:
        """From 0 to 1 (t, rows, columns), for t patterns of complex cells. Only a pattern's first have normals."""
        kinds = np.full(cells.shape, _DIRECTIONS)
        kinds[:, : normals.shape[1]] = _nearest_direction(normals * normals)
        y, x = ((part + (self._reach + 0.5)).astype(int) for part in (cells.imag, cells.real))
        phase = (kinds * _STRIDE + y % _STRIDE) * _STRIDE + x % _STRIDE
        each = self._slices[..., window[0], window[1]][phase.T, y.T // _STRIDE, x.T // _STRIDE]
        return each.sum(0, dtype=np.uint8) / np.float32(_PERFECT * cells.shape[1])


class Chart:
    def __init__(self, camera: Camera) -> None:
        self._camera = camera
        across, down = np.meshgrid(np.linspace(0, camera.width, 3), np.linspace(0, camera.height, 3))
        rim = flattened(camera.unproject(np.stack([across.ravel(), down.ravel()], axis=1)))
        rim = np.array([rim.real, rim.imag]).clip(-_WIDEST, _WIDEST)
        self._low, self._extent = rim.min(1), np.ptp(rim, axis=1)
        self.finest = max(math.sqrt(self._extent.prod() / _MOST_CELLS), 1 / lens_of(camera).focal)  # radians in a cell

    def places(self, cell: float, shape: tuple[int, ...]) -> np.ndarray:
        """Where on the chart each of the places lies that are tried."""
        return complex(*self._low) + cell * _STRIDE * (np.arange(shape[1]) + 1j * np.arange(shape[0])[:, None])

    def direction(self, cell: float, column: int, row: int) -> tuple[np.ndarray, float]:
        """Where a place that was tried lies, and how much the chart magnifies there."""
        x, y = self._low + cell * _STRIDE * np.array([column, row])
        quarter = (x * x + y * y) / 4
        return np.array([x, y, 1 - quarter]), 1 + quarter

    def matches(self, image: np.ndarray, cell: float, reach: int, palette: Palette) -> Matches | None:
        """For patterns that reach so many cells from their middle. None if they would be far larger than the image."""
        columns, rows = (self._extent / cell / _STRIDE).astype(int) * _STRIDE
        if min(columns, rows) < 2 * _STRIDE or reach > 2 * max(columns, rows):
            return None
        picture = self._picture(image, cell, columns, rows)
        directions = _directions(picture)
        maps = [cv2.LUT(directions, table) for table in _MATCHES]
        if palette:  # then an edge counts only beside the object's colours
            likeness = cv2.medianBlur(palette.likeness(picture), 3)  # any edge has a thin fringe of mixed colours
            beside = np.sqrt(cv2.dilate(likeness, np.ones((5, 5), np.uint8)))
            maps = [cv2.multiply(part, beside, dtype=cv2.CV_8U) for part in maps]
            maps.append(np.rint(_PERFECT * likeness).astype(np.uint8))
        return Matches(maps, reach)

    def _picture(self, image: np.ndarray, cell: float, columns: int, rows: int) -> np.ndarray:
        lens, shrink = lens_of(self._camera), 1
        while cell * lens.focal > 1.5 * shrink:
            image, shrink = cv2.pyrDown(image), 2 * shrink
        places = self.places(cell / _STRIDE, (rows, columns))
        rays = places / (1 - (places.real**2 + places.imag**2) / 4).clip(0.05)
        return sample(image, lens.pixels(rays) / shrink)


def _directions(picture: np.ndarray) -> np.ndarray:
    """A bit for each direction in which an edge runs near each cell."""
    x, y = (cv2.Sobel(picture, cv2.CV_16S, *order) for order in ((1, 0), (0, 1)))
    edges = np.flatnonzero(cv2.Canny(x, y, _FAINT, 2 * _FAINT, L2gradient=True))
    slopes = x.reshape(-1, 3)[edges] + 1j * y.reshape(-1, 3)[edges]
    bits = np.zeros(picture.shape[:2], np.uint8)
    bits.ravel()[edges] = 1 << _nearest_direction((slopes * slopes).sum(1))
    for _ in range(2):  # along the rows, then the columns
        spread = bits.copy()
        spread[1:] |= bits[:-1]
        spread[:-1] |= bits[1:]
        bits = spread.T
    return np.ascontiguousarray(bits)


def _nearest_direction(doubled: np.ndarray) -> np.ndarray:
    """For complex numbers whose angle is twice that of an edge's normal."""
    return np.rint(np.angle(doubled.astype(np.complex64)) * (_DIRECTIONS / 2 / np.pi)).astype(int) % _DIRECTIONS
