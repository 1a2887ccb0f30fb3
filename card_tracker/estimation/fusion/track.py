"""One track that outside sensors follow too."""

from __future__ import annotations

import secrets
from collections import deque
from dataclasses import replace

import numpy as np

from card_tracker.estimation.estimate import Estimate
from card_tracker.estimation.estimator import Estimator
from card_tracker.estimation.fusion.joint import CAMERA, MOTION, Reading, State
from card_tracker.estimation.fusion.sensor import Sensor, half_turns
from card_tracker.estimation.fusion.timeline import MEMORY, Timeline
from card_tracker.estimation.fusion.trail import Trail
from card_tracker.estimation.motion import START_COVARIANCE
from card_tracker.geometry import se3
from card_tracker.settings import Settings
from card_tracker.tables import Features, Life
from card_tracker.targets.base import Target

_PROPOSAL_TIME = 5.0  # seconds for which a pose that no other follows is a place to look
_ELSEWHERE = 0.01  # radians, or ranges, from the carried pose, beyond which the sensor's own is worth a second try
_INHERITED = 0.5  # of the camera's lasting covariance: the part that is the same in every view, and so is in a mount
# The camera's filter goes on from a carried pose. It must neither believe it, nor take its error for a velocity.
_HANDED_OVER = START_COVARIANCE * np.repeat([25, 1, 1], 6)
_OWN_KEYS = 3 << 30  # the feature stage counts up from below 2 ** 31


class FusedTrack:
    """The camera's own filter never hears of the sensors while it sees the target, so it stays a witness."""

    def __init__(self, estimator: Estimator, target: Target, settings: Settings, sensors: list[Sensor]) -> None:
        self.proposal: Estimate | None = None  # the newest outside pose, as it came
        self._estimator, self._settings, self._sensors = estimator, settings, sensors
        self._name = sensors[0].target, sensors[0].number
        self._turns, self._middle = half_turns(target), target.corners.mean(0, keepdims=True)
        self._radius = np.linalg.norm(target.corners - self._middle, axis=1).max()
        self._trail, self._timeline = Trail(), Timeline(1 + len(sensors))
        self._fused_at: deque[float] = deque(maxlen=settings.confirm_frames)  # the stamps of the last outside readings
        self._lasting, self._focal = np.zeros((6, 6)), np.zeros(6)  # the camera's errors, when it last saw the target
        self._proposal_key, self._was_seen = _new_key(), False

    def see(self, features: Features, taken: list[Estimate | None]) -> None:
        """Follow the estimator's update. `taken` are the tracks whose names sensors vouch for."""
        now, own = features.stamp, self._estimator.named(*self._name)
        self._timeline.forget(now)
        self._take_proposal(now)
        if own is None or own.seen_at != now:
            own = self._succeed(own, now, taken)
        seen = own if own and own.seen_at == now else None
        resumes, self._was_seen = not self._was_seen, seen is not None
        self._trail.add(now, seen)
        if seen:
            pose, noise, self._focal = self._estimator.alone(seen, features)
            self._lasting, rest = seen.persistent, seen.persistent - np.outer(self._focal, self._focal)
            self._timeline.add(Reading(now, CAMERA, pose, noise, rest, self._focal, resumes))

    def fuse(self, now: float) -> tuple[Estimate | None, Estimate | None]:
        """The track at the newest frame with all that has been heard, if it is fused, and a pose to propose, if any."""
        self._take_proposal(now)
        own = self._estimator.named(*self._name)
        seen = own is not None and own.seen_at == now
        for place, sensor in enumerate(self._sensors, start=CAMERA + 1):
            for reading in sensor.readings(now, place, self._trail, self._turns):
                self._timeline.add(reading)
                self._fused_at.append(reading.stamp)
        if seen and not any(sensor.doubts for sensor in self._sensors):
            self.proposal = None
        heard_at = max(self._fused_at, default=-np.inf)
        is_steady = len(self._fused_at) == self._fused_at.maxlen and now - min(self._fused_at) < 2 * MEMORY
        if now - heard_at > (MEMORY if seen else self._settings.coast_time) or not (own or is_steady):
            return None, self.proposal
        try:
            state = self._timeline.at(now)
            shortfall = _shortfall(state.covariance[:6, :6], state.least_covariance(self._focal))
        except np.linalg.LinAlgError:  # absurd poses must not stop the camera's own track
            self._timeline = Timeline(1 + len(self._sensors))
            self._fused_at.clear()
            return None, self.proposal
        own = own or self._start(state)
        own.carried_at = heard_at
        fused = replace(own, pose=state.pose, rates=state.mean[6:MOTION], covariance=state.covariance[:MOTION, :MOTION])
        fused.persistent = shortfall + _INHERITED * self._lasting * any(s.mount.calibrated for s in self._sensors)
        if seen:
            return fused, self.proposal
        own.pose, own.rates, own.covariance, own.memory = fused.pose, fused.rates, _HANDED_OVER, None
        fused.life = Life.CARRIED
        return fused, self.proposal if self.proposal and _is_elsewhere(self.proposal.pose, fused.pose) else None

    def _take_proposal(self, now: float) -> None:
        if self.proposal and now - self.proposal.seen_at > _PROPOSAL_TIME:
            self.proposal = None
        for sensor in sorted(self._sensors, key=lambda sensor: sensor.doubts):
            if sensor.newest and sensor.mount.is_known:
                pose, covariance = sensor.convert(sensor.newest)
                self.proposal = Estimate(self._proposal_key, 0, self._name[0], pose, now, life=Life.PROPOSED)
                self.proposal.persistent, sensor.newest = covariance, None

    def _succeed(self, own: Estimate | None, now: float, taken: list[Estimate | None]) -> Estimate | None:
        """What the camera sees where the sensors put this track is this track, whatever its key."""
        if now - max(self._fused_at, default=-np.inf) > self._settings.coast_time:
            return own
        places = np.array([se3.transform(each.pose, self._middle)[0] for each in (own, self.proposal) if each])
        gaps = [
            (np.linalg.norm(places - se3.transform(track.pose, self._middle), axis=1).min(), track.key)
            for track in self._estimator.live.values()
            if len(places) and track.target == self._name[0] and track.seen_at == now
            if not any(track is other for other in taken)
        ]
        if not gaps or min(gaps)[0] > self._radius:
            return own
        heir = self._estimator.live[min(gaps)[1]]
        self._estimator.appoint(heir, self._name[1])
        return heir

    def _start(self, state: State) -> Estimate:
        track = Estimate(_new_key(), 0, self._name[0], state.pose, -np.inf)
        self._estimator.appoint(track, self._name[1])
        return track


def _new_key() -> int:
    return _OWN_KEYS + secrets.randbits(30)


def _shortfall(covariance: np.ndarray, least: np.ndarray) -> np.ndarray:
    """What a covariance lacks to be at least another in every direction."""
    root = np.linalg.cholesky(least)
    whiten = np.linalg.inv(root)
    shares, directions = np.linalg.eigh(whiten @ covariance @ whiten.T)
    lack = root @ directions * np.sqrt(np.maximum(1 - shares, 0))
    return lack @ lack.T


def _is_elsewhere(pose: np.ndarray, other: np.ndarray) -> bool:
    change = se3.difference(pose, other)
    return bool(max(np.linalg.norm(change[:3]) / np.linalg.norm(pose[:3, 3]), np.linalg.norm(change[3:])) > _ELSEWHERE)
