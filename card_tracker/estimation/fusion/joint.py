"""One filter over whole poses from several sensors, each of which errs in a way of its own that lasts.

A reading is the pose, plus its sensor's lasting error, plus fresh noise. The state is `filter`'s, followed by six
lasting errors for each sensor, in sigmas. They never average out, and they are why a late pose still helps: it says
how wrong the camera was a moment ago, and so how wrong it still is.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from card_tracker.estimation import motion
from card_tracker.geometry import se3

CAMERA = 0  # its place among the sensors
GATE = 50.0  # squared sigmas over six axes; a covariance that is half what it should be still passes 99.9 %
MOTION = 18  # states before the lasting errors
_CHANGE_OF_VIEW = 2.0  # radians turned, or ranges moved, over which a lasting error changes; at rest it stays
_FIRST_NOISE, _LEAST_NOISE, _MOST_NOISE = 0.5, 0.02, 10.0  # shares of an outside sensor's covariance that are fresh
_LEAST_LASTING = 0.1  # the same, for what lasts: no mount is perfect
_LEARNING_RATE = 0.1  # of the fresh share, for each reading
_VAGUE = 100.0  # times a first reading's covariance, for a prior that adds nothing to it
_LEAST_BELIEF = 1e-12
_TINY = 1e-14 * np.eye(6)  # square metres and radians, to keep a covariance positive


@dataclass(frozen=True, eq=False)
class Reading:
    """camera_from_target, by one sensor."""

    stamp: float
    sensor: int
    pose: np.ndarray
    covariance: np.ndarray  # the camera's is of its fresh noise, and another's is of its whole error
    lasting: np.ndarray | None = None  # the camera's covariance that does not average out
    checked: bool = True  # it is the camera's own, or it agrees with what the camera saw at that time


@dataclass(frozen=True, eq=False)
class State:
    stamp: float
    pose: np.ndarray
    mean: np.ndarray  # zeros for the pose, then velocity, acceleration and the lasting errors
    covariance: np.ndarray
    models: np.ndarray  # probability of each motion model
    noise: np.ndarray  # for each sensor, the share of its stated covariance that has proved to be fresh
    refused: frozenset[int] = frozenset()  # the sensors whose last reading was too far away to believe


def start(reading: Reading, sensors: int) -> State:
    return _afresh(reading, np.full(sensors, _FIRST_NOISE))


def predict(state: State, stamp: float) -> State:
    return state if stamp == state.stamp else _merge(state, stamp, *_propagate(state, stamp - state.stamp))


def update(state: State, reading: Reading) -> State:
    """Take in the next reading. One that no motion explains is an outlier, unless it was checked or is the second."""
    means, covariances, models = _propagate(state, reading.stamp - state.stamp)
    fresh, lasting = reading.covariance, reading.lasting
    if lasting is None:
        share = state.noise[reading.sensor]
        fresh, lasting = share * fresh, max(1 - share, _LEAST_LASTING) * fresh
    design, first = np.eye(6, len(state.mean)), MOTION + 6 * reading.sensor
    design[:, first : first + 6] = np.linalg.cholesky(lasting + _TINY)
    coupling = covariances @ design.T
    spread = design @ coupling + fresh + _TINY
    sharpness = np.linalg.inv(spread)
    surprise = (se3.difference(reading.pose, state.pose) - means @ design.T)[..., None]
    pull = sharpness @ surprise
    squares = (surprise * pull).sum((1, 2))
    if squares.min() > GATE:
        if reading.checked or reading.sensor in state.refused:
            return _afresh(reading, state.noise)
        return replace(state, refused=state.refused | {reading.sensor})

    evidence = -(squares + np.linalg.slogdet(spread)[1]) / 2
    models = models * (np.exp(evidence - evidence.max()) + _LEAST_BELIEF)
    models /= models.sum()
    noise = state.noise
    if reading.sensor != CAMERA and reading.checked:  # without the camera, noise cannot be told from motion
        slope = ((pull * (fresh @ pull)).sum((1, 2)) - (sharpness * fresh).sum((1, 2))) @ models  # of the likelihood
        noise = noise.copy()
        noise[reading.sensor] *= 1 + _LEARNING_RATE * min(slope / 6, 3.0)
        noise = noise.clip(_LEAST_NOISE, _MOST_NOISE)
    state = replace(state, noise=noise, refused=state.refused - {reading.sensor})
    covariances = covariances - coupling @ sharpness @ coupling.swapaxes(1, 2)
    return _merge(state, reading.stamp, means + (coupling @ pull)[..., 0], covariances, models)


def _afresh(reading: Reading, noise: np.ndarray) -> State:
    covariance = np.eye(MOTION + 6 * len(noise))
    covariance[:MOTION, :MOTION] = motion.START_COVARIANCE
    covariance[:6, :6] += _VAGUE * (reading.covariance + (0 if reading.lasting is None else reading.lasting))
    blank = State(reading.stamp, reading.pose, np.zeros(len(covariance)), covariance, motion.START_BELIEF, noise)
    return update(blank, reading)


def _propagate(state: State, step: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each motion model's mean, covariance and probability."""
    transition, noise, switching = motion.transitions(round(step, 6))
    speed, spin = np.linalg.norm(state.mean[6:12].reshape(2, 3), axis=1)
    kept = np.exp(-step * (spin + speed / max(np.linalg.norm(state.pose[:3, 3]), 0.01)) / _CHANGE_OF_VIEW)
    identity = np.tile(np.eye(len(state.mean)), (motion.MODEL_COUNT, 1, 1))
    carry, added = kept * identity, (1 - kept * kept) * identity
    carry[:, :MOTION, :MOTION], added[:, :MOTION, :MOTION] = transition, noise * motion.noise_scale(state.pose[None])
    return carry @ state.mean, carry @ state.covariance @ carry.swapaxes(1, 2) + added, state.models @ switching


def _merge(origin: State, stamp: float, means: np.ndarray, covariances: np.ndarray, models: np.ndarray) -> State:
    mean = models @ means
    spread = means - mean
    covariance = np.tensordot(models, covariances, 1) + spread.T * models @ spread
    pose = se3.perturb(origin.pose, mean[:6])
    mean[:6] = 0
    return State(stamp, pose, mean, (covariance + covariance.T) / 2, models, origin.noise, origin.refused)
