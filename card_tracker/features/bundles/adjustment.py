"""A bundle's pose from members that each err by themselves, and that are not quite where the library says.

Plain least squares would trust the layout. A millimetre's error across a board is then taken for foreshortening, and
tilts it by ten degrees. So each member may *slip* from its place, and how far is learned from how much they disagree.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from card_tracker.geometry import se3
from card_tracker.geometry.constraints import linearise
from card_tracker.tables import SHARED_ERRORS, Features

_MOST_ROUNDS = 8
_SETTLED = 0.004  # radians, or share of the range; the curvature that such a step neglects is far below the noise
_UNSEEN = 1.5  # times the slip that shows, which may be in only two or three directions
_WEAK_PRIOR = np.eye(6) / 100  # ten metres and radians: only for directions that no member sees
_NUISANCES = 6 + SHARED_ERRORS  # of one member: its slip, then its shared errors


@dataclass(frozen=True, eq=False)
class Adjustment:
    """Rows are as from `linearise`, and a change of pose is taken at the middle of what is seen."""

    pose: np.ndarray  # camera_from_bundle
    covariance: np.ndarray  # (6, 6)
    rows: np.ndarray  # (members, constraints, 7) with each member slipped
    variance: float  # square metres, of the slip along each axis, by this frame alone
    cost: float  # minus twice the log likelihood


class Adjuster:
    """For one frame. `seen` has a row for each member, with its points in the bundle's frame."""

    def __init__(self, seen: Features, diagonal: np.ndarray, velocity: np.ndarray) -> None:
        used = seen.weight > 0
        middles = (used[:, None] @ seen.point)[:, 0] / used.sum(1, keepdims=True)
        self._seen, self._point, self._velocity = seen, seen.point - middles[:, None], velocity
        self._middle, self._arms = _shift(middles.mean(0)), _shift(middles - middles.mean(0))
        # A metre of slip shifts a member, or turns it so that its corners move as far.
        self._reach = np.repeat(np.column_stack([np.ones(len(seen)), 2 / diagonal]), 3, axis=1)

    def adjust(self, pose: np.ndarray, variance: float, learn: bool = False) -> Adjustment:
        """From a nearby pose. To `learn` is to take `variance` as only a first guess."""
        pose, slip, weight = pose @ self._middle, np.zeros_like(self._reach), self._seen.weight[..., None]
        scale = np.repeat([np.linalg.norm(pose[:3, 3]), 1.0], 3)
        for _ in range(_MOST_ROUNDS):
            rows, lever = self._linearise(pose, slip), se3.adjoint(pose, self._arms)
            moves, sigma = rows[..., :6], _UNSEEN * np.sqrt(variance) * self._reach
            unslipped = rows[..., 6:] - moves @ slip[..., None]
            design = weight * np.concatenate([moves * sigma[:, None], self._seen.shared, moves @ lever, unslipped], 2)
            products = design.swapaxes(1, 2) @ design
            own, coupling = np.split(products[:, :_NUISANCES], [_NUISANCES], axis=2)
            own = own + np.eye(_NUISANCES)
            inverse = np.linalg.inv(own)
            taken_up = inverse @ coupling
            normal = (products[:, _NUISANCES:, _NUISANCES:] - coupling.swapaxes(1, 2) @ taken_up).sum(0)
            covariance = np.linalg.inv(normal[:6, :6] + _WEAK_PRIOR)
            step = np.append(-covariance @ normal[:6, 6], 1.0)
            slips = -taken_up[:, :6] @ step  # in sigmas
            moved = lever @ step[:6] + slips * sigma - slip
            pose, slip = se3.perturb(pose, step[:6]), slips * sigma
            # MacKay's rule: the slips' sum of squares, over the number of them that the image determines.
            unknown = inverse[:, :6, :6] + taken_up[:, :6, :6] @ covariance @ taken_up[:, :6, :6].swapaxes(1, 2)
            determined = slip.size - np.trace(unknown.sum(0))
            shown = float(((slip / self._reach) ** 2).sum() / max(determined, 1e-6))
            is_settled = np.abs(moved / scale).max() < _SETTLED and not (learn and shown < variance / 2)
            variance = shown if learn else variance
            if is_settled:
                break
        rows = np.concatenate([moves @ lever, rows[..., 6:] + moves @ moved[..., None]], axis=2)
        cost = float(step @ normal @ step + np.linalg.slogdet(own)[1].sum())
        return Adjustment(pose @ se3.invert(self._middle), covariance, rows, shown, cost)

    def distances(self, pose: np.ndarray) -> np.ndarray:
        """Of the points from their lines (members, constraints), with no slip."""
        return self._linearise(pose @ self._middle, np.zeros_like(self._reach))[..., 6]

    def _linearise(self, pose: np.ndarray, slip: np.ndarray) -> np.ndarray:
        """Rows for a change of each member's own pose, about its own middle."""
        seen, motion = self._seen, None
        if seen.delay.any():
            lever = se3.adjoint(pose @ se3.invert(self._middle), self._middle @ self._arms)
            motion = lever @ self._velocity, seen.delay
        return linearise(se3.perturb(pose @ self._arms, slip), self._point, seen.line, motion)[..., [*range(6), -1]]


def _shift(places: np.ndarray) -> np.ndarray:
    return se3.make_pose(np.broadcast_to(np.eye(3), (*places.shape, 3)), places)
