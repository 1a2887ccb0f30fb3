"""A plane has two poses that look almost alike. This keeps both until the evidence and the motion decide.

The two histories mirror each other, so one filter and the log odds that it is on the right one hold them both.
Perspective adds to the odds in every frame. Motion carries them on: they are lost only when the plane comes so near
to facing the camera that it could have gone over to the other pose unseen.
"""

from __future__ import annotations

import numpy as np

from card_tracker.estimation.filter import Belief, Outcome
from card_tracker.geometry import planar, se3
from card_tracker.geometry.constraints import fit_pose
from card_tracker.tables import Features

_DECIDED = 9.0  # log odds above which the other pose is not worth fitting
_CERTAIN = 25.0
_MEMORY = 0.99  # per frame: errors repeat from frame to frame, so old evidence must not pile up for ever
_SUSPECT_MISFIT = 2.0
_DISTINCT = np.radians(2.0)  # nearer than this, the two fits are one pose
_CHANGE_OF_MIND = 1.0  # log odds against the held pose before it is given up, so that a tie does not flicker


def weigh(outcome: Outcome, odds: np.ndarray, features: Features) -> tuple[Belief, np.ndarray, np.ndarray]:
    """The belief on the likelier pose, its log odds, and the doubt (n, 6) that the other adds to the covariance."""
    belief, doubt = outcome.belief, np.zeros((len(odds), 6))
    position = belief.pose[:, :3, 3]
    facing = (belief.pose[:, :3, 2] * position).sum(1) ** 2 / (position * position).sum(1)
    odds = np.minimum(_MEMORY * odds, 2 * (1 - facing) / outcome.prior_variance)
    rows = np.flatnonzero((odds < _DECIDED) | (outcome.misfit > _SUSPECT_MISFIT))
    rows = rows[~features.point[rows, :, 2].any(1) & (np.count_nonzero(features.weight[rows], axis=1) > 6)]
    if not len(rows):
        return belief, odds, doubt

    turn = np.zeros((len(rows), 18, 18))  # how the mirror changes an error state
    turn[:] = np.eye(18)
    reflection = planar.sight_reflection(belief.pose[rows])
    for start in (3, 9, 15):
        turn[:, start : start + 3, start : start + 3] = -reflection
    other_rates = (turn[:, 6:, 6:] @ belief.rates[rows, :, None])[..., 0]
    held, other, evidence = _compare(belief.pose[rows], belief.rates[rows], other_rates, features.take(rows))
    apart = se3.difference(other, held)
    distinct = np.linalg.norm(apart[:, 3:], axis=1) > _DISTINCT
    # With one minimum there is nothing to choose, but two may part from it at any time.
    odds[rows] = np.where(distinct, np.minimum(odds[rows] + evidence, _CERTAIN), np.maximum(odds[rows], 2 * _DECIDED))
    wrong = odds[rows] < -_CHANGE_OF_MIND
    if wrong.any():
        changed, turn = rows[wrong], turn[wrong]
        belief.pose[changed], belief.rates[changed], odds[changed] = other[wrong], other_rates[wrong], -odds[changed]
        belief.covariance[changed] = turn @ belief.covariance[changed] @ turn.swapaxes(1, 2)
    doubt[rows] = apart / np.sqrt(1 + np.exp(odds[rows].clip(max=2 * _CERTAIN)))[:, None]
    return belief, odds, doubt


def _compare(
    pose: np.ndarray, rates: np.ndarray, other_rates: np.ndarray, features: Features
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Fit both poses to one frame. Returns them, and the log likelihood ratio in favour of the first."""
    count, weight = len(pose), features.weight[..., None]
    point, line, delay = (
        np.concatenate([part] * 2) for part in (features.point, features.line * weight, features.delay)
    )
    motion = (np.concatenate([rates, other_rates])[:, :6], delay) if delay.any() else None
    poses, residuals = fit_pose(np.concatenate([pose, planar.mirror(pose)]), point, line, motion, steps=2)
    costs = (residuals * residuals).sum(1).reshape(2, count)
    misfit = np.maximum(costs.min(0) / np.count_nonzero(features.weight, axis=1), 1.0)
    # Shared errors can mimic the difference between the two fits, however many constraints see it.
    difference = (residuals[count:] - residuals[:count])[:, None]
    mimicry = ((difference @ (features.shared * weight)) ** 2).sum((1, 2)) / ((difference**2).sum((1, 2)) + 1e-12)
    return poses[:count], poses[count:], (costs[1] - costs[0]) / (2 * (misfit + mimicry))
