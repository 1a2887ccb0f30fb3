"""A card's print, learned while it is tracked.

The face is resampled to a fixed grid of texels and cut into cells. Each cell of a new view is fitted as the learned
cell, shifted, with a gain, an offset and a blur of its own. So shading, glare and focus do not move it, and a cell
that fits badly is hidden. A cell gives two constraints, or one if it holds a single straight line.
"""

from __future__ import annotations

from dataclasses import dataclass

import cv2
import numpy as np

from card_tracker.features.cards.shape import Shape, flow
from card_tracker.features.window import Window
from card_tracker.native import compiled

_CELL = 12  # texels a side
_CELLS = 40  # about; a bank card gets 8 x 5 of 10 mm
_INSET = 3  # texels between the cells and the outline, over which the background's blur dies out
_PAD = 8  # texels of a view beyond the cells
_KNOTS = 5  # per axis; a quartic follows perspective and the lens to a hundredth of a pixel
_SMOOTHING = np.array(cv2.getGaussianKernel(5, 0.9), np.float32)
_TEXELS_PER_SAMPLE = 10.0  # neighbouring texels share their noise
_BLUR_FREEDOM = 0.02  # ridge on the blur terms, which otherwise trade against gain in fine text
_RIDGE = np.array([1e-5, 1e-5, 0] + [_BLUR_FREEDOM] * 3)  # as shares of a cell's energy
_VISIBLE_SMEAR = 2.2  # texels of motion blur beyond which the cells' own blur terms no longer cope
_LEAST_GAIN = 0.03  # of a cell's contrast; with none, a blank image would fit any print
_MOST_UNEXPLAINED = 0.25  # share of a cell's variance
_FAINTEST = 0.014  # least rms gradient of a cell, as a share of the face's brightness per texel
_SLIGHTEST_DIRECTION = 0.05  # of a cell's stronger one; less is noise along a straight line
_BLANK = 4 * _FAINTEST  # rms of a cell with no print, as a share of the face's brightness
_MOST_SHADING = 0.2  # of the face's brightness, by which a cell's may change and it still be the same
_LEARNING_RATE = 0.25  # per lesson
_PATIENCE = 3  # lessons for which a cell must differ, in plain view, before it is relearned


class Grid:
    """Where one kind of card's texels and cells lie, in card units. Rows run from the top of the card down."""

    def __init__(self, shape: Shape) -> None:
        aspect = shape.half.real / shape.half.imag
        self.columns, self.rows = round(np.sqrt(_CELLS * aspect)), round(np.sqrt(_CELLS / aspect))
        self.size = (self.columns * _CELL + 2 * _PAD, self.rows * _CELL + 2 * _PAD)
        self.border = _PAD - _INSET  # texels of a view outside the card
        self.texel = complex(
            2 * shape.half.real / (self.size[0] - 2 * self.border),
            -2 * shape.half.imag / (self.size[1] - 2 * self.border),
        )
        xs, ys = ((np.arange(n) - (n - 1) / 2) for n in self.size)
        knots = np.cos(np.pi * (np.arange(_KNOTS) + 0.5) / _KNOTS)
        across, down = (np.vander(t / t[-1], _KNOTS) @ np.linalg.inv(np.vander(knots)) for t in (xs, ys))
        self._across, self._down = np.ascontiguousarray(across.T, np.float32), down.astype(np.float32)
        self.knots = self.units((knots * xs[-1] + 1j * knots[:, None] * ys[-1]).ravel())
        self.centres = self.units(self.cut(xs + 1j * ys[:, None]).mean(-1))
        self.flow = flow(self.centres)

    def units(self, texels: np.ndarray) -> np.ndarray:
        """Offsets in texels to card units."""
        return texels.real * self.texel.real + 1j * texels.imag * self.texel.imag

    def cut(self, views: np.ndarray) -> np.ndarray:
        """Views (..., height, width) to (..., cells, texels)."""
        lead = views.shape[:-2]
        blocks = views[..., _PAD:-_PAD, _PAD:-_PAD].reshape(*lead, self.rows, _CELL, self.columns, _CELL)
        return blocks.swapaxes(-3, -2).reshape(*lead, self.rows * self.columns, _CELL * _CELL)

    def spread(self, values: np.ndarray) -> np.ndarray:
        """A value per cell to a value per texel."""
        texels = values.reshape(self.rows, self.columns).repeat(_CELL, 0).repeat(_CELL, 1).astype(np.float32)
        return cv2.copyMakeBorder(texels, _PAD, _PAD, _PAD, _PAD, cv2.BORDER_REPLICATE)

    def view(self, window: Window, knots: np.ndarray, pixels_per_unit: float) -> np.ndarray:
        """The face as seen now, given the pixel positions of `self.knots`."""
        spacing = pixels_per_unit * self.texel.real
        texels = window.grey(self._down, knots.reshape(_KNOTS, _KNOTS), self._across, spacing)
        return cv2.sepFilter2D(texels, -1, _SMOOTHING, _SMOOTHING)


