"""One outside sensor: its poses are queued, checked against the camera, and moved into the camera's frame."""

from __future__ import annotations

import math
import statistics
from collections import Counter, deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from card_tracker.estimation.fusion.joint import GATE, Reading
from card_tracker.estimation.fusion.mounts import Calibrator, Mount
from card_tracker.estimation.fusion.timeline import MEMORY
from card_tracker.estimation.fusion.trail import Sighting, Trail
from card_tracker.geometry import se3
from card_tracker.targets.base import Target

_MOST_QUEUED = 1024  # poses: seconds of any mocap system
_SHORTEST_STEP = 0.008  # seconds between poses that are used, which lets 120 Hz through
_MEDIAN_SQUARE = 5.35  # of six normal errors
_MOST_ALLOWANCE = 9.0  # by which the gate widens for a sensor whose covariance is always too small
_RECENT = 31  # poses that show this
_DISPUTE_TIME = 0.1  # seconds of nothing but outliers, after which it may be the camera that is wrong
_KNOCKED_TIME = 2.0  # and after which a calibrated mount is taken to have moved
_SAME_OUTLINE = 1e-5  # metres


class OutsidePose(NamedTuple):
    stamp: float  # NaN if it has none, which makes it only a place to look
    pose: np.ndarray  # sensor_from_body
    covariance: np.ndarray  # zeros if it has none
    frame: str = ""


class Sensor:
    """It follows the track `number` of a target or, with `on_camera`, the camera that moves about that target."""

    def __init__(self, target: int, number: int, on_camera: bool, mount: Mount) -> None:
        self.target, self.number, self.on_camera, self.mount = target, number, on_camera, mount
        self.counts: Counter[str] = Counter()  # of its poses: fused, outliers, mistimed and uncalibrated
        self.lag = 0.0  # seconds by which its last pose was behind the images
        self.newest: OutsidePose | None = None  # until it has been taken as a place to look
        self.calibrator = None if mount.is_known else Calibrator(mount)
        self._given, self._latest = mount, -math.inf
        self._queue: deque[OutsidePose] = deque(maxlen=_MOST_QUEUED)
        self._used: deque[float] = deque(maxlen=round(MEMORY / _SHORTEST_STEP))
        self._squares: deque[float] = deque(maxlen=_RECENT)
        self._outliers: list[float] = []  # the first and last stamps of an unbroken run
        self._turn = np.eye(4)  # from the way up that the mount knows to the camera's

    @property
    def disputes(self) -> bool:
        return self._outlying_time >= _DISPUTE_TIME

    @property
    def doubts(self) -> bool:
        """Two outliers in a row are reason enough for the measure stage to try the sensor's pose."""
        return self._outlying_time > 0

    @property
    def _outlying_time(self) -> float:
        return self._outliers[-1] - self._outliers[0] if self._outliers else 0.0

    def hear(self, heard: OutsidePose) -> None:
        if not self._latest - MEMORY < heard.stamp < self._latest:
            self.newest, self._latest = heard, heard.stamp
        if math.isfinite(heard.stamp):
            self._queue.append(heard)

    def notice_frame(self, base: str | None) -> None:
        """Poses that are in the base's own frame need no calibration, unless they turn out only to share its name."""
        if self.newest and self.newest.frame == base and not self.mount.is_known:
            sensor, body = (np.eye(4) if p is None else p for p in (self.mount.sensor_pose, self.mount.body_pose))
            self.mount, self.calibrator = replace(self.mount, sensor_pose=sensor, body_pose=body), None

    def rewind(self) -> None:
        self._used.clear()
        self._outliers, self._latest = [], -math.inf

    def convert(self, heard: OutsidePose) -> tuple[np.ndarray, np.ndarray]:
        """camera_from_target and its covariance. The mount must be known."""
        pose, covariance = self.mount.carry(heard.pose, heard.covariance)
        if self.on_camera:
            carry = se3.inverse_adjoint(pose)
            pose, covariance = se3.invert(pose), carry @ covariance @ carry.T
        return pose @ self._turn, covariance

    def readings(self, now: float, place: int, trail: Trail, turns: list[np.ndarray]) -> list[Reading]:
        """What there is to fuse of the poses up to `now`, as sensor number `place`. Later ones wait for their frame."""
        queue, readings = sorted(self._queue, key=lambda heard: heard.stamp), []
        self._queue.clear()
        for heard in queue:
            stamp = heard.stamp + self.mount.time_offset
            self.lag = now - stamp
            if abs(self.lag) >= MEMORY:
                self.counts["mistimed"] += 1
            elif stamp > now:
                self._queue.append(heard)
            elif all(abs(heard.stamp - used) >= _SHORTEST_STEP for used in self._used):
                self._used.append(heard.stamp)
                seen = trail.at(stamp)
                if not self.mount.is_known:
                    self.counts["uncalibrated"] += 1
                elif self._agrees(heard, seen, turns) if seen else not self.disputes:
                    self.counts["fused"] += 1
                    readings.append(Reading(stamp, place, *self.convert(heard), checked=seen is not None))
                else:
                    self.counts["outliers"] += 1
                if seen and self.calibrator:
                    self._calibrate(self.calibrator, heard, seen)
        return readings

    def _agrees(self, heard: OutsidePose, seen: Sighting, turns: list[np.ndarray]) -> bool:
        """With the camera, either as it is or after a turn that leaves the target's outline as it was."""
        pose, covariance = self.convert(heard)
        sharpness = np.linalg.inv(covariance + seen.covariance)
        usual = statistics.median_low(self._squares) / _MEDIAN_SQUARE if len(self._squares) > 2 else 1.0
        gate = GATE * min(max(usual, 1.0), _MOST_ALLOWANCE)
        gaps = se3.difference(pose @ np.array(turns), seen.pose)
        squares = (gaps @ sharpness * gaps).sum(1)
        best = int(squares.argmin())
        if squares[best] < GATE * _MOST_ALLOWANCE:
            self._squares.append(squares[best])
        if squares[best] < gate:
            self._turn, self._outliers = self._turn @ turns[best], []
            return True
        was_knocked = self._outlying_time > _KNOCKED_TIME
        self._outliers = [*self._outliers[:1], max([heard.stamp, *self._outliers])]
        if not self._given.is_known and self._outlying_time > _KNOCKED_TIME and not was_knocked:
            self.calibrator = Calibrator(self._given)
        return False

    def _calibrate(self, calibrator: Calibrator, heard: OutsidePose, seen: Sighting) -> None:
        carrier = se3.perturb(seen.pose, -self.mount.time_offset * seen.velocity) @ se3.invert(self._turn)
        velocity = seen.velocity
        if self.on_camera:
            carrier, velocity = se3.invert(carrier), se3.inverse_adjoint(carrier) @ velocity
        self.mount = calibrator.add(carrier, velocity, heard.pose, bool(heard.covariance.any())) or self.mount


def half_turns(target: Target) -> list[np.ndarray]:
    """No turn, and those after which the outline is the same: two cameras need not agree on a card's top, or face."""
    points = target.outline.reshape(-1, 3)
    skew = np.array([0.37, 0.59, 0.71])  # a direction along which no two points of an outline lie alike
    turns = []
    for signs in np.array([(1.0, 1, 1), (-1, -1, 1), (-1, 1, -1), (1, -1, -1)]):
        if np.abs(np.sort(points @ skew) - np.sort(points * signs @ skew)).max() < _SAME_OUTLINE:
            behind = getattr(target, "thickness", 0.0) * (signs[2] < 0)
            turns.append(se3.make_pose(np.diag(signs), np.array([0, 0, -behind])))
    return turns
