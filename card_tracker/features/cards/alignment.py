"""Aligns cards with one image: outline and print in one robust linear fit, for all cards at once.

The unknowns are the nudge of each card's homography and its `bias`, which is learned over many frames. So the print
gives the precision, and the outline, averaged over changing backgrounds and views, keeps it from drifting.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from card_tracker.features import edges, overlap
from card_tracker.features.cards import bias
from card_tracker.features.cards.face import Grid, compare
from card_tracker.features.cards.memory import Expectation, Memory
from card_tracker.features.cards.shape import Shape, image_lines, nudge, plane_lines
from card_tracker.features.robust import OUTLIER, robust_fit
from card_tracker.features.window import Window, light_table
from card_tracker.geometry import planar
from card_tracker.geometry.camera import Camera, lens_of
from card_tracker.geometry.planar import NEXT
from card_tracker.native import compiled

_EDGE_FLOOR = 0.1  # blurs; an edge's error is mostly shared with its neighbours, so it must not weigh more
_TINT_ERROR = 0.45  # blurs, for an edge in colour alone, which cameras and codecs smear and displace
_WIDTH_ERROR = 0.15  # blurs per unit of unexpected variance, which betrays another edge close by
_STRANGE_ERROR = 1.5  # blurs, for an edge that last had another colour inside it than the card's
_RIM_ERROR = 0.2  # of the rim's effect
_SMEAR_ERROR = 0.2  # of the motion blur, which reaches into the print and the background
_CROWDING_ERROR = 0.5  # of the motion blur, where it reaches another edge as strong, such as the stripe's
_CELL_SMEAR_ERROR = 0.1  # of the motion blur, whose length is only predicted
_STREAK = 0.8  # of the motion blur that edges show: the filters take an even streak for a wider bell than it is
_SHAPE_ERROR = 3e-4  # share of its size by which a card is bent or cut wrongly
_FOCAL_ERROR = 3e-3
# Rigidity suits a tilt and its mirror image alike, and would teach the print whichever the filter holds. So of a
# distant card, whose outline barely tells them apart, it says nothing of the foreshortening that comes of tilt.
_DISTANT = 40.0  # pixels per card unit; nearer, perspective soon leaves no doubt
_CELL_FLOOR = 0.025  # blurs
_RIM_SHADE = 0.7  # a rim is lit at a slant, so until it is learned, expect it somewhat darker than the face
_CREEP = 0.5  # blurs that a black to white edge moves per relative error of the tone curve's exponent
_USUAL_BLEED = 0.25  # square pixels, until it is learned: a raw image has none, and a 4:2:0 JPEG about 0.4
_CLEAR_EDGE = 0.7  # blurs of sigma up to which a sample counts as seen
_EDGE_CLEARANCE = 3.0  # blurs that a sample keeps from the image's border and from other cards
_CELL_CLEARANCE = 7.0  # texels, likewise: half a cell, and its smoothing
_WINDOW_MARGIN = (4.0, 7.0)  # pixels plus blurs: a profile's reach, and room for the passes to move
_WIDENED = 1.3  # squared spacing over the blur's variance, beyond which a pass was too coarse to be the last
_DAMPING = np.array([6.0] * 2 + [3.0] * 4 + [1.0] * 2) ** -2.0  # blurs a pass may move what nothing constrains
_TO_BGR = np.linalg.inv(edges.CHANNELS.astype(float))
_TAPS = edges.TAPS[:, None, None]
_UNKNOWNS = 8 + bias.TERMS

Covers = list[tuple[int, np.ndarray]]  # a row, and the corner rays of a card in front of it


@dataclass(eq=False)
class Fit:
    """The result of one pass, one row per card. Constraints list the outline's samples, then two per cell."""

    homography: np.ndarray
    moved: np.ndarray  # (n,) by this pass, in texels or blurs, whichever is coarser
    widened: np.ndarray  # (n,) edges were measured more coarsely than their blur allows
    bias: np.ndarray
    information: np.ndarray  # on the nudge and the bias
    point: np.ndarray  # (n, m) card units
    ray: np.ndarray  # (n, m)
    line: np.ndarray  # (n, m, 3)
    weight: np.ndarray  # (n, m) 1 / px2
    design: np.ndarray  # (n, m, 8) pixels per term of a nudge
    agrees: np.ndarray  # (n, m) was seen clearly, and where the fit puts it
    visible: np.ndarray  # (n, m) could have been seen
    inside: np.ndarray  # (n, samples, 3) colour
    outside: np.ndarray  # (n, samples) brightness
    step: np.ndarray  # (n, samples) pixels of blur
    excess: np.ndarray  # (n, samples) measured less expected blur, in square pixels
    speed: np.ndarray  # (n, samples) across the edge, in pixels per second
    scale: np.ndarray  # (n,) pixels per card unit
    view: np.ndarray  # (n, height, width)
    smear: np.ndarray  # (n,) texels

    def put(self, rows: np.ndarray, other: Fit, picked: np.ndarray | slice = slice(None)) -> None:
        """Overwrite some rows with another fit's."""
        for name, column in vars(self).items():
            column[rows] = getattr(other, name)[picked]


