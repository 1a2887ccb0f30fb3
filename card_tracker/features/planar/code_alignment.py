"""The code modality: one Gauss-Newton step of fitting codes to the image, by the edges of all their cells.

A cell may be a few pixels wide and its streak much longer, so that no edge can be located apart from its neighbours.
The image is therefore compared with the code as the blur would show it. Around each corner of the grid lies a *patch*
of one cell, with its own gain and offset, which measures how far its edges have moved. The patches share a homography,
the blur, and a creep of all edges toward black, as a wrong tone curve, sharpening or spreading ink causes. Edges face
both ways, so the creep is told apart from size, and leaves the range alone.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from card_tracker.features.image import blur as blurs
from card_tracker.features.image import grids
from card_tracker.features.image.window import is_framed
from card_tracker.features.parts import Columns
from card_tracker.features.planar import code_lighting as lighting
from card_tracker.features.planar import code_pattern as pattern
from card_tracker.features.planar.rectangle import flow, retract
from card_tracker.geometry.camera import Camera, lens_of

_LEAK = 0.04  # share of light from beyond the one cell of white paper at which a sample counts half
_FLOOR = 0.004**2  # least misfit of a sample, in squared contrasts
_CORRELATED = 4.0  # samples that softening makes err alike
_PLAY = 0.06  # cells by which a patch may miss the homography, for bent paper, poor lenses and rolling shutters
_OUTLIER = 6.0  # times the typical misfit at which a patch's weight falls to a quarter
_MATCH = 0.25  # most misfit of a matching patch, over its own variance: a correlation of 0.9
_EDGY = 0.2  # of the most varied patch's variance: one with more has an edge in it
_RAMP = 30.0  # more belief in even light, by the blur's variance squared: a ramp cannot tell gain from blur
_ROUNDS = 3
_SETTLED = 0.25  # blurs; a step errs by a twentieth of such a move
_DAMPING = np.diag([1e-3] * 8 + [0.02, 1.0, 1.0, 1.0])  # the homography; creep; blur along x, along y and aslant


@dataclass(frozen=True)
class Level:
    density: int  # samples along a cell
    softness: float  # blur added to the image, in samples
    lighting: float  # samples' worth of belief that a patch is lit like the rest


FINE, COARSE = Level(8, 0.5, 0.3), Level(3, 0.9, 1.0)


@dataclass(eq=False)
class CodeFit(Columns):
    """One row per fiducial. Lengths are in cells."""

    homography: np.ndarray  # (n, 3, 3) from plane units to rays
    is_moving: np.ndarray
    is_rough: np.ndarray  # the next step is a coarse one
    blur: np.ndarray  # (n, 2, 2) in square pixels
    moved: np.ndarray  # (n,) in this step, or changed the blur, in blurs
    shift: np.ndarray  # (n, patches, 2) of each patch from where the homography puts it
    information: np.ndarray  # (n, patches, 2, 2) on the shift
    match: np.ndarray  # (n, 2) the share that matches, of all edges and of those inside the code
    cells: np.ndarray  # (n, cells, cells) the light seen at each cell's centre, top row first
    expected: np.ndarray  # the same, as modelled, from 0 to 1
    lighting: np.ndarray  # (n, patches, 2) black, and white above it; the whole square's where a patch cannot tell


class Aligner:
    """For squares that are `cells` wide."""

    def __init__(self, camera: Camera, cells: int, light: np.ndarray) -> None:
        self._camera, self._lens, self.cells, self._light = camera, lens_of(camera), cells, light
        self.units_from_cells = np.diag([2 / cells, 2 / cells, 1])
        lines = np.arange(cells + 1) - cells / 2
        self.points = (lines + 1j * lines[:, None]).ravel()
        units = self.points * (2 / cells)
        self.moves = np.stack([flow(units).real, flow(units).imag], 1)  # (patches, 2, 8) cells per term, in cells
        self._design = np.zeros((len(units), 6, len(_DAMPING)))
        self._design[:, :2, :8], self._design[:, 2:, 8:] = self.moves, np.eye(4)
        self._parts = np.column_stack([np.ones(len(units)), np.maximum(np.abs(units.real), np.abs(units.imag)) < 0.999])

    def align(
        self, image: np.ndarray, corners: np.ndarray, start: np.ndarray, blur: np.ndarray, level: Level
    ) -> CodeFit:
        """`corners` are each code's `pattern.quadrants`."""
        homography = start @ self.units_from_cells
        places, scale = pattern.places(self.cells, level.density), grids.scales(self._lens, homography)
        pixels = grids.grid_pixels(self._lens, homography, places)
        spacing = np.sqrt((scale * scale).sum(1).max(1)) / level.density
        steps = zip(pixels, spacing.tolist(), strict=True)
        views = (grids.rectify(image, self._light, *step, level.softness * step[1]) for step in steps)
        seen, added = zip(*views, strict=True)

        to_cells = np.linalg.inv(scale)
        focus, streak = blurs.split(blur)
        focus = (focus + added)[:, None, None] * (to_cells @ to_cells.swapaxes(1, 2))
        streak = (to_cells @ streak[..., None])[..., 0]
        spread = focus.diagonal(0, 1, 2) + streak * streak / 12
        model = pattern.render(corners, level.density, focus.diagonal(0, 1, 2), streak)
        model[:, 0, :, 0] += focus[:, :1, 1:].astype(np.float32) * model[:, 1, :, 1]

        sums = self._sums(model, np.array(seen), self._trust(pixels, places, spread), level.density)
        black, contrast = lighting.overall(sums)
        belief = (level.lighting + _RAMP * spread.max(1) ** 2)[:, None, None, None]
        equations, variance, own = lighting.eliminate(sums, black, contrast, belief)
        lit = (own[..., 1] > lighting.GAINS[0]) & (own[..., 1] < lighting.GAINS[1])
        change, weight, misfit, pull = self._solve(equations, variance, sums[..., 0, 0] + 1, lit)
        matches = lit & (misfit < _MATCH * variance / (sums[..., 0, 0] + 1))

        own[~matches | (variance < variance.max(1, keepdims=True) * _EDGY)] = 0.0, 1.0

        growth = np.clip(2 * change[:, -3:-1], -0.6 * spread, 2 * spread)
        slant = np.clip(change[:, -1], *(np.sqrt(spread.prod(1)) * side for side in (-0.6, 0.6)))
        regrown = np.stack([growth[:, 0], slant, slant, growth[:, 1]], axis=1).reshape(-1, 2, 2)
        moved = np.abs(self.moves.reshape(-1, 8) @ change[:, :8, None]).reshape(len(change), -1, 2).max(1)
        new_blur = blurs.join(*blurs.split(blur + scale @ regrown @ scale.swapaxes(1, 2)))
        grown = (to_cells @ (new_blur - blur) @ to_cells.swapaxes(1, 2)).diagonal(0, 1, 2)
        stiffness = equations[..., :2, :2]
        repeats = _CORRELATED / np.minimum(spacing, 1.0)[:, None] ** 2
        moved = np.maximum(moved / np.sqrt(spread), np.abs(grown) / spread / 2).max(1)
        return CodeFit(
            start @ retract(change[:, :8] * (2 / self.cells)),
            (moved > _SETTLED) | (level is COARSE),
            (moved > _SETTLED) & (level is COARSE),
            new_blur,
            moved,
            (lighting.damped_inverse(stiffness, 1e-6) @ pull[..., None])[..., 0],
            stiffness * (weight * matches / repeats)[..., None, None],
            (variance * matches) @ self._parts / (variance @ self._parts + 1e-9) * self._framed(pixels),
            self._centres(np.array(seen), level.density),
            self._centres(model[:, 0, :, 0], level.density),
            own * contrast[:, None, None] + black[:, None, None] * [1, 0],
        )

    def _trust(self, pixels: np.ndarray, places: np.ndarray, spread: np.ndarray) -> np.ndarray:
        """The root of each sample's weight: none outside the image, and little where the blur brings in the unknown."""
        beyond = (np.abs(places) - self.cells / 2 - 1) / np.sqrt(spread[..., None]).astype(np.float32)
        clear = 1 / np.sqrt(1 + (pattern.smooth_step(beyond) / _LEAK) ** 2)
        return clear[:, 1, :, None] * clear[:, 0, None] * is_framed(self._camera, pixels, 1)

    def _framed(self, pixels: np.ndarray) -> np.ndarray:
        return is_framed(self._camera, pixels[:, 1::3, 1::3], 1).mean((1, 2))[:, None]

    def _sums(self, model: np.ndarray, seen: np.ndarray, trust: np.ndarray, density: int) -> np.ndarray:
        """Each patch's products (n, patches, 9, 9) of: one, the model, shift (2), what is shared, and the image."""
        count, side, light = len(seen), self.cells + 1, model[:, 0, :, 0]
        shifts, curves = (-model[:, 0, :, 1], -model[:, 1, :, 0]), (model[:, 0, :, 2], model[:, 2, :, 0])
        terms = np.stack(
            [np.ones_like(light), light, *shifts, light * (1 - light), *curves, model[:, 1, :, 1], seen], 1
        )
        terms *= trust[:, None]
        patches = terms.reshape(count, -1, side, density, side, density).transpose(0, 2, 4, 1, 3, 5)
        patches = patches.reshape(count, side * side, -1, density * density)
        return (patches @ patches.swapaxes(2, 3).copy()).astype(float)

    def _solve(
        self, equations: np.ndarray, variance: np.ndarray, samples: np.ndarray, lit: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The shared change, and each patch's weight, misfit for a sample and remaining pull on its shift."""
        count, size = len(equations), len(_DAMPING)
        play = lighting.damped_inverse(
            equations[..., :2, :2], (_MATCH * variance / _PLAY**2 / 9)[..., None, None] + 1e-6
        )
        design, edgy = self._design.reshape(-1, size), lit & (variance > variance.max(1, keepdims=True) * _EDGY)
        coupled = np.concatenate([equations[..., :-1, :-1] @ self._design, equations[..., :-1, -1:]], axis=3)
        change, left = np.zeros((count, size, 1)), np.ones((*variance.shape, equations.shape[-1], 1))
        for turn in range(_ROUNDS):
            left[:, :, :-1] = -(design @ change).reshape(count, -1, self._design.shape[1], 1)
            pull = equations @ left
            misfit = (left * pull).sum((2, 3)) - (pull[:, :, :2] * (play @ pull[:, :, :2])).sum((2, 3))
            misfit = np.maximum(misfit, 0) / samples
            ranked = np.sort(np.where(edgy, misfit, 1.0), axis=1)  # a third may be all that is not covered
            typical = ranked[np.arange(count), edgy.sum(1) // 3, None] + _FLOOR
            weight = lit / (1 + misfit / typical / _OUTLIER) ** 2
            if turn < _ROUNDS - 1:
                normal = design.T @ (coupled * weight[..., None, None]).reshape(count, -1, size + 1)
                change = np.linalg.solve(normal[..., :-1] + _DAMPING, normal[..., -1:])
        return change[..., 0], weight / typical, misfit, pull[:, :, :2, 0]

    def _centres(self, pictures: np.ndarray, density: int) -> np.ndarray:
        middles = (pictures[:, density - 1 : -1 : density] + pictures[:, density::density])[:, ::-1]
        return (middles[..., density - 1 : -1 : density] + middles[..., density::density]) / 4
