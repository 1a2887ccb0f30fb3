"""The refiner for rigid shapes: a pose from their contour and their marks, from nearer and then wider starts."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from card_tracker.features import overlap
from card_tracker.features.mesh import face_on, quality
from card_tracker.features.mesh.alignment import Guess
from card_tracker.features.mesh.fit import Fit
from card_tracker.features.mesh.measurement import constraints
from card_tracker.features.mesh.model import MeshModel
from card_tracker.features.mesh.quality import merit
from card_tracker.features.parts import CERTAIN, USUAL, Frame, Instance, Observation, is_jump
from card_tracker.features.recovery import BETTER
from card_tracker.geometry import se3
from card_tracker.geometry.lens import rays_of
from card_tracker.tables import Tracks

_POLISHES = 4  # further fits from a start, each from the last; also the other sides of a box that are tried
_AS_GIVEN = 0.08  # of the object's radius in the image: how far a careful first pose is off
_RECONSIDER = 6  # frames between tries at the mirror pose, while the fit is worse than it has been


class Basis(Enum):
    """What a start rests on. The more places were tried to get a fit, the more the image must bear it out."""

    TRACK = auto()  # it was seen in the last frame
    WIDE_TRACK = auto()  # the same, but it may be half its radius from its prediction
    TRUSTED = auto()  # a pose that the user or a sensor vouches for
    ROUGH = auto()  # where it was, or may be
    SEARCH = auto()


class Start(NamedTuple):
    target: int
    basis: Basis
    guesses: list[Guess]
    instance: Instance | None = None


class _Fit(NamedTuple):
    quality: float
    start: Start
    fit: Fit


class MeshRefiner:
    def __init__(self, models: Mapping[int, MeshModel]) -> None:
        self._models = models

    def starts(self, frame: Frame, instances: list[Instance]) -> list[Iterator[Start]]:
        return [self._starts(frame, each) for each in instances]

    def _starts(self, frame: Frame, instance: Instance) -> Iterator[Start]:
        model, row, target = self._models[instance.target], frame.row(instance), instance.target
        if instance.proposed:
            yield from (start._replace(instance=instance) for start in instance.proposed.start)
            return
        assert model.last is not None
        at_rest = Guess(model.last, np.zeros(6), model.appearance)
        guess = at_rest if row is None else predicted_guess(model, frame.predicted, row)
        if instance.missed:
            yield Start(target, Basis.TRUSTED if frame.is_hinted(instance) else Basis.ROUGH, [guess], instance)
            return
        yield Start(target, Basis.TRACK, [guess], instance)
        yield Start(target, Basis.WIDE_TRACK, [guess], instance)
        if row is not None:  # it may have stopped short
            yield Start(target, Basis.WIDE_TRACK, [at_rest], instance)

    def fit(self, frame: Frame, starts: list[Start]) -> list[_Fit | None]:
        fits: list[_Fit | None] = []
        for start in starts:
            model = self._models[start.target]
            if start.basis in (Basis.TRACK, Basis.WIDE_TRACK):
                fit = _tracked(frame.image, model, start.guesses[0], start.basis is Basis.WIDE_TRACK)
            else:
                fit = (_searched if start.basis is Basis.SEARCH else _started)(frame.image, model, start)
                fit = None if fit and self._is_taken(frame, start, fit) else fit
            fits.append(_Fit(merit(fit), start, fit) if fit else None)
        return fits

    def accept(self, frame: Frame, fits: list[_Fit]) -> list[Observation]:
        observations = []
        for value, start, fit in fits:
            assert start.instance is not None
            model, row = self._models[start.target], frame.row(start.instance)
            has_jumped = row is None or is_jump(fit.pose, predicted_guess(model, frame.predicted, row).pose)
            is_fresh = start.basis not in (Basis.TRACK, Basis.WIDE_TRACK)
            model.learn(frame.image, fit, is_fresh or (has_jumped and row is not None))
            place, pose = overlap.around(rays_of(fit.projection.places)), fit.pose @ se3.invert(model.centred)
            restarts = has_jumped and (row is not None or is_fresh)
            observations.append(
                Observation(place, pose, constraints(model.shape, fit), value, None, CERTAIN, restarts, is_fresh)
            )
        return observations

    def _is_taken(self, frame: Frame, start: Start, fit: Fit) -> bool:
        """By another copy of the same model, which a search finds as readily."""
        own = self._models[start.target]
        seen = (self._models.get(each.target) for each in frame.instances if not each.missed)
        poses = [other.last for other in seen if other and other is not own and other.file == own.file]
        return any(
            np.linalg.norm(fit.pose[:3, 3] - pose[:3, 3]) < own.shape.radius / 2 for pose in poses if pose is not None
        )


def predicted_guess(model: MeshModel, tracks: Tracks, row: int) -> Guess:
    velocity = se3.adjoint(tracks.pose[row], model.centred) @ tracks.velocity[row]
    pose = tracks.pose[row] @ model.centred
    if len(model.shape.symmetries) and model.last is not None and row not in tracks.hints:
        # Nothing may check a predicted spin of a round object, so it is left to the marks, if there are any.
        pose, velocity = model.shape.unspun(pose, model.last), velocity - model.shape.spin(pose, velocity)
    return Guess(pose, velocity, model.appearance)


def _tracked(image: np.ndarray, model: MeshModel, guess: Guess, is_wide: bool) -> Fit | None:
    aligner = model.aligner
    fits = (
        [aligner.near(image, guess, use_marks=False), *aligner.wide(image, guess)]
        if is_wide
        else [aligner.near(image, guess)]
    )
    fit = max((each for each in fits if each and quality.is_held(each, model.best)), key=merit, default=None)
    if fit is None:
        return None
    # A wrong pose that explains some of the edges would last, so quite other ones are tried too.
    rival = None
    if model.held % _RECONSIDER == 1 and (fit.evidence.support < USUAL * model.best or model.held < _RECONSIDER):
        rival = _widened(image, model, None, replace(guess, pose=face_on.mirror(fit), appearance=None))
        rival = rival if rival and quality.is_sure(rival) and merit(rival) > merit(fit) else None
    elif (pose := face_on.rival(fit, model.held)) is not None:
        rival = aligner.near(image, replace(guess, pose=pose))
        rival = rival and aligner.near(image, replace(guess, pose=rival.pose))
    return (
        rival if rival and face_on.explains_more(rival, fit, 2 * BETTER) and quality.is_held(rival, model.best) else fit
    )


def _started(image: np.ndarray, model: MeshModel, start: Start) -> Fit | None:
    guess = start.guesses[0]
    near = model.aligner.near(image, guess)
    is_plain = near and near.evidence.support >= quality.UNMISTAKABLE
    best = _polished(image, model, near, guess) if is_plain else _widened(image, model, near, guess)
    if (
        best
        and merit(best) >= quality.PROMISING
        and quality.is_there(best, guess.pose, model.relocaliser.likeness(image, best))
    ):
        return best
    is_close = near and near.projection.distance(guess.pose) < _AS_GIVEN * near.projection.radius
    return near if start.basis is Basis.TRUSTED and near and is_close and quality.is_as_given(near) else None


def _searched(image: np.ndarray, model: MeshModel, start: Start) -> Fit | None:
    aligner, relocaliser = model.aligner, model.relocaliser
    fit, guess = max(
        ((aligner.near(image, guess), guess) for guess in start.guesses), key=lambda rival: merit(rival[0])
    )
    if fit is None or merit(fit) < quality.PROMISING or quality.is_alien(relocaliser.likeness(image, fit)):
        return None
    fit = _widened(image, model, fit, guess)
    if fit is None or fit.evidence.support < quality.UNMISTAKABLE * model.best:  # it has been seen better than that
        return None
    likeness = relocaliser.likeness(image, fit)
    if quality.is_found(fit, guess.pose, likeness) and (likeness.marks is not None or not relocaliser.is_printed):
        return fit
    # With the right edges and the wrong marks, another side that has the same edges may have the right ones.
    twins = [fit.pose @ turn for turn in model.shape.twins] if relocaliser.is_printed and quality.is_sure(fit) else []
    for pose in sorted(twins, key=lambda pose: -relocaliser.nearest(pose)[0])[:_POLISHES]:
        twin = aligner.near(image, Guess(pose, np.zeros(6), None))
        if twin and (likeness := relocaliser.likeness(image, twin)).marks and quality.is_found(twin, pose, likeness):
            return twin
    return None


def _widened(image: np.ndarray, model: MeshModel, fit: Fit | None, guess: Guess) -> Fit | None:
    """The best of a fit and a wide search, polished."""
    return _polished(image, model, max([fit, *model.aligner.wide(image, guess)], key=merit), guess)


def _polished(image: np.ndarray, model: MeshModel, fit: Fit | None, guess: Guess) -> Fit | None:
    """Fitted again while that helps, since a change of pose brings other edges into view."""
    for _ in range(_POLISHES):
        if fit is None or merit(fit) < quality.PROMISING:
            break
        before, fit = fit, model.aligner.near(image, replace(guess, pose=fit.pose))
        if merit(fit) < merit(before) + BETTER:
            return fit if merit(fit) > merit(before) - 2 * BETTER else before
    return fit