class Aligner:
    def __init__(self, camera: Camera, shape: Shape, grid: Grid, gamma: float) -> None:
        self._lens, self._shape, self._grid, self._light = lens_of(camera), shape, grid, light_table(gamma)
        self._centre = complex(camera.width - 1, camera.height - 1) / 2
        self._cell_points = np.repeat(grid.centres, 2)
        self._cell_flow = np.repeat(grid.flow, 2, axis=0)
        self._rigid = camera.calibrated and not camera.readout_time
        self._knots = planar.homogeneous(grid.knots)

    def windows(self, image: np.ndarray, cards: list[Memory], expected: Expectation, widen: np.ndarray) -> list[Window]:
        """Enough of the image around each card for several passes."""
        return [Window(image, self._light, box) for box in self._boxes(cards, expected, widen).tolist()]

    @compiled
    def _boxes(self, cards: list[Memory], expected: Expectation, widen: np.ndarray) -> np.ndarray:
        corners = expected.corners
        outlines = self._lens.pixels(np.concatenate([corners, (corners + corners[:, NEXT]) / 2], axis=1))
        speeds = np.abs(expected.rates).max(1) * self._lens.focal
        sharpness, exposure = np.array([(card.sharpness, card.exposure) for card in cards]).T
        blur = np.maximum(np.sqrt(sharpness + exposure * speeds**2 / 12), widen)
        margin, places = _WINDOW_MARGIN[0] + _WINDOW_MARGIN[1] * blur, np.array([outlines.real, outlines.imag])
        return np.concatenate([places.min(2) - margin, places.max(2) + margin]).T

    @compiled
    def align(
        self,
        windows: list[Window],
        cards: list[Memory],
        expected: Expectation,
        homography: np.ndarray,
        covers: Covers,
        widen: np.ndarray,
    ) -> Fit:
        """One pass from the given homographies, treating each card's edges as blurred by at least `widen` pixels."""
        shape, grid, lens, count = self._shape, self._grid, self._lens, len(cards)
        samples = len(shape.points)
        known, certainty = bias.recall([card.bias for card in cards])
        sharpness, exposure = np.array([(card.sharpness, card.exposure) for card in cards]).T[..., None]

        # Profiles across the outline, spaced by their expected blur and centred on the rim.
        ray, line, across = image_lines(homography, shape.vectors, shape.lines, lens.focal)
        outward = (line[..., 0] + 1j * line[..., 1]) / lens.focal
        speed = (outward.conj() * (expected.rates @ shape.from_corners)).real * lens.focal
        rim = across * shape.rim_widths(expected.eye)
        blur = sharpness + exposure * speed * speed / 12 + rim * rim / 6
        step = np.maximum(np.sqrt(blur), widen[:, None])
        printed = homography @ nudge(known[:, :8])
        knots = self._knots @ printed.swapaxes(1, 2)
        tip = ray + outward * (step / lens.focal)
        pixels = lens.pixels(np.concatenate([ray, tip, (knots[..., 0] + 1j * knots[..., 1]) / knots[..., 2]], axis=1))
        stride = pixels[:, samples : 2 * samples] - pixels[:, :samples]
        middle = pixels[:, :samples] + stride * (_RIM_SHADE * rim / step)
        taps = middle.astype(np.complex64) + stride.astype(np.complex64) * _TAPS
        found = edges.locate(np.stack([window.colour(taps[:, row]) for row, window in enumerate(windows)], 1))

        # The rim moves an edge outward by as much as its colour is the face's rather than the background's.
        brightness = found.inside[..., None, :, 0].clip(1e-4)
        face = (brightness @ found.inside) / brightness.sum(2, keepdims=True)
        power, rise = (found.contrast**2).sum(2) + 1e-9, found.contrast[..., 0]
        lever = found.contrast * (rim / power)[..., None]
        rim_shift = rim + (lever * (found.inside - _RIM_SHADE * face)).sum(2)
        creep = (
            _CREEP
            * np.sqrt(blur)
            * rise
            * rise
            / power
            * (rise / (2 * found.inside[..., 0] + rise).clip(1e-3)).clip(-1, 1)
        )
        ambient = np.maximum(face[..., :1], (found.inside[..., :1] + rise[..., None]).mean(1, keepdims=True))
        bleed = _bleed(found) / (power * np.sqrt(blur))
        levers = np.dstack([lever * -np.sqrt(np.abs(face[..., :1] * ambient)), bleed, creep])
        edge_offset = found.offset * step + _RIM_SHADE * rim - rim_shift - _USUAL_BLEED * bleed
        edge_offset -= (levers @ known[:, 8:, None])[..., 0]
        doubt = found.sigma**2 + _EDGE_FLOOR**2 + (_TINT_ERROR * (1 - rise * rise / power)) ** 2
        doubt += (_WIDTH_ERROR * (found.variance - blur / (step * step))) ** 2
        edge_variance = step * step * doubt + (_RIM_ERROR * (rim_shift - _RIM_SHADE * rim)) ** 2
        edge_variance += _SMEAR_ERROR**2 * (blur - sharpness)

        # Cells of the print.
        scale = across.mean(1)
        views = [grid.view(*each) for each in zip(windows, pixels[:, 2 * samples :], scale.tolist(), strict=True)]
        on_card = (speed / across) @ shape.velocity_from_speeds * (_STREAK * np.sqrt(exposure[:, 0]))
        smear = on_card.real / grid.texel.real + 1j * on_card.imag / grid.texel.imag
        normal, cell_offset, cell_sigma, textured = self._cells(cards, views, smear)
        cell_ray, cell_line, cell_across = image_lines(
            printed, planar.homogeneous(self._cell_points), plane_lines(self._cell_points, normal), lens.focal
        )

        # Rows of [nudge, bias, offset], all in pixels.
        rows = np.zeros((count, samples + len(self._cell_points), _UNKNOWNS + 1))
        rows[:, :samples, :8] = shape.design * across[..., None]
        rows[:, :samples, 16:-1] = levers
        rows[:, :samples, -1] = edge_offset
        rows[:, samples:, :8] = rows[:, samples:, 8:16] = (
            (normal.conj() * cell_across)[..., None] * self._cell_flow
        ).real
        rows[:, samples:, -1] = cell_offset * cell_across
        tap = step.mean(1)
        cell_variance = (cell_sigma * cell_across) ** 2 + _CELL_FLOOR**2 * blur.mean(1, keepdims=True)
        variance = np.concatenate([edge_variance, cell_variance], axis=1) + expected.bend[:, None] ** 2
        ray = np.concatenate([ray, cell_ray], axis=1)
        margin = np.concatenate(
            [_EDGE_CLEARANCE * step, np.abs(cell_across) * (_CELL_CLEARANCE * grid.texel.real)], axis=1
        )
        visible = self._visible(ray, margin, covers)
        visible[:, samples:] &= textured
        variance[~visible] = np.inf
        widest = ((_CLEAR_EDGE * tap) ** 2 + expected.bend**2)[:, None]
        clear = variance < widest

        # Errors that neighbours share take weight from a measurement, though it may still be seen to agree.
        crowding = _CROWDING_ERROR * np.minimum(np.abs(found.lasting - 1), 1) * speed
        variance[:, :samples] += crowding * crowding * exposure / 12
        variance[:, :samples] += (_STRANGE_ERROR * step) ** 2 * np.array([card.strange for card in cards])
        variance[:, samples:] += (_CELL_SMEAR_ERROR * (normal.conj() * on_card[:, None]).real * cell_across) ** 2 / 12

        prior = np.zeros((count, _UNKNOWNS, _UNKNOWNS))
        prior[:, 8:, 8:] = certainty
        prior[:, range(8), range(8)] = _DAMPING * ((scale / tap) ** 2)[:, None]
        rigid_rows, rigid_variance = _rigidity(homography, scale, np.array([card.is_rigid for card in cards]))
        change, information, weight, misses = robust_fit(
            np.concatenate([rows, rigid_rows], axis=1),
            np.concatenate([variance, rigid_variance if self._rigid else rigid_variance + np.inf], axis=1),
            prior,
            tap,
        )
        weight, misses = weight[:, :-2], misses[:, :-2]

        line = np.concatenate([line, cell_line], axis=1)
        line[..., 2] -= rows[..., -1] - (rows[..., 16:-1] @ change[:, 16:, None])[..., 0]
        known += change[:, 8:]
        point = np.empty(ray.shape, complex)
        point[:, :samples], point[:, samples:] = shape.points, planar.warp(nudge(known[:, :8]), self._cell_points)
        agrees = clear & (misses < OUTLIER**2 * np.minimum(widest / variance, 1))
        moved = np.abs(change[:, :8] @ shape.corner_flow.T).max(1) / np.maximum(grid.texel.real, tap / scale)
        widened = widen * widen > _WIDENED * blur.min(1)
        return Fit(
            homography @ nudge(change[:, :8]), moved, widened, known, information, point, ray, line,
            weight, rows[..., :8], agrees, visible, found.inside, found.inside[..., 0] + rise, step,
            found.variance * step * step - blur, speed, scale, np.array(views), smear,
        )  # fmt: skip

    def _cells(self, cards: list[Memory], views: list[np.ndarray], smear: np.ndarray) -> tuple[np.ndarray, ...]:
        """Each constraint's normal, offset, sigma, and whether it exists. A card with no face yet has none."""
        size = (len(cards), len(self._cell_points))
        normal, offset, sigma, textured = (
            np.ones(size, complex),
            np.zeros(size),
            np.full(size, np.inf),
            np.zeros(size, bool),
        )
        rows = [row for row, card in enumerate(cards) if card.face is not None]
        if rows:
            faces = [card.face for card in cards if card.face is not None]
            shifts = compare(self._grid, faces, [views[row] for row in rows], smear[rows].tolist())
            for column, values in zip((normal, offset, sigma, textured), vars(shifts).values(), strict=True):
                column[rows] = values.reshape(len(rows), -1)
        return normal, offset, sigma, textured

    def _visible(self, ray: np.ndarray, margin: np.ndarray, covers: Covers) -> np.ndarray:
        """Which rays are more than `margin` pixels inside the image and clear of other cards."""
        apart = self._lens.pixels(ray) - self._centre
        visible = (np.abs(apart.real) + margin < self._centre.real) & (np.abs(apart.imag) + margin < self._centre.imag)
        for row, quad in covers:
            visible[row] &= overlap.depths(quad, ray[row]).min(1) * self._lens.focal < -margin[row]
        return visible


