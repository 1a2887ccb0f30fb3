"""The members' constraints as one row, with the errors that do not average out.

Each member errs by itself, and is not quite where the library says. How far is learned from how much they disagree.
A row has room for only a few shared errors, so the members' many are reduced to what they do to the pose.
"""

from __future__ import annotations

import numpy as np

from card_tracker.geometry import se3
from card_tracker.geometry.constraints import linearise
from card_tracker.tables import Features

_MEMORY = 30  # frames over which the disagreement is averaged
_UNSEEN = 2.0  # times the error that shows; two members show it in only two or three directions
_WEAK_PRIOR = np.eye(6) / 100  # ten metres and radians: only for directions that a member does not see


class Merger:
    """For one bundle. A *push* is what one sigma of an error adds to a member's gradient."""

    def __init__(self) -> None:
        self._variance, self._frames = 0.0, 0  # square metres, of a member's place along each axis

    def merge(
        self, seen: Features, placing: np.ndarray, diagonal: np.ndarray, pose: np.ndarray, velocity: np.ndarray
    ) -> dict[str, np.ndarray]:
        """The constraints' columns. `seen` has a row for each member, and `placing` is bundle_from_member."""
        point, weight, used = se3.transform(placing, seen.point), seen.weight[..., None], seen.weight > 0
        poses, velocities = np.tile(pose, (len(seen), 1, 1)), np.tile(velocity, (len(seen), 1))
        rows = linearise(poses, point, seen.line, (velocities, seen.delay) if seen.delay.any() else None)
        moves = rows[..., :6]
        pull = (moves * weight * weight).swapaxes(1, 2)
        normal, gradient, own = pull @ moves, pull @ rows[..., -1:], pull @ seen.shared
        alone, together = np.linalg.inv(normal + _WEAK_PRIOR), np.linalg.inv(normal.sum(0) + _WEAK_PRIOR)
        slip = normal @ _slip(poses, (used[:, None] @ point)[:, 0] / used.sum(1, keepdims=True), diagonal)
        if len(seen) > 1:
            self._learn(alone, together, gradient, own, slip)
        pushes = np.concatenate([own, _UNSEEN * np.sqrt(max(self._variance, 0.0)) * slip], axis=2)

        # The filter weighs members by their noise, but their lasting errors are larger, and differ from kind to kind.
        # So all lines are moved to the pose that weighs those too.
        effects = (alone @ pushes).swapaxes(1, 2)
        trust = np.eye(6) - pushes @ np.linalg.solve(np.eye(pushes.shape[2]) + effects @ pushes, effects)
        gain = np.linalg.solve((trust @ normal).sum(0) + _WEAK_PRIOR, trust)
        line = seen.line.copy()
        line[..., 2:] += moves @ ((gain - together) @ gradient).sum(0)

        # Six errors give the pose's covariance. Two more, which no pose explains, could pass for the mirror pose.
        root = np.linalg.qr(np.concatenate(gain @ pushes, axis=1).T, mode="r").T
        rest = seen.shared - moves @ (alone @ own)
        largest = np.linalg.eigh(rest.swapaxes(1, 2) @ (rest * weight * weight))[1][..., 6:]
        shared = np.concatenate([moves @ root, rest @ largest], axis=2).astype(np.float32)
        columns = {"point": point, "line": line, "weight": seen.weight, "delay": seen.delay, "shared": shared}
        return {name: column[used][None] for name, column in columns.items()}

    def _learn(
        self, alone: np.ndarray, together: np.ndarray, gradient: np.ndarray, own: np.ndarray, slip: np.ndarray
    ) -> None:
        """From how much better the members fit apart than together, beyond what their own errors explain."""
        total = gradient.sum(0)
        discord = (gradient * (alone @ gradient)).sum() - (total * (together @ total)).sum()
        usual, for_a_metre = ((push * ((alone - together) @ push)).sum() for push in (own, slip))
        self._frames = min(self._frames + 1, _MEMORY)
        self._variance += ((discord - 6 * (len(alone) - 1) - usual) / for_a_metre - self._variance) / self._frames


def _slip(poses: np.ndarray, middles: np.ndarray, diagonal: np.ndarray) -> np.ndarray:
    """The bundle's changes of pose (n, 6, 6) that shift a member by a metre, or turn its corners as far."""
    middle_from_bundle = np.tile(np.eye(4), (len(poses), 1, 1))
    middle_from_bundle[:, :3, 3] = -middles
    slip = se3.adjoint(poses, middle_from_bundle)
    slip[..., 3:] *= 2 / diagonal[:, None, None]
    return slip
