"""Finds cards in a part of an image, with no help from earlier frames."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from card_tracker.features.cards.evidence import Examiner, Outline
from card_tracker.features.cards.shape import Shape
from card_tracker.features.snap import snap
from card_tracker.geometry import planar, se3
from card_tracker.geometry.camera import Camera, lens_of
from card_tracker.geometry.constraints import fit_pose, point_constraints
from card_tracker.geometry.lens import rays_of

_STEEPEST = np.cos(np.radians(66))
_SMALLEST = 40.0  # pixels of diagonal
_GUESSED_FOCALS = np.array([1.0, 0.58, 0.76, 1.3, 1.7])  # as multiples of the guess
_ROUGH, _SNAPPED = 40, 24  # most quadrilaterals to snap and to fit
_SHARP = 1.0  # square pixels of blur in a focused image; far more is mostly motion
LEAST_SCORE = 0.0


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
        self._examiner = Examiner(camera, shape)
        self._focals = _GUESSED_FOCALS[: 1 if camera.calibrated else None]
        self._rolling = bool(camera.readout_time)

    def find(
        self, image: np.ndarray, light: np.ndarray, quads: np.ndarray, merit: np.ndarray, scale: int, effort: int
    ) -> list[Candidate]:
        """Those of the clockwise quadrilaterals (n, 4), good to `scale` pixels, that might be this card."""
        quads, misfit = self._turned_to_fit(quads)
        size = self._diagonal(quads)
        quads = quads[
            _best(
                quads,
                merit - misfit / (0.15 * size),
                (misfit < 0.035 * size + scale) & (size > 0.85 * _SMALLEST),
                _ROUGH * effort,
                1.2 * scale / self._lens.focal,
            )
        ]
        if not len(quads):
            return []
        quads, support = snap(image, self._lens, quads, scale)
        convex = planar.is_convex(quads)
        quads, misfit = self._turned_to_fit(quads[convex])
        size, support = self._diagonal(quads), support[convex]
        merit = support.mean(1) - misfit / (0.1 * size)
        quads = quads[
            _best(
                quads,
                merit,
                (misfit < 0.02 * size + 1) & (size > _SMALLEST) & (support.mean(1) > 0.55),
                _SNAPPED * effort,
                1.5 / self._lens.focal,
            )
        ]
        if not len(quads):
            return []
        outline = self._examiner.fit(
            image, light, self._shape.homography(quads), np.full(quads.shape, max(0.55 * scale, 1.0))
        )
        for least in (0.4, 0.5):
            outline = outline.take(np.flatnonzero(outline.support.mean(1) > least))
            if not len(outline.step):
                return []
            outline = self._examiner.fit(image, light, outline.homography, outline.step)
        outline = outline.take(np.flatnonzero(planar.is_convex(planar.warp(outline.homography, self._shape.corners))))
        return self._judge(image, light, outline) if len(outline.step) else []

    def _judge(self, image: np.ndarray, light: np.ndarray, outline: Outline) -> list[Candidate]:
        quads = planar.warp(outline.homography, self._shape.corners)
        size, (misfit, facing) = self._diagonal(quads), self._misfit(quads, exact=True)
        rounded, running_on = self._examiner.corners(image, light, outline)
        stripe, texture = self._examiner.face(image, outline.homography)
        stripe *= self._shape.card.stripe
        support = np.sort(outline.support, axis=1)
        tolerance = 0.002 * size + 0.15 * outline.step.mean(1) + 0.006 * size * self._rolling
        cues = dict(
            weakest=support[:, 0],
            second=support[:, 1],
            mean=support.mean(1),
            wobble=outline.wobble,
            plain=outline.plain,
            solid=outline.solid,
            rmin=rounded.min(1),
            r2=np.sort(rounded, axis=1)[:, 1],
            uneven=np.abs(np.log(outline.step[:, :2] / outline.step[:, 2:])).sum(1),
            sharp=np.full(len(quads), self._shape.radius == 0),
            mis=misfit,
            rounded=rounded.sum(1),
            running=running_on,
            stripe=np.abs(stripe),
            texture=texture,
            misfit=misfit / tolerance,
            facing=facing,
            size=size,
            step=outline.step.mean(1),
            stepmin=outline.step.min(1),
        )
        score = (
            -3
            + 12 * (cues["mean"] - 0.85)
            + 0.8 * cues["rounded"]
            - 1.0 * running_on
            + 5 * (np.abs(stripe) > 0.3)
            + 4 * (outline.plain - 0.7)
            + 2 * (texture > 0.05)
            - 0.5 * cues["misfit"] ** 2
            + 2 * np.log(size / 80).clip(-2, 0.5)
        )
        blurs = (outline.step[:, :2] ** 2 + outline.step[:, 2:] ** 2) / 2
        sharpness, runs = np.minimum(blurs.min(1), _SHARP + blurs.min(1) / 4), quads[:, 2:0:-1] - quads[:, 1::-1]
        smear = (np.sqrt(12 * (blurs - sharpness[:, None])) * runs / np.abs(runs)).sum(1) / self._lens.focal
        return [
            Candidate(
                np.roll(quads[row], 2 * (stripe[row] < 0)),
                score[row],
                abs(stripe[row]) > 0.2,
                sharpness[row],
                self._target,
                smear[row],
            )
            for row in np.flatnonzero((score > LEAST_SCORE - 4) & (facing > _STEEPEST))
        ]

    def _diagonal(self, quads: np.ndarray) -> np.ndarray:
        return np.abs(quads[:, :2] - quads[:, 2:]).mean(1) * self._lens.focal

    def _turned_to_fit(self, quads: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Start each quadrilateral at the corner that makes it likelier to be this card. Also returns its misfit."""
        both = np.array([quads, quads[:, [1, 2, 3, 0]]])
        misfit, facing = (part.reshape(2, -1) for part in self._misfit(both.reshape(-1, 4), exact=False))
        misfit[facing < _STEEPEST] = np.inf
        turn, rows = (misfit + 0.02 * self._diagonal(quads) * (1 - facing)).argmin(0), np.arange(len(quads))
        return both[turn, rows], misfit[turn, rows]

    def _misfit(self, quads: np.ndarray, exact: bool) -> tuple[np.ndarray, np.ndarray]:
        """The rms pixels by which a rigid card misses each quadrilateral's corners, and the cosine of its tilt."""
        rays, model = (quads / self._focals[:, None, None]).reshape(-1, 4), self._shape.card.corners
        pose = self._shape.pose(self._shape.homography(rays))
        if exact:
            pose, _ = fit_pose(pose, *point_constraints(np.broadcast_to(model, (len(rays), 4, 3)), rays, 1.0), steps=2)
        miss = np.abs(rays_of(se3.transform(pose, model)) - rays)
        misfit = (
            np.sqrt((miss * miss).mean(1)).reshape(len(self._focals), -1) * self._focals[:, None] * self._lens.focal
        )
        facing = np.abs((pose[:, :3, 2] * pose[:, :3, 3]).sum(1)) / np.linalg.norm(pose[:, :3, 3], axis=1)
        return misfit.min(0), facing[: len(quads)]


def _best(quads: np.ndarray, merit: np.ndarray, allowed: np.ndarray, most: int, alike: float) -> np.ndarray:
    """The rows of the best allowed quadrilaterals, without any that is within `alike` of a better one."""
    rows = np.flatnonzero(allowed)
    rows = rows[np.argsort(-merit[rows])[: 3 * most]]
    first, second = quads[rows, :2] - quads[rows, 2:], quads[rows].mean(1)
    marks = np.column_stack([second, np.abs(first) / 2, np.abs(first.sum(1)) / 2]).astype(np.complex64)
    same = np.ones((len(rows), len(rows)), bool)
    for mark in marks.T:
        same &= np.abs(mark - mark[:, None]) < alike / 2
    return rows[~np.tril(same, -1).any(1)][:most]
