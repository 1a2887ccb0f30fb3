"""Where an outside sensor and the body that it sees are mounted, and how that is found from motion.

The sensor gives sensor_from_body. The body rides on a *carrier*, which is the target or else the camera, and the
sensor is fixed in the *base*, which is the other of the two:

    base_from_carrier @ body_pose = sensor_pose @ sensor_from_body
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from card_tracker.geometry import hand_eye, se3

USUAL_SIGMA = (0.001, 0.005)  # metres and radians, for poses that come without a covariance: a modest mocap system
_FEWEST_PAIRS, _MOST_PAIRS = 30, 240
_GROWTH = 1.4  # of the number of pairs, from one fit to the next
_NEW_VIEW = 0.02  # radians turned, or ranges moved, since the last pair
_WORST_MISS = 0.03  # radians and ranges: a median residual beyond this is no rigid mount's
_WORST_DOUBT = 0.01  # radians and ranges, in the standard deviation of the body's mount
_SIGNIFICANT = 3.0  # sigmas, for a time offset; one that is only noise would add an error
_LONGEST_OFFSET = 0.25  # seconds
_MEDIAN_LENGTH = 1.54  # sigmas, of a normal error on three axes


@dataclass(frozen=True, eq=False)
class Mount:
    """What is None is still to be calibrated."""

    sensor_pose: np.ndarray | None = None  # base_from_sensor
    body_pose: np.ndarray | None = None  # carrier_from_body
    time_offset: float = 0.0  # seconds to add to the sensor's stamps
    sigma: tuple[float, ...] = (0.0, 0.0)  # metres and radians of error, on top of each pose's own covariance
    calibrated: bool = False  # it was fitted to this camera's poses, so it shares their lasting errors
    fit: hand_eye.HandEye | None = None  # if that was in this run

    @property
    def is_known(self) -> bool:
        return self.sensor_pose is not None and self.body_pose is not None

    def carry(self, pose: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """sensor_from_body to base_from_carrier, with its covariance."""
        assert self.sensor_pose is not None and self.body_pose is not None
        covariance = covariance + np.diag(np.repeat(np.square(self.sigma), 3))
        covariance += np.diag(np.repeat(np.square(USUAL_SIGMA), 3) * (covariance.diagonal() == 0))
        if self.fit:
            covariance += self.fit.doubt(pose)
        body_from_carrier = se3.invert(self.body_pose)
        carry = se3.rotated(self.sensor_pose) @ se3.adjoint(pose, body_from_carrier)
        return self.sensor_pose @ pose @ body_from_carrier, carry @ covariance @ carry.T


class Calibrator:
    """Gathers pairs of poses that differ, and fits what a mount lacks, again each time that there are many more."""

    def __init__(self, given: Mount) -> None:
        self.problem = "It needs more views that both see."
        self._given, self._is_half_known = given, given.sensor_pose is not None or given.body_pose is not None
        self._pairs: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
        self._due = _FEWEST_PAIRS

    def add(self, carrier: np.ndarray, velocity: np.ndarray, pose: np.ndarray, has_covariance: bool) -> Mount | None:
        """Take base_from_carrier at the stamp of a sensor_from_body. Now and then, returns a better mount."""
        reach = np.array([np.linalg.norm(carrier[:3, 3]), 1.0])
        if len(self._pairs) >= _MOST_PAIRS:
            return None
        is_wanted = not self._pairs or (self._is_half_known and len(self._pairs) < _FEWEST_PAIRS)
        if not is_wanted and (_lengths(se3.difference(carrier, self._pairs[-1][0])) < _NEW_VIEW * reach).all():
            return None
        self._pairs.append((carrier, pose, velocity))
        if len(self._pairs) < self._due:
            return None
        mount = self._fit(reach, has_covariance)
        if mount is None and len(self._pairs) > _MOST_PAIRS / 2:  # the oldest may be of another thing
            del self._pairs[: len(self._pairs) // 2]
        self._due = min(round(len(self._pairs) * _GROWTH), _MOST_PAIRS)
        return mount

    def _fit(self, reach: np.ndarray, has_covariance: bool) -> Mount | None:
        given, (a, b, rates) = self._given, map(np.array, zip(*self._pairs, strict=True))

        def solve(rates: np.ndarray) -> hand_eye.HandEye:
            if self._is_half_known:
                return hand_eye.solve_one(a, b, rates, given.body_pose, given.sensor_pose)
            return hand_eye.solve_hand_eye(a, b, rates=rates)

        a = se3.perturb(a, rates * given.time_offset)
        fit = solve(rates)
        if not _SIGNIFICANT * np.sqrt(fit.covariance[-1, -1]) < abs(fit.shift) < _LONGEST_OFFSET:
            fit = solve(0 * rates)
        miss = np.median(_lengths(fit.residuals), axis=0)
        doubt = np.sqrt(np.diag(fit.covariance)[6:12].reshape(2, 3).max(1))
        if (miss > _WORST_MISS * reach).any():
            self.problem = (
                f"No rigid mount fits: the best misses by {1e3 * miss[0]:.0f} mm and {np.degrees(miss[1]):.1f} "
                "degrees. Check that both follow the same thing, in metres and on one clock."
            )
            return None
        if len(fit.held[0]) or (doubt > _WORST_DOUBT * reach).any():
            self.problem = "It needs wider turns, about two axes."
            return None
        sigma = given.sigma
        if not has_covariance and not any(sigma):
            sigma = tuple(np.maximum(miss / _MEDIAN_LENGTH, USUAL_SIGMA).tolist())
        return Mount(fit.y, fit.x[0], given.time_offset + fit.shift, sigma, calibrated=True, fit=fit)


def _lengths(changes: np.ndarray) -> np.ndarray:
    """The metres and radians (..., 2) of changes of pose."""
    return np.linalg.norm(changes.reshape(*changes.shape[:-1], 2, 3), axis=-1)
