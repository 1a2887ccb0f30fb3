"""The members' constraints as one row, which leads the filter to the adjusted pose and its covariance."""

from __future__ import annotations

import numpy as np

from card_tracker.features.bundles.adjustment import Adjuster, Adjustment
from card_tracker.features.parts import Constraints
from card_tracker.geometry import planar, se3
from card_tracker.tables import Features

_FIRST_SLIP, _LEAST_SLIP = 0.02, 1e-4  # of a member's diagonal: where learning starts, and from where it can grow again
_MEMORY = 15  # frames over which the slip is averaged
_RECHECK = 12  # frames between tries at the mirror pose
_CHANGE_OF_MIND = 10.0  # cost by which that must win
_FLAT = 0.05  # thickness over breadth of points that have a mirror pose
_TINY = 1e-6 * np.eye(6)


class Merger:
    """For one bundle."""

    def __init__(self) -> None:
        self._variance, self._frames = 0.0, 0  # square metres of slip, and frames with several members

    def merge(
        self, seen: Features, diagonal: np.ndarray, start: np.ndarray, velocity: np.ndarray, is_fresh: bool
    ) -> tuple[np.ndarray, Constraints]:
        """The pose, and the constraints. `seen` is as for `Adjuster`. A fresh start may be the mirror pose."""
        adjuster, used = Adjuster(seen, diagonal, velocity), seen.weight > 0
        if len(seen) == 1:
            result = adjuster.adjust(start, self._variance)
        else:
            first = (_FIRST_SLIP * diagonal.mean()) ** 2
            result = adjuster.adjust(start, self._variance if self._frames else first, learn=not self._frames)
            # The estimator cannot choose here, since the slips take up what would tell it.
            if (is_fresh or self._frames % _RECHECK == 0) and (
                other := _mirrored(result.pose, seen.point[used])
            ) is not None:
                rival = adjuster.adjust(other, first, learn=True)
                if result.cost - rival.cost > _CHANGE_OF_MIND * max(rival.cost / used.sum(), 1) * (not is_fresh):
                    result, self._frames = rival, 0
            self._frames += 1
            self._variance += (result.variance - self._variance) / min(self._frames, _MEMORY)
            self._variance = max(self._variance, (_LEAST_SLIP * diagonal.mean()) ** 2)
        return result.pose, Constraints(*(column[used] for column in _columns(seen, adjuster, result)))


def _columns(seen: Features, adjuster: Adjuster, result: Adjustment) -> Constraints:
    """The filter knows of no slip, and weighs by noise alone. So the lines move, until its best fit is ours."""
    moves, squares = result.rows[..., :6], seen.weight[..., None] ** 2
    pull = (moves * squares).swapaxes(1, 2)
    normal = pull @ moves
    left = result.rows[..., 6:] - moves @ np.linalg.solve(normal.sum(0) + _TINY, (pull @ result.rows[..., 6:]).sum(0))
    line = seen.line.copy()
    line[..., 2] += left[..., 0] - adjuster.distances(result.pose)
    # Six shared errors give the covariance. Two more, which no pose explains, could pass for the mirror pose.
    rest = seen.shared - moves @ np.linalg.solve(normal + _TINY, pull @ seen.shared)
    largest = np.linalg.eigh(rest.swapaxes(1, 2) @ (rest * squares))[1][..., 6:]
    variances, axes = np.linalg.eigh(result.covariance)
    shared = np.concatenate([moves @ (axes * np.sqrt(np.abs(variances))), rest @ largest], axis=2)
    return Constraints(seen.point, line, seen.weight, seen.delay, shared)


def _mirrored(pose: np.ndarray, points: np.ndarray) -> np.ndarray | None:
    """The other pose of points (n, 3), if they are flat."""
    centre = points.mean(0)
    spreads, axes = np.linalg.eigh(np.cov(points.T))
    if spreads[0] > _FLAT**2 * spreads[2]:
        return None
    bundle_from_plane = se3.make_pose(axes[:, ::-1] * np.linalg.det(axes[:, ::-1]), centre)
    return planar.mirror(pose @ bundle_from_plane) @ se3.invert(bundle_from_plane)