@dataclass(frozen=True, eq=False)
class Shifts:
    """How the cells of some views lie against their faces. Shapes are (views, cells, 2), in card units."""

    normal: np.ndarray
    offset: np.ndarray
    sigma: np.ndarray  # infinite for a cell that is blank or does not match
    textured: np.ndarray


@dataclass(frozen=True, eq=False)
class _Cells:
    """What fitting needs of one picture, computed once. One row per cell."""

    basis: np.ndarray  # (6, texels): two shifts, gain, three terms of blur
    energy: np.ndarray
    inverse: np.ndarray  # (6, 6) of the normal equations
    normal: np.ndarray  # (2,)
    variance: np.ndarray  # (2,) along each normal, for unit noise
    textured: np.ndarray


@compiled
def _cells_of(grid: Grid, picture: np.ndarray) -> _Cells:
    dx, dy = (cv2.Sobel(picture, -1, *order, ksize=1, scale=-0.5) for order in ((1, 0), (0, 1)))
    curves = [cv2.Sobel(d, -1, *order, ksize=1, scale=0.5) for d, order in ((dx, (1, 0)), (dy, (0, 1)), (dx, (0, 1)))]
    basis = grid.cut(np.array([dx, dy, picture, *curves])).swapaxes(0, 1)
    means = basis @ np.full((_CELL * _CELL, 1), 1 / _CELL**2, np.float32)
    basis = basis - means
    gram = (basis @ basis.swapaxes(1, 2)).astype(float)
    energy, level = gram[:, 2, 2], float(means[:, 2].mean())
    ridge = _RIDGE * energy[:, None] + 1e-12
    inverse = np.linalg.inv(gram + ridge[:, None] * np.eye(6))
    # The principal axes of each cell's shift, in card units.
    x, y = grid.texel.real, grid.texel.imag
    xx, yy, xy = inverse[:, 0, 0] * x * x, inverse[:, 1, 1] * y * y, inverse[:, 0, 1] * x * y
    oval = (yy - xx) / 2 - 1j * xy
    normal = np.exp(0.5j * np.angle(oval))[:, None] * np.array([1, 1j])
    variance = (xx + yy)[:, None] / 2 + np.abs(oval)[:, None] * np.array([-1, 1])
    variance[variance[:, 0] < _SLIGHTEST_DIRECTION * variance[:, 1], 1] = np.inf
    textured = gram[:, 0, 0] + gram[:, 1, 1] > (_FAINTEST * level * _CELL) ** 2
    return _Cells(basis, energy, inverse, normal, variance, textured)