def _bleed(found: edges.Edges) -> np.ndarray:
    """Codecs blur colour after the tone curve, which moves an edge in colour toward each primary's brighter side.

    This is that move, times the edge's squared contrast and its blur, per unit of such blurring.
    """
    inside, outside = np.sqrt((np.array([found.inside, found.inside + found.contrast]) @ _TO_BGR).clip(0))
    change = outside - inside
    return ((change * (change - change @ edges.CHANNELS[:, :1])) @ edges.CHANNELS * found.contrast).sum(2)


def _rigidity(homography: np.ndarray, scale: np.ndarray, in_full: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two rows, and their variance, that say that the card's axes are equally long and square to each other.

    A card that faces the camera shows its tilt only as a slight change of aspect, which the least bias spoils.
    That is also when these rows pin the aspect down, and so they teach the bias.
    """
    gram = homography.swapaxes(1, 2) @ homography
    gram *= (2 * scale / (gram[:, 0, 0] + gram[:, 1, 1]))[:, None, None]
    xx, xy, xz, yy, yz = gram.reshape(-1, 9)[:, [0, 1, 2, 4, 5]].T
    rows = np.zeros((len(scale), 2, _UNKNOWNS + 1))
    rows[:, 0, [2, 3, 4, 5, 6, 7, -1]] = np.array([xx, -xy, xy, -yy, xz, -yz, (yy - xx) / 2]).T
    rows[:, 1, [2, 3, 4, 5, 6, 7, -1]] = np.array([xy, xx, yy, xy, yz, xz, -xy]).T
    slant = xz * xz + yz * yz
    error = _FOCAL_ERROR + ~in_full * np.minimum(_DISTANT / scale, 1) ** 6
    variance = _SHAPE_ERROR**2 * (scale * scale + slant) + (error * slant / gram[:, 2, 2]) ** 2
    return rows, np.repeat(variance[:, None], 2, axis=1)
