"""Brings a mesh onto an image from a nearby pose: by its marks, then its candidate edges, then the precise fit."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from card_tracker.features.image.window import light_table
from card_tracker.features.mesh import candidates
from card_tracker.features.mesh.appearance import Appearance, Blur
from card_tracker.features.mesh.contour import FEWEST, Contour, Sampler
from card_tracker.features.mesh.fit import Fit, refine
from card_tracker.features.mesh.projection import Projection
from card_tracker.features.mesh.texture import Marks
from card_tracker.geometry import se3
from card_tracker.geometry.camera import Camera
from card_tracker.targets.shape import Shape

_TAPS_IN_RADIUS = 60.0  # so that the usual reach is a fifth of the object's radius, or 12 px if that is more
_WIDE_TAPS_IN_RADIUS = 24.0  # and the wide one half of it
_BLUR_IN_TAPS = 1.3  # at most, so that a soft edge still has a peak
_WANDER = 6.0  # taps: the sigma of a start's error
_MARKED_WANDER = 3.0  # the same, in sigmas of a mark, when marks gave the start
_STARTS, _WIDE_STARTS = 5, 40
_RIVALS = 2  # of a wide search's results, which get a precise fit
_HOPELESS = 0.2  # support of one that does not
_DISTINCT = 3.0  # taps between two results that are not the same
_SCATTER = np.random.default_rng(0).normal(size=(_WIDE_STARTS // 2, 6)) * [1, 1, 1, 0.7, 0.7, 0.7]
_SCATTER = np.vstack([np.zeros(6), np.stack([_SCATTER, -_SCATTER], axis=1).reshape(-1, 6)])  # in sigmas


@dataclass(frozen=True, eq=False)
class Guess:
    """Of the shape's own frame, whose origin is its centre."""

    pose: np.ndarray
    velocity: np.ndarray
    appearance: Appearance | None


class Aligner:
    def __init__(self, camera: Camera, shape: Shape, gamma: float) -> None:
        self.camera, self.shape, self.blur = camera, shape, Blur()
        self._sampler, self._light = Sampler(camera, shape), light_table(gamma)
        self._contour: Contour | None = None

    def project(self, pose: np.ndarray, velocity: np.ndarray, contour: Contour | None = None) -> Projection | None:
        """With the given samples, or ones that suit the pose. None if too few are in the image."""
        if contour is None:
            if self._contour is None or not self._contour.suits(pose):
                self._contour = self._sampler.contour(pose)
            if (contour := self._contour) is None:
                return None
        projection = Projection(self.camera, contour, pose, velocity)
        return (
            projection if np.count_nonzero(projection.framed) >= FEWEST and projection.places[:, 2].min() > 0 else None
        )

    def near(self, image: np.ndarray, guess: Guess, use_marks: bool = True) -> Fit | None:
        """The fit for a good guess."""
        if not (projection := self.project(guess.pose, guess.velocity)):
            return None
        marks = guess.appearance.texture.follow(image, projection) if guess.appearance and use_marks else None
        if marks and not (projection := self.project(marks.pose, guess.velocity, projection.contour)):
            return None
        blurs = self.blur.expected(projection)
        tap = _tap(projection, blurs)
        found = candidates.find(
            image, projection, tap, guess.appearance.colours_at(projection) if guess.appearance else None
        )
        changes, odds = _search(projection, found, _STARTS, marks)
        change, chances = changes[odds.argmax()], np.exp(odds - odds.max())
        pose = self.shape.unspun(se3.perturb(projection.pose, change), projection.pose)
        moved = self.project(pose, guess.velocity, projection.contour)
        if moved is None:
            return None
        moved.metric = projection.metric  # which has barely changed
        moves = ((moved.pixels - projection.pixels) * projection.normals.conj()).real
        doubt = (changes - change).T * np.sqrt(chances / chances.sum())
        fit = refine(image, self._light, moved, blurs, marks, found, moves, doubt)
        if min(np.count_nonzero(fit.weights), np.count_nonzero(fit.evidence.found)) < FEWEST / 2:
            return None
        return fit if marks or not len(self.shape.symmetries) else replace(fit, pose=self.shape.unspun(fit.pose, pose))

    def wide(self, image: np.ndarray, guess: Guess) -> list[Fit]:
        """The fits for a guess that may be half the object's radius off."""
        if not (projection := self.project(guess.pose, guess.velocity)):
            return []
        tap = max(projection.radius / _WIDE_TAPS_IN_RADIUS, 1.5 * _tap(projection, self.blur.expected(projection)))
        found = candidates.find(
            image, projection, tap, guess.appearance.colours_at(projection) if guess.appearance else None
        )
        changes, odds = _search(projection, found, _WIDE_STARTS, None)
        fits, changes = [], changes[np.argsort(-odds)]
        for _ in range(_RIVALS):
            if len(changes) and found.evidence(projection.rows @ changes[0], projection.framed).support > _HOPELESS:
                fits.append(
                    self.near(image, Guess(se3.perturb(guess.pose, changes[0]), guess.velocity, guess.appearance))
                )
                apart = (changes - changes[0]) @ projection.rows.T
                changes = changes[(apart * apart).mean(1) > (_DISTINCT * tap / 2) ** 2]
        return [fit for fit in fits if fit]


def _tap(projection: Projection, blurs: np.ndarray) -> float:
    """The pixels between the points of a profile in which candidates are looked for."""
    return max(projection.radius / _TAPS_IN_RADIUS, float(blurs.sum()) / len(blurs) / _BLUR_IN_TAPS, 1.0)


def _search(
    projection: Projection, found: candidates.Candidates, count: int, marks: Marks | None
) -> tuple[np.ndarray, np.ndarray]:
    prior = projection.metric / (_WANDER * found.tap) ** 2
    if marks:
        rows = marks.rows(projection.pose, projection.velocity)[:, :6]
        prior = prior + rows.T @ rows / (len(rows) / 6 * (_MARKED_WANDER * marks.sigma + found.tap) ** 2)
    starts = _SCATTER[:count] @ np.linalg.inv(np.linalg.cholesky(prior))
    return candidates.agree(projection, found, starts, prior)