class Face:
    """One card's learned picture. `smear` is its motion blur, in texels."""

    def __init__(self, grid: Grid, view: np.ndarray, smear: complex) -> None:
        self.picture, self.smear = view, smear
        self._grid, self._cells = grid, _cells_of(grid, view)
        self._smeared: tuple[complex, _Cells] | None = None
        self._doubts = np.zeros(len(grid.centres), int)

    @property
    def has_print(self) -> bool:
        return bool(self._cells.textured.sum() >= 4)

    def is_blurrier_than(self, smear: complex) -> bool:
        return abs(smear) < 0.7 * abs(self.smear) - 0.7

    def learn(self, view: np.ndarray, smear: complex, matched: np.ndarray, clear: np.ndarray) -> None:
        """Blend in an aligned view. Cells that are not `clear` of whatever crosses the outline stay as they are."""
        sharper = self.is_blurrier_than(smear)
        if not sharper and abs(smear) > max(abs(self.smear), _VISIBLE_SMEAR):
            return
        self.picture, self._doubts = self._blended(view, matched, clear, sharper)
        self.smear = smear if sharper else self.smear
        self._cells, self._smeared = _cells_of(self._grid, self.picture), None

    @compiled
    def _blended(
        self, view: np.ndarray, matched: np.ndarray, clear: np.ndarray, sharper: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """The picture after one lesson, and for how many lessons each cell has now differed."""
        old, new = self._grid.cut(self.picture), self._grid.cut(view)
        ratio = (new.sum(1) + 1e-6) / (old.sum(1) + 1e-6)
        gain = np.sort(ratio)[len(ratio) // 2]
        blank = ~self._cells.textured & (new.std(1) < _BLANK * new.mean())
        same = (matched | blank) & (np.abs(ratio / gain - 1) * old.mean(1) < _MOST_SHADING * old.mean())
        doubts = np.where(same | ~clear, 0, self._doubts + 1)
        replace = (doubts >= _PATIENCE) | (sharper & (same | clear))
        rate = self._grid.spread(np.where(replace, 1.0, np.where(same, _LEARNING_RATE, 0.0)))
        return self.picture + rate * (view / np.float32(gain) - self.picture), doubts

    def _matched_to(self, view: np.ndarray, smear: complex) -> tuple[_Cells, np.ndarray]:
        """The learned cells and the view, each given the other's motion blur."""
        if min(abs(smear - self.smear), abs(smear + self.smear)) < _VISIBLE_SMEAR:
            return self._cells, view
        if self._smeared is None or abs(self._smeared[0] - smear) > 1:
            self._smeared = smear, _cells_of(self._grid, _smeared(self.picture, smear))
        return self._smeared[1], _smeared(view, self.smear)


def compare(grid: Grid, faces: list[Face], views: list[np.ndarray], smears: list[complex]) -> Shifts:
    """Fit every cell of each view to its face."""
    pairs = [face._matched_to(view, smear) for face, view, smear in zip(faces, views, smears, strict=True)]
    cells = [pair[0] for pair in pairs]
    texels = grid.cut(np.array([pair[1] for pair in pairs]))[..., None]
    texels = texels - texels.swapaxes(2, 3) @ np.full((_CELL * _CELL, 1), 1 / _CELL**2, np.float32)
    projections = np.array([own.basis @ cut for own, cut in zip(cells, texels, strict=True)], float)
    terms = np.array([own.inverse for own in cells]) @ projections
    energy = (texels.swapaxes(2, 3) @ texels)[..., 0, 0]
    unexplained = np.abs(energy - (terms * projections).sum((2, 3)))
    gain, textured = np.maximum(terms[..., 2, 0], 1e-6), np.array([own.textured for own in cells])
    shift = (terms[..., 0, 0] + 1j * terms[..., 1, 0]) / gain
    match = textured & (unexplained < _MOST_UNEXPLAINED * gain * gain * np.array([own.energy for own in cells]))
    match &= gain > _LEAST_GAIN
    noise = np.where(match, unexplained * (_TEXELS_PER_SAMPLE / _CELL**2) / (gain * gain) + 1e-18, np.inf)
    normal = np.array([own.normal for own in cells])
    sigma = np.sqrt(noise[..., None] * np.array([own.variance for own in cells]))
    return Shifts(normal, (normal.conj() * grid.units(shift)[..., None]).real, sigma, textured.repeat(2, 1))


def _smeared(picture: np.ndarray, smear: complex) -> np.ndarray:
    length = min(abs(smear), 2.0 * _CELL)
    return picture if length < 1 else _streak(picture, smear / abs(smear), length)


@compiled
def _streak(picture: np.ndarray, direction: complex, length: float) -> np.ndarray:
    xs, ys = (
        np.arange(-n, n + 1) for n in (int(abs(part) * length / 2 + 1) for part in (direction.real, direction.imag))
    )
    along = (xs + 1j * ys[:, None]) / direction
    kernel = np.maximum(1 - np.abs(along.imag), 0) * np.clip(length / 2 + 0.5 - np.abs(along.real), 0, 1)
    return cv2.filter2D(picture, -1, (kernel / kernel.sum()).astype(np.float32))
