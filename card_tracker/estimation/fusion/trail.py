"""What the camera alone made of one track in the last frames: the yardstick for outside poses, at their own times."""

from __future__ import annotations

from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from card_tracker.estimation.estimate import Estimate
from card_tracker.estimation.fusion.timeline import MEMORY
from card_tracker.geometry import se3

_LONGEST_GAP = 0.25  # seconds between two frames, beyond which nothing is known of the time between
_STRAY = 0.1  # of the move between two frames, by which the path may leave a smooth one


class Sighting(NamedTuple):
    pose: np.ndarray
    velocity: np.ndarray
    covariance: np.ndarray
    velocity_covariance: np.ndarray


class Trail:
    def __init__(self) -> None:
        self._stamps: list[float] = []
        self._sightings: list[Sighting | None] = []

    def add(self, stamp: float, seen: Estimate | None) -> None:
        while self._stamps and self._stamps[0] < stamp - MEMORY - _LONGEST_GAP:
            del self._stamps[0], self._sightings[0]
        self._stamps.append(stamp)
        if seen is None:
            self._sightings.append(None)
        else:
            whole = seen.covariance[:6, :6] + seen.persistent
            self._sightings.append(Sighting(seen.pose, seen.rates[:6], whole, seen.covariance[6:12, 6:12]))

    def at(self, stamp: float) -> Sighting | None:
        """None unless the frames on both sides saw it."""
        later = bisect_left(self._stamps, stamp)
        if later < len(self._stamps) and self._stamps[later] == stamp:
            return self._sightings[later]
        if not 0 < later < len(self._stamps):
            return None
        (start, end), (first, last) = self._stamps[later - 1 : later + 1], self._sightings[later - 1 : later + 1]
        if first is None or last is None or end - start > _LONGEST_GAP:
            return None
        gap, move = end - start, se3.difference(last.pose, first.pose)
        done = (stamp - start) / gap
        left = 1 - done
        bow = left * (gap * first.velocity - move) - done * (gap * last.velocity - move)  # Hermite's cubic
        wobble = left * first.velocity_covariance + done * last.velocity_covariance
        stray = np.diag(np.repeat(((_STRAY * move.reshape(2, 3)) ** 2).sum(1), 3)) + gap * gap / 4 * wobble
        return Sighting(
            se3.perturb(first.pose, done * (move + left * bow)),
            left * first.velocity + done * last.velocity,
            left * first.covariance + done * last.covariance + (4 * done * left) ** 2 * stray,
            wobble,
        )
