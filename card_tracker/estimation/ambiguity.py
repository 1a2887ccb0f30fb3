"""A plane has two poses that look almost alike. This keeps both until the evidence and the motion decide.

The two histories mirror each other, so one filter and the log odds that it is on the right one hold them both.
Perspective adds to the odds in every frame. Motion carries them on: they are lost only when the plane comes so near
to facing the camera that it could have gone over to the other pose unseen.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from card_tracker.estimation.filter import Belief, Outcome
from card_tracker.geometry import planar, se3
from card_tracker.geometry.constraints import linearise
from card_tracker.tables import Features

_DECIDED, _SURE, _CERTAIN = 9.0, 25.0, 30.0  # log odds
_RECHECK = 3, 16  # frames between fits of the other pose, once decided and once sure
_TRUSTED = 4.0  # log odds of one frame, beyond which they count ever less: a side that is off can mimic perspective
_SUSPECT_MISFIT = 2.0
_CHANGE_OF_MIND = 1.0  # log odds against the held pose before it is given up, so that a tie does not flicker
_REPEATS = 2.0  # frames' worth of evidence that is kept, where errors that the frames share could explain it
_SLACK = 0.03  # metres and radians; a filter on the wrong pose is biased, so its mirror image misses the right one
_FLAT = 0.05  # thickness over width below which the other pose fits well enough to be mistaken
_OFF_CENTRE = 0.15  # of the points' mean distance from the origin, by which their middle may miss it
_SPECK = 1e-6  # metres; keeps the thickness of a line or a point defined
_ANGULAR = (slice(3, 6), slice(9, 12), slice(15, 18))


@dataclass(frozen=True, eq=False)
class Planes:
    """The plane that best fits what is seen of each object, in its target's frame."""

    centre: np.ndarray  # (n, 3)
    normal: np.ndarray  # (n, 3)
    thickness: np.ndarray  # (n,) over the lesser width, which makes it 1 for a line


def planes_of(features: Features) -> Planes:
    used = features.weight[:, None] > 0
    centre = used @ features.point / np.maximum(used.sum(2, keepdims=True), 1)
    arms = features.point - centre
    extents, axes = np.linalg.eigh(np.nan_to_num((arms.swapaxes(1, 2) * used) @ arms))
    extents = np.abs(extents) + _SPECK**2
    return Planes(centre[:, 0], axes[..., 0], np.sqrt(extents[:, 0] / extents[:, 1]))


def weigh(
    outcome: Outcome, odds: np.ndarray, sightings: np.ndarray, features: Features
) -> tuple[Belief, np.ndarray, np.ndarray]:
    """The belief on the likelier pose, its log odds, and the doubt (n, 6) that the other adds to the covariance."""
    belief, doubt = outcome.belief, np.zeros((len(odds), 6))
    planes, sight, normal = _own_planes(features), belief.pose[:, :3, 3], belief.pose[:, :3, 2]
    if planes is not None:
        turned = belief.pose[:, :3, :3] @ np.stack([planes.centre, planes.normal], axis=2)
        sight, normal = sight + turned[..., 0], turned[..., 1]
    facing = (normal * sight).sum(1) ** 2 / (sight * sight).sum(1)
    odds = np.minimum(odds, 2 * (1 - facing) / ((outcome.prior[:, 3, 3] + outcome.prior[:, 4, 4]) / 2))
    interval = np.where(odds < _SURE, *_RECHECK)
    due = (odds < _DECIDED) | (belief.misfit > _SUSPECT_MISFIT) | (sightings % interval == 0)
    if planes is not None:
        due &= planes.thickness < _FLAT
        odds[(planes.thickness >= _FLAT) & (np.count_nonzero(features.weight, axis=1) > 6)] = _CERTAIN
    if len(rows := np.flatnonzero(due)):
        rows = rows[np.count_nonzero(features.weight[rows], axis=1) > 6]
    if not len(rows):
        return belief, odds, doubt

    image, turn = _mirror(belief.pose[rows], planes and Planes(*(column[rows] for column in vars(planes).values())))
    other_rates = (turn[:, 6:, 6:] @ belief.rates[rows, :, None])[..., 0]
    prior = outcome.prior[rows] + _SLACK**2 * np.eye(6)
    held, other, evidence, fresh = _compare(
        np.concatenate([belief.pose[rows], image]),
        np.concatenate([belief.rates[rows], other_rates])[:, :6],
        np.concatenate([prior, turn[:, :6, :6] @ prior @ turn[:, :6, :6]]),
        features.take(rows),
        belief.misfit[rows],
    )
    evidence = np.sign(evidence) * _TRUSTED * np.log1p(np.abs(evidence) / _TRUSTED)
    odds[rows] = np.minimum(odds[rows] * (1 - (1 - fresh) / _REPEATS) + evidence, _CERTAIN)
    wrong = odds[rows] < -_CHANGE_OF_MIND
    if wrong.any():
        changed, turn = rows[wrong], turn[wrong]
        belief.pose[changed], belief.rates[changed] = other[wrong], other_rates[wrong]
        belief.covariance[changed] = turn @ belief.covariance[changed] @ turn.swapaxes(1, 2)
        odds[changed] = np.minimum(-odds[changed], _DECIDED - 1)
    doubt[rows] = se3.difference(other, held) / np.sqrt(1 + np.exp(odds[rows]))[:, None]
    return belief, odds, doubt


