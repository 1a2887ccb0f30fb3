"""The iterated error-state EKF on SE(3), for a batch of independent objects.

Constraints are reduced to normal equations, so hundreds of them cost one small solve. The motion models share that
linearisation, and their results are merged by their probabilities after every frame.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from card_tracker.estimation.motion import transitions
from card_tracker.geometry import se3
from card_tracker.geometry.constraints import linearise
from card_tracker.tables import Features

_MOST_ITERATIONS = 8
_LINEAR_STEP = 0.012  # radians, or share of the range; beyond it the neglected curvature nears 0.01 px
_LEAST_REDUNDANCY = 20  # constraints to spare before their scatter is trusted over their stated sigma
_SPIN_TIME = 0.15  # seconds for which an unseen turn is likely to go on
_FLEETING = 0.25  # share of a shared error that changes from one frame to the next
_LEAST_BELIEF = 1e-12


@dataclass(frozen=True, eq=False)
class Belief:
    """The filter's state, one row per object."""

    pose: np.ndarray  # (n, 4, 4)
    rates: np.ndarray  # (n, 12): velocity, then acceleration
    covariance: np.ndarray  # (n, 18, 18)
    models: np.ndarray  # (n, m) probability of each motion model


@dataclass(frozen=True, eq=False)
class Outcome:
    """What an update leaves, besides the belief."""

    belief: Belief
    misfit: np.ndarray  # (n,) how much larger the constraints' variance was than stated, at least 1
    shared: np.ndarray  # (n, 6, k) the change of pose for one sigma of each shared error
    prior_variance: np.ndarray  # (n,) of the predicted rotation about one axis


def coast(belief: Belief, step: float) -> Belief:
    """Move on by `step` seconds with no measurement. What hides a card is no reason to think it still accelerates."""
    means, covariances, models = _propagate(belief, step)
    merged = _merge(belief.pose, 0.0, means, covariances, models)
    merged.rates[:, 3:6] *= np.exp(-step / _SPIN_TIME)
    merged.rates[:, 6:] = 0
    return merged


def update(belief: Belief, step: float, features: Features) -> Outcome:
    """Move on by `step` seconds, and take in one row of constraints per object."""
    means, covariances, models = _propagate(belief, step)
    line = features.line * features.weight[..., None]
    size = 12 if features.delay.any() else 6  # a rolling shutter shows the velocity too
    spare = np.maximum(np.count_nonzero(features.weight, axis=1) - 6, 0)
    identity, shared = np.eye(size), features.shared * features.weight[..., None]
    overlap = shared.swapaxes(1, 2) @ shared + np.eye(shared.shape[2]) / _FLEETING**2
    prior_mean = (models[:, None] @ means)[:, 0, :size]
    prior = _mix(models, covariances[..., :size, :size])

    anchor = prior_mean.copy()  # where the constraints are linearised, as a change from the last pose
    pose = se3.perturb(belief.pose, anchor[:, :6])
    reach = np.ones((len(pose), 6))
    reach[:, :3] = np.abs(pose[:, 2, 3:])
    for iteration in range(_MOST_ITERATIONS):
        rows = linearise(pose, features.point, line, (anchor[:, 6:], features.delay) if size > 6 else None)
        normal, pushes = rows.swapaxes(1, 2) @ rows, rows.swapaxes(1, 2) @ shared
        whole = normal[:, :6, :6] + _WEAK_PRIOR
        normal = normal - pushes @ np.linalg.solve(overlap, pushes.swapaxes(1, 2))
        if size > 6:
            # The skew that no pose explains says little about the velocity, and a bent card or a poor lens says as much.
            explained = normal[:, :, :6] @ np.linalg.solve(normal[:, :6, :6] + _WEAK_PRIOR, normal[:, :6])
            explained[:, size, size] = normal[:, size, size]
            normal = explained
        information, gradient = normal[:, :size, :size], -normal[:, :size, size:]
        offset = (prior_mean - anchor)[..., None]
        gain = np.linalg.solve(identity + prior @ information, prior)
        change = offset + gain @ (gradient - information @ offset)
        if iteration == _MOST_ITERATIONS - 1 or (np.abs(change[:, :6, 0]) < _LINEAR_STEP * reach).all():
            break
        anchor += change[..., 0]
        pose = se3.perturb(pose, change[:, :6, 0])

    cost = normal[:, size, size] + (change * (information @ change - 2 * gradient)).sum((1, 2))
    misfit = np.where(spare >= _LEAST_REDUNDANCY, np.maximum(cost / np.maximum(spare, 1), 1.0), 1.0)
    means[..., :size] -= anchor[:, None]
    scale = misfit[:, None, None]
    means, covariances, models = _condition(means, covariances, models, information / scale, gradient / scale)
    merged = _merge(pose, np.pad(anchor[:, 6:], ((0, 0), (0, 6))) if size > 6 else 0.0, means, covariances, models)
    # A shared error persists from frame to frame, so no prior resists it.
    shared = np.linalg.solve(whole, pushes[:, :6])
    return Outcome(merged, misfit, shared, (prior[:, 3, 3] + prior[:, 4, 4]) / 2)


_WEAK_PRIOR = np.eye(6)  # a metre and a radian: only for directions that the constraints do not see


def _propagate(belief: Belief, step: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each model's mean (n, m, 18), as a change from the last pose, its covariance, and its probability."""
    transition, noise, switching = transitions(round(step, 6))
    means = (belief.rates @ transition[..., 6:].reshape(-1, 12).T).reshape(len(belief.pose), -1, 18)
    covariances = transition @ belief.covariance[:, None] @ transition.swapaxes(1, 2) + noise
    return means, covariances, belief.models @ switching


def _condition(
    means: np.ndarray, covariances: np.ndarray, models: np.ndarray, information: np.ndarray, gradient: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The Kalman update of every model, in a form that needs neither matrix to be invertible."""
    size = information.shape[-1]
    information, gradient = information[:, None], gradient[:, None]
    seen, coupling = means[..., :size, None], covariances[..., :size]
    surprise = gradient - information @ seen
    growth = np.eye(size) + information @ coupling[..., :size, :]
    gain = coupling @ np.linalg.inv(growth)
    correction = gain @ surprise
    fit = (seen * (gradient + surprise) + surprise * correction[..., :size, :]).sum((2, 3))
    evidence = (fit - np.linalg.slogdet(growth)[1]) / 2
    models = models * (np.exp(evidence - evidence.max(1, keepdims=True)) + _LEAST_BELIEF)
    covariances = covariances - gain @ information @ coupling.swapaxes(2, 3)
    return means + correction[..., 0], covariances, models / models.sum(1, keepdims=True)


def _merge(
    pose: np.ndarray, rates: np.ndarray | float, means: np.ndarray, covariances: np.ndarray, models: np.ndarray
) -> Belief:
    """One Gaussian for all models, whose means are changes from `pose` and `rates`."""
    mean = models[:, None] @ means
    spread = means - mean
    covariance = _mix(models, covariances) + (spread.swapaxes(1, 2) * models[:, None]) @ spread
    covariance = (covariance + covariance.swapaxes(1, 2)) / 2
    return Belief(se3.perturb(pose, mean[:, 0, :6]), rates + mean[:, 0, 6:], covariance, models)


def _mix(models: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    return (models[:, None] @ matrices.reshape(*models.shape, -1)).reshape(len(models), *matrices.shape[2:])
