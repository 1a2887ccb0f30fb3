"""Finds cards in a part of an image, with no help from earlier frames.

Each stage looks more closely at fewer quadrilaterals: their shape, a snap to the full-size image, a fit to the edges,
and last the corners and the face.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from card_tracker.features.cards.evidence import Border, Details, Examiner
from card_tracker.features.cards.glance import Glance
from card_tracker.features.cards.odds import border_odds, detail_odds
from card_tracker.features.cards.outline import Fitter, Outline
from card_tracker.features.cards.shape import Shape
from card_tracker.features.snap import snap
from card_tracker.geometry import planar, se3
from card_tracker.geometry.camera import Camera, lens_of
from card_tracker.geometry.constraints import fit_pose, point_constraints
from card_tracker.geometry.lens import rays_of
from card_tracker.geometry.planar import NEXT
from card_tracker.native import compiled

LEAST_SCORE = 0.0
_WORST_MISS = 8.0  # log odds below that, down to which a candidate may deserve another look
_HOPELESS = -14.0  # log odds of a border, which hardly any corners and face make up for
_STEEPEST = np.cos(np.radians(66))
_SMALLEST = 40.0  # pixels of diagonal
_GUESSED_FOCALS = np.array([1.0, 0.58, 0.76, 1.3, 1.7])  # as multiples of the guess
_GUESS_COST = 1.0  # log odds: with a choice of focal lengths, more shapes fit by chance
_MOST_PROPOSED = 400  # quadrilaterals whose shape is tested, at an effort of 1
_FACING_GAIN = 0.5  # merit per unit of the tilt's cosine
_SIZE_GAIN = 0.06  # and per e-fold of the diagonal
_CLOSED_FORM_ERROR = 0.03  # diagonals by which its pose may miss a card that spans a radian and faces the camera
_REAL_MISFIT = 0.33  # the least share of such a miss that a fitted pose would leave
_CELL, _MOST_IN_CELL = 0.2, 5  # diagonals, and quadrilaterals of one size there: the rest leave room for other places
_UPRIGHT = 0.02  # diagonals of misfit per unit of that cosine, in choosing which side is the long one
_ALIKE, _COPIES = 0.7, 2  # errors within which two quadrilaterals are one, and how many such to expect
_SNAP_ERROR = 1.0  # pixels
_LEAST_SUPPORT = 0.5  # share of an outline that has edges
_BLUR_PER_SCALE = 0.5  # what a coarse look finds may be that blurred
_SHARPEST_START = 1.0  # pixels of blur that a focused camera gives
_REFITS = 2  # each can widen the profiles by half, to reach a motion blur
_POSE_STEPS = 2  # of Gauss-Newton, from the closed form
_MISFIT_SIGMA = (0.0012, 0.12)  # of a card's corners: in diagonals, for bends and lenses, plus blurs
_NEAR_SIGMA = 0.003  # diagonals more for a card that spans a radian, where errors in the calibration show
_SHUTTER_SIGMA = 0.004  # diagonals more, by which a rolling shutter skews a card in the hand
_SHARP = 1.0  # square pixels of blur in a focused image; far more is mostly motion
_STRIPED = 0.3  # contrast from which a stripe surely says which way is up


@dataclass(frozen=True)
class _Sieve:
    """How one stage picks quadrilaterals. Merit is on the scale of `Glance.merit`."""

    most: int  # that it keeps, at an effort of 1
    leeway: float  # diagonals of misfit that it allows, beyond the corners' own error
    misfit_cost: float  # merit per diagonal
    support_gain: float  # merit per share of the outline that has edges
    exact: bool  # whether the corners are good enough to be worth a fitted pose


_ROUGH, _SNAPPED = _Sieve(32, 0.035, 8.0, 1.0, False), _Sieve(14, 0.02, 22.0, 0.6, True)


@dataclass(frozen=True, eq=False)
class Candidate:
    corners: np.ndarray  # (4,) rays, starting top left if the stripe tells
    score: float  # log odds that it is a card
    striped: bool
    sharpness: float  # variance of its edges' blur, in square pixels
    target: int
    smear: complex = 0j  # the length and line of its motion blur, in rays


class Finder:
    """Judges quadrilaterals as one kind of card."""

    def __init__(self, camera: Camera, shape: Shape, target: int) -> None:
        self._lens, self._shape, self._target = lens_of(camera), shape, target
        self._glance, self._fitter = Glance(self._lens, shape), Fitter(camera, shape)
        self._examiner = Examiner(camera, shape, self._fitter)
        self._focals = _GUESSED_FOCALS[: 1 if camera.calibrated else None]
        self._sigma_per_size = _MISFIT_SIGMA[0] + _SHUTTER_SIGMA * bool(camera.readout_time)

    def find(
        self, image: np.ndarray, light: np.ndarray, quads: np.ndarray, merit: np.ndarray, scale: int, effort: int
    ) -> list[Candidate]:
        """Those of the clockwise quadrilaterals (n, 4), good to `scale` pixels, that might be this card."""
        examined = self.examine(image, light, quads, merit, scale, effort)
        if examined is None:
            return []
        outline, border, details = examined
        score = border_odds(border) + detail_odds(details, rounded=self._shape.radius > 0)
        score -= _GUESS_COST * (len(self._focals) > 1)
        return [
            self._candidate(outline.homography[row], outline.blur[row], score[row], details.stripe[row])
            for row in np.flatnonzero(score > LEAST_SCORE - _WORST_MISS)
        ]

    def examine(
        self, image: np.ndarray, light: np.ndarray, quads: np.ndarray, merit: np.ndarray, scale: int, effort: int
    ) -> tuple[Outline, Border, Details] | None:
        """The outlines that are worth weighing, if any, and their cues."""
        rows = np.argsort(-merit)[: _MOST_PROPOSED * effort]
        quads, merit = quads[rows], merit[rows]
        if self._shape.card.stripe and len(quads):
            sides = np.abs(quads - quads[:, NEXT])
            upright = sides[:, ::2].sum(1, keepdims=True) < sides[:, 1::2].sum(1, keepdims=True)
            whole, rows = self._glance.completed(image, np.where(upright, quads[:, NEXT], quads))
            quads, merit = np.concatenate([quads, whole]), np.concatenate([merit, merit[rows]])
        quads = self._likeliest(image, quads, merit, scale, _ROUGH, effort)
        if not len(quads):
            return None
        quads, support = snap(image, self._lens, quads, scale)
        support = support.mean(1)
        kept = planar.is_convex(quads) & (support > _LEAST_SUPPORT)
        quads = self._likeliest(image, quads[kept], support[kept], _SNAP_ERROR, _SNAPPED, effort)
        if not len(quads):
            return None
        blur = np.full(quads.shape, max(_BLUR_PER_SCALE * scale, _SHARPEST_START))
        outline = self._fitter.fit(image, light, self._shape.homography(quads), blur)
        for _ in range(_REFITS):
            rows = np.flatnonzero(outline.support.mean(1) > _LEAST_SUPPORT)
            if not len(rows):
                return None
            outline = self._fitter.fit(image, light, outline.homography[rows], outline.blur[rows])
        quads = planar.warp(outline.homography, self._shape.corners)
        rows = np.flatnonzero(planar.is_convex(quads) & (outline.support.mean(1) > _LEAST_SUPPORT))
        if not len(rows):
            return None
        outline, quads = outline.take(rows), quads[rows]
        border = self._border(outline, quads)
        odds = border_odds(border)
        rows = np.flatnonzero((odds > _HOPELESS) & (border.facing > _STEEPEST))
        if not len(rows):
            return None
        outline, border = outline.take(rows), Border(*(cue[rows] for cue in vars(border).values()))
        return outline, border, self._examiner.details(image, light, outline)

    def _likeliest(
        self, image: np.ndarray, quads: np.ndarray, support: np.ndarray, error: float, sieve: _Sieve, effort: int
    ) -> np.ndarray:
        """The best distinct quadrilaterals, good to `error` pixels, each started at a corner that suits the card."""
        if not len(quads):
            return quads
        both, size = np.array([quads, quads[:, NEXT]]), self._diagonal(quads)
        misfit, facing = (part.reshape(2, -1) for part in self._misfit(both.reshape(-1, 4), False))
        misfit = np.where(facing > _STEEPEST, misfit / size, np.inf)
        turn = (misfit - _UPRIGHT * facing).argmin(0), np.arange(len(quads))
        misfit = np.maximum(misfit[turn] - _CLOSED_FORM_ERROR * size / self._lens.focal, _REAL_MISFIT * misfit[turn])
        rows = np.flatnonzero((misfit < sieve.leeway + error / size) & (size > _SMALLEST - 2 * error))
        quads, size, misfit, facing = both[turn][rows], size[rows], misfit[rows], facing[turn][rows]
        if len(quads) < 2:
            return quads
        if sieve.exact:
            misfit = self._misfit(quads, True)[0] / size
        merit = self._glance.merit(image, quads) + sieve.support_gain * support[rows] - sieve.misfit_cost * misfit
        quads = quads[np.argsort(-merit - _FACING_GAIN * facing - _SIZE_GAIN * np.log(size))]
        most = sieve.most * effort
        return _distinct(_spread(quads)[: _COPIES * most], _ALIKE * error / self._lens.focal)[:most]

    def _border(self, outline: Outline, quads: np.ndarray) -> Border:
        size, (misfit, facing) = self._diagonal(quads), self._misfit(quads, True)
        blur = np.minimum(outline.blur[:, :2], outline.blur[:, 2:]).max(1)  # motion blurs opposite sides alike
        sigma = (self._sigma_per_size + _NEAR_SIGMA * (size / self._lens.focal) ** 2) * size + _MISFIT_SIGMA[1] * blur
        return self._examiner.border(outline, size, facing, misfit / sigma)

    def _candidate(self, homography: np.ndarray, blur: np.ndarray, score: float, stripe: float) -> Candidate:
        corners = planar.warp(homography, self._shape.corners)
        variances = (blur[:2] ** 2 + blur[2:] ** 2) / 2
        sharpness = float(min(variances.min(), _SHARP + variances.min() / 4))
        across = corners[2:0:-1] - corners[1::-1]
        smear = (np.sqrt(12 * (variances - sharpness)) * across / np.abs(across)).sum() / self._lens.focal
        corners = corners[[2, 3, 0, 1]] if stripe < 0 else corners
        return Candidate(corners, float(score), bool(abs(stripe) > _STRIPED), sharpness, self._target, complex(smear))

    def _diagonal(self, quads: np.ndarray) -> np.ndarray:
        return np.abs(quads[:, :2] - quads[:, 2:]).mean(1) * self._lens.focal

    @compiled
    def _misfit(self, quads: np.ndarray, exact: bool) -> tuple[np.ndarray, np.ndarray]:
        """The rms pixels by which a rigid card misses each quadrilateral's corners, and the cosine of its tilt."""
        rays, model = (quads / self._focals[:, None, None]).reshape(-1, 4), self._shape.card.corners
        pose = self._shape.pose(self._shape.homography(rays))
        if exact:
            constraints = point_constraints(np.broadcast_to(model, (len(rays), 4, 3)), rays, 1.0)
            pose, _ = fit_pose(pose, *constraints, steps=_POSE_STEPS)
        miss = np.abs(rays_of(se3.transform(pose, model)) - rays)
        misfit = np.sqrt((miss * miss).mean(1)).reshape(len(self._focals), -1) * self._focals[:, None]
        normal, sight = pose[: len(quads), :3, 2], pose[: len(quads), :3, 3]
        return misfit.min(0) * self._lens.focal, np.abs((normal * sight).sum(1)) / np.linalg.norm(sight, axis=1)


@compiled
def _distinct(quads: np.ndarray, alike: float) -> np.ndarray:
    """Leave out each quadrilateral that is within about `alike` of an earlier one, whichever corner comes first."""
    diagonals = (quads[:, :2] - quads[:, 2:]) / 2
    marks = np.array([quads.mean(1), *np.abs(diagonals).T, np.abs(diagonals.sum(1))])
    same = (np.abs(marks[:, None] - marks[..., None]) < alike).all(0)
    return quads[~np.tril(same, -1).any(1)]


def _spread(quads: np.ndarray) -> np.ndarray:
    """Keep only the first few quadrilaterals of each place and size."""
    level = np.round(np.log(np.abs(quads[:, :2] - quads[:, 2:]).mean(1)) / _CELL)
    cell = np.round(quads.mean(1) / (_CELL * np.exp(_CELL * level)))
    order = np.lexsort((cell.real, cell.imag, level))  # stable, so each cell stays in order
    cell, level, crowded = cell[order], level[order], np.zeros(len(quads), bool)
    first, later = slice(None, -_MOST_IN_CELL), slice(_MOST_IN_CELL, None)
    crowded[order[later]] = (cell[later] == cell[first]) & (level[later] == level[first])
    return quads[~crowded]