def mirrored(belief: Belief, planes: Planes) -> Belief:
    """The belief on each plane's other pose."""
    pose, turn = _mirror(belief.pose, planes)
    rates = (turn[:, 6:, 6:] @ belief.rates[..., None])[..., 0]
    return replace(belief, pose=pose, rates=rates, covariance=turn @ belief.covariance @ turn.swapaxes(1, 2))


def _own_planes(features: Features) -> Planes | None:
    """None if every object lies in z = 0 about its origin, as a card does however much of it is hidden."""
    ones = np.ones(features.point.shape[1])
    sums, spans = (ones @ features.point).tolist(), (ones @ np.abs(features.point)).tolist()
    level = [
        not span[2] and abs(x) + abs(y) <= _OFF_CENTRE * sum(span) for (x, y, _), span in zip(sums, spans, strict=True)
    ]
    if all(level):
        return None
    planes = planes_of(features)
    planes.centre[level], planes.normal[level], planes.thickness[level] = 0, (0, 0, 1), 0
    return planes


def _mirror(pose: np.ndarray, planes: Planes | None) -> tuple[np.ndarray, np.ndarray]:
    """The other poses, and how the mirror changes an error state (n, 18, 18)."""
    turn = np.tile(np.eye(18), (len(pose), 1, 1))
    if planes is None:
        image, reflection = planar.mirror(pose), planar.sight_reflection(pose)
    else:
        rotation, centre, normal = pose[:, :3, :3], planes.centre[..., None], planes.normal[..., None]
        arm = (rotation @ centre)[..., 0]
        reflection = planar.sight_reflection(se3.make_pose(rotation, pose[:, :3, 3] + arm))
        rotation = reflection @ rotation @ (np.eye(3) - 2 * normal * normal.swapaxes(1, 2))
        other_arm = (rotation @ centre)[..., 0]
        image = se3.make_pose(rotation, pose[:, :3, 3] + arm - other_arm)
        shift = se3.skew(other_arm) @ -reflection - se3.skew(arm)  # the centre moves as before, not the origin
        for block in _ANGULAR:
            turn[:, block.start - 3 : block.start, block] = shift
    for block in _ANGULAR:
        turn[:, block, block] = -reflection
    return image, turn


def _compare(
    poses: np.ndarray, velocities: np.ndarray, priors: np.ndarray, features: Features, misfit: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Fit the held poses, then their mirror images, to one frame, each as freely as its prediction allowed.

    Returns both, the log likelihood ratio for the held one, and the share of its uncertainty that is fresh noise.
    """
    count, weight = len(features), features.weight[..., None]
    point, line, delay = (
        np.concatenate([part] * 2) for part in (features.point, features.line * weight, features.delay)
    )
    rows = linearise(poses, point, line, (velocities, delay) if delay.any() else None)
    normal = rows[..., :6].swapaxes(1, 2) @ rows
    scale = np.concatenate([misfit] * 2)[:, None, None]
    change = -np.linalg.solve(normal[..., :6] + np.linalg.inv(priors) * scale, normal[..., -1:])
    residuals = rows[..., -1] + (rows[..., :6] @ change)[..., 0]
    costs = (residuals * rows[..., -1]).sum(1).reshape(2, count)  # the prior's share included
    noise = np.clip(costs.min(0) / np.count_nonzero(features.weight, axis=1), 1.0, misfit)
    # Shared errors can mimic the difference between the two fits, however many constraints see it.
    difference = (residuals[count:] - residuals[:count])[:, None]
    mimicry = ((difference @ (features.shared * weight)) ** 2).sum((1, 2)) / ((difference**2).sum((1, 2)) + 1e-12)
    fitted = se3.perturb(poses, change[..., 0])
    return fitted[:count], fitted[count:], (costs[1] - costs[0]) / (2 * (noise + mimicry)), noise / (noise + mimicry)
