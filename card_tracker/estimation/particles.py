"""A Gaussian-sum particle filter on line constraints, for one object. It stands in for `filter` and `ambiguity`.

Particles search the frame for every pose that the motion and most of the constraints allow. Those that agree are one
*mode*, and its Gaussian and weight are then worked out exactly, so the output has no sampling noise. The modes pass
to the next frame, each with its own velocity and motion models, until the evidence drops them.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from card_tracker.estimation import ambiguity, filter
from card_tracker.estimation.annealing import Prior, Swarm, anneal, outlier_costs
from card_tracker.estimation.filter import Belief, Outcome
from card_tracker.estimation.motion import START_COVARIANCE, noise_scale, transitions
from card_tracker.geometry import se3
from card_tracker.geometry.constraints import linearise
from card_tracker.tables import Features

_MOST_MODES = 4
_READINGS = 3  # different sets of inliers that one mode may pass on
_DIFFERENT = 0.06  # share of the constraints by which two such sets must differ
_HOPELESS = 40.0  # nats behind the best at which a mode is dropped
_MIRROR_COST = 12.0  # nats; the most that is held against a plane's other pose, so that a wrong choice is undone
_LOYALTY = 1.0  # nats by which another mode must lead before it is reported, so that a tie does not flicker
_REPEATS = 30.0  # frames over which shared errors stay the same, so that their evidence must not pile up
_SAME = 16.8  # squared sigmas within which two poses are one mode: chi-square at 99 %
_FLAT = 0.2  # thickness over width below which an object has a mirror pose
_RECHECK = 4  # frames between tries of a mode that is all but out of the question
_ROUGH_STEPS = 2  # that bring a prediction near enough to the constraints to linearise there


@dataclass(frozen=True, eq=False)
class Cloud:
    """The filter's state. It is never changed, and the same cloud and frame always give the same result."""

    stamp: float
    modes: Belief  # the reported one first
    log_weight: np.ndarray
    frames: int = 0  # seeds the next frame's particles
    suspect: bool = False  # the reported mode left many constraints out


def update(belief: Belief, cloud: Cloud | None, step: float, features: Features) -> tuple[Outcome, Cloud | None]:
    """As `filter.update` for one row. Without a cloud, it starts from `belief`, which is `step` seconds old."""
    used, result = features.weight[0] > 0, None
    if used.any() and np.isfinite(features.line[0, used] * features.point[0, used]).all():
        with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):  # a mode can fly off after a long gap
            result = _search(cloud or Cloud(features.stamp - step, belief, np.zeros(1)), step, _only(features, used))
    return result or (filter.update(belief, step, features), None)


def _search(cloud: Cloud, step: float, features: Features) -> tuple[Outcome, Cloud] | None:
    """None if no pose in front of the camera explains the frame."""
    modes, unseen = cloud.modes, features.stamp - cloud.stamp - step
    if unseen > 1e-4:
        modes = filter.coast(modes, unseen)
    modes, log_weight = _with_mirror(modes, cloud.log_weight * (1 - 1 / _REPEATS), step, features, cloud.frames)
    if cloud.suspect and cloud.frames % _RECHECK == 1:
        # A mode that has drifted takes the very edges that would right it for outliers, so a fresh start competes.
        fresh = _take(modes, np.zeros(1, int))
        fresh.covariance[0, :6, :6] += START_COVARIANCE[:6, :6]
        modes, log_weight = _join(modes, fresh), np.append(log_weight, log_weight[0])

    anchor, prior, rows = _linearised(modes, step, features)
    rng = np.random.default_rng(cloud.frames)
    swarm = anneal(rng, prior, rows, 1 / features.weight[0], float(modes.misfit.min()))
    parent, inliers = _readings(swarm)

    seen = features.take(0 * parent)
    outcome = filter.update(_take(modes, parent), step, replace(seen, weight=seen.weight * inliers))
    moved = se3.difference(outcome.belief.pose, modes.pose[parent]) - anchor[parent]
    prior = Prior(prior.mean[parent] - moved[:, None], prior.covariance[parent], prior.probability[parent])
    evidence = _evidence(prior, outcome.belief, seen, inliers, swarm.noise)
    if not np.isfinite(evidence).any():
        return None
    kept, log_weight = _merge(outcome.belief, log_weight[parent] + evidence, parent == 0)
    modes, best = _take(outcome.belief, kept), kept[:1]
    share = np.exp(log_weight - np.logaddexp.reduce(log_weight))
    doubt = se3.difference(modes.pose, modes.pose[0]) * np.sqrt(share)[:, None]
    shared = np.concatenate([outcome.shared[best], doubt.T[None]], axis=2)
    cloud = Cloud(features.stamp, modes, log_weight, cloud.frames + 1, inliers[best].mean() < 1 - _DIFFERENT)
    return Outcome(_take(outcome.belief, best), shared, outcome.prior[best]), cloud


def _take(belief: Belief, rows: np.ndarray) -> Belief:
    return Belief(*(column[rows] for column in vars(belief).values()))


def _join(first: Belief, second: Belief) -> Belief:
    return Belief(*map(np.concatenate, zip(vars(first).values(), vars(second).values(), strict=True)))


def _only(features: Features, used: np.ndarray) -> Features:
    names = [name for name, (_, shape) in Features.columns().items() if shape[:1] == (-1,)]
    return replace(features, **{name: getattr(features, name)[:, used] for name in names})


def _with_mirror(
    modes: Belief, log_weight: np.ndarray, step: float, features: Features, frame: int
) -> tuple[Belief, np.ndarray]:
    """If what is seen is flat, the best mode's mirror image joins, as likely as it is that the plane went over."""
    plane, pose = ambiguity.planes_of(features), modes.pose[0]
    if features.weight.size <= 6 or plane.thickness[0] > _FLAT:
        return modes, log_weight
    sight, noise = pose[:3, :3] @ plane.centre[0] + pose[:3, 3], transitions(round(step, 6))[1][:, 3, 3]
    slant = 1 - (sight @ pose[:3, :3] @ plane.normal[0]) ** 2 / (sight @ sight)
    cost = 4 * slant / (2 * modes.models[0] @ noise + modes.covariance[0, 3, 3] + modes.covariance[0, 4, 4])
    if cost > _MIRROR_COST and frame % _RECHECK:
        return modes, log_weight
    other = ambiguity.mirrored(_take(modes, np.zeros(1, int)), plane)
    return _join(modes, other), np.append(log_weight, log_weight[0] - min(cost, _MIRROR_COST))


def _predict(modes: Belief, step: float) -> Prior:
    """As changes from each mode's last pose."""
    transition, noise, switching = transitions(round(step, 6))
    onward = transition[:, :6]
    covariance = onward @ modes.covariance[:, None] @ onward.swapaxes(1, 2)
    covariance += noise[:, :6, :6] * noise_scale(modes.pose)[:, None, None, :6]
    return Prior((onward[..., 6:] @ modes.rates[:, None, :, None])[..., 0], covariance, modes.models @ switching)


def _rows(pose: np.ndarray, rates: np.ndarray, features: Features) -> np.ndarray:
    """Rows (n, m, 7) in sigmas. Under a rolling shutter the velocity is taken as known."""
    motion = (rates[:, :6], features.delay) if features.delay.any() else None
    rows = linearise(pose, features.point, features.line * features.weight[..., None], motion)
    return rows if motion is None else rows[..., [0, 1, 2, 3, 4, 5, -1]]


def _linearised(modes: Belief, step: float, features: Features) -> tuple[np.ndarray, Prior, np.ndarray]:
    prior, seen = _predict(modes, step), features.take(np.zeros(len(modes.pose), int))
    start = anchor = (prior.probability[:, None] @ prior.mean)[:, 0]
    stiffness = np.linalg.inv((prior.probability[..., None, None] * prior.covariance).sum(1))
    rows = _rows(se3.perturb(modes.pose, anchor), modes.rates, seen)
    for _ in range(_ROUGH_STEPS):
        squares = rows[..., 6:] ** 2
        scale = np.sort(squares, axis=1)[:, squares.shape[1] // 2, None] + 1
        normal = (rows[..., :6] / (1 + squares / (4 * scale))).swapaxes(1, 2) @ rows
        pull = stiffness @ (start - anchor)[..., None] - normal[..., 6:]
        anchor = anchor + np.linalg.solve(stiffness + normal[..., :6], pull)[..., 0]
        rows = _rows(se3.perturb(modes.pose, anchor), modes.rates, seen)
    return anchor, replace(prior, mean=prior.mean - anchor[:, None]), rows


def _readings(swarm: Swarm) -> tuple[np.ndarray, np.ndarray]:
    """The heaviest particles that differ in what they take for outliers: their modes, and their inliers."""
    parents, inliers = [], []
    for mode, (trusted, log_weight) in enumerate(zip(swarm.inliers, swarm.log_weight, strict=True)):
        left = log_weight > log_weight.max() - _HOPELESS
        for _ in range(_READINGS):
            best = trusted[np.where(left, log_weight, -np.inf).argmax()]
            parents.append(mode)
            inliers.append(best)
            left &= (trusted != best).sum(1) > _DIFFERENT * len(best)
            if not left.any():
                break
    return np.array(parents), np.array(inliers)


def _evidence(prior: Prior, fitted: Belief, features: Features, inliers: np.ndarray, noise: float) -> np.ndarray:
    """The log probability of the frame under each reading, with the pose and the shared errors integrated out."""
    rows, weight = _rows(fitted.pose, fitted.rates, features), inliers[..., None] / np.sqrt(noise)
    outliers, rows = (outlier_costs(rows[..., 6], 1 / features.weight[0], noise) * ~inliers).sum(1), rows * weight
    shared = features.shared * features.weight[..., None] * weight
    pushes = rows.swapaxes(1, 2) @ shared
    overlap = shared.swapaxes(1, 2) @ shared + np.eye(shared.shape[2])
    normal = (rows.swapaxes(1, 2) @ rows - pushes @ np.linalg.solve(overlap, pushes.swapaxes(1, 2)))[:, None]
    mean = np.concatenate([prior.mean, np.ones((*prior.mean.shape[:2], 1))], axis=2)[..., None]
    pull = normal @ mean
    growth = np.eye(6) + prior.covariance @ normal[..., :6, :6]
    relief = pull[..., :6, :] * np.linalg.solve(growth, prior.covariance @ pull[..., :6, :])
    costs = np.abs((mean * pull).sum((2, 3)) - relief.sum((2, 3))) + np.linalg.slogdet(growth)[1]
    evidence = np.logaddexp.reduce(np.log(prior.probability) - costs / 2, axis=1) - outliers
    in_front = se3.transform(fitted.pose, features.point.mean(1, keepdims=True))[:, 0, 2] > 0
    return np.where(in_front & np.isfinite(evidence), evidence, -np.inf)


def _merge(belief: Belief, log_weight: np.ndarray, loyal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows worth keeping, the one to report first, and their log weights."""
    order = np.argsort(-log_weight - _LOYALTY * loyal, kind="stable")
    order = order[~(log_weight[order] < log_weight[order[0]] - _HOPELESS)]
    if len(order) == 1:
        return order, np.zeros(1)
    apart = se3.difference(belief.pose[order, None], belief.pose[order])[..., None]
    covariance = belief.covariance[order, :6, :6]
    same = (apart * np.linalg.solve(covariance[:, None] + covariance, apart)).sum((2, 3)) < _SAME
    kept = order[~np.tril(same, -1).any(1)][:_MOST_MODES]
    return kept, log_weight[kept] - log_weight[kept[0]]
