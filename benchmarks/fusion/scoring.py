"""What the graph said of a take, against the truth."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from benchmarks.fusion.takes import JERK_TIME, LATE, PHASE, RATE, REST, SWAY, Take
from card_tracker.estimation.fusion.sensor import OutsidePose, Sensor
from card_tracker.estimation.motion import predict
from card_tracker.geometry import se3
from card_tracker.tables import Life, Tracks

UNITS = np.array([1e3, np.degrees(1)])  # to millimetres and degrees
EXTRAPOLATED = "Second alone, extrapolated to now"
_REGION = 12.59  # squared sigmas that hold 95 % of normal errors on six axes
_RIGHT = np.array([5.0, 3.0])  # millimetres and degrees within which tracking is back
_HELD, _LONGEST_WAIT = 3, 15  # frames for which it must then stay so, and until the next jerk


class Series(NamedTuple):
    times: np.ndarray
    poses: np.ndarray
    covariances: np.ndarray
    seen: np.ndarray

    def during(self, span: tuple[float, float]) -> Series:
        return Series(*(column[(span[0] <= self.times) & (self.times < span[1])] for column in self))

    def errors(self, take: Take) -> np.ndarray:
        return se3.difference(self.poses, take.motion(self.times))


def all_series(take: Take, heard: dict[str, Any]) -> dict[str, Series]:
    """Each as camera_from_target for the first camera."""
    sensor, ahead = Sensor(0, 0, take.fused.name == "camera", take.mount), (LATE + PHASE) / RATE

    def moved(series: Series) -> Series:
        pairs = [sensor.convert(OutsidePose(*row)) for row in zip(*series[:3], strict=True)]
        return series._replace(poses=np.array([p for p, _ in pairs]), covariances=np.array([c for _, c in pairs]))

    return {
        "Camera alone": _series(heard["alone"], 0),
        EXTRAPOLATED: moved(_series((predict(t, t.stamp + ahead) for t in heard["second"]), LATE)),
        "Second alone, of 100 ms ago": moved(_series(heard["second"], -PHASE)),
        "Fused": _series(heard["fused"], 0),
        "Fused, mounts from motion": _series(heard["calibrated"], 0),
    }


def accuracy(take: Take, series: Series) -> tuple[float, float, float, float]:
    """Millimetres, degrees, the mean NEES and the share of errors that the covariance covers."""
    sway = series.during(SWAY)
    errors = sway.errors(take)
    nees = (errors * np.linalg.solve(sway.covariances, errors[..., None])[..., 0]).sum(1)
    position, rotation = _rms(errors)
    return position, rotation, nees.mean(), (nees < _REGION).mean()


def jitter(series: Series) -> np.ndarray:
    """Millimetres and degrees about the mean, at rest."""
    poses = series.during(REST).poses
    if not len(poses):
        return np.full(2, np.nan)
    changes = se3.difference(poses, poses[0])
    return _rms(changes - changes.mean(0))


def recovery(take: Take, series: Series, end: float) -> str:
    """Which frame after a jerk's end, counted from 1, is the first of several that are seen and right."""
    around = series.during((end - JERK_TIME, end + (_LONGEST_WAIT + _HELD) / RATE))
    sizes = np.linalg.norm(around.errors(take).reshape(-1, 2, 3), axis=2) * UNITS
    frames = np.rint(around.times * RATE).astype(int)
    right, first = set(frames[around.seen & (sizes < _RIGHT).all(1)].tolist()), int(np.ceil(end * RATE))
    if set(range(int(np.ceil((end - JERK_TIME) * RATE)), first + _HELD)) <= set(frames[around.seen].tolist()):
        return "held"
    waits = (n for n in range(_LONGEST_WAIT) if right >= set(range(first + n, first + n + _HELD)))
    return next((str(wait + 1) for wait in waits), "never")


def _series(tables: Iterable[Tracks], first_frame: float) -> Series:
    rows = [
        ((first_frame + index) / RATE, tracks.pose[row], tracks.covariance[row], tracks.life[row] == Life.TRACKING)
        for index, tracks in enumerate(tables)
        for row in np.flatnonzero(~np.isin(tracks.life, [Life.TENTATIVE, Life.PROPOSED]) & (tracks.number == 0))
    ]
    return Series(*map(np.array, zip(*rows, strict=True)))


def _rms(changes: np.ndarray) -> np.ndarray:
    return np.sqrt((changes.reshape(-1, 2, 3) ** 2).sum(2).mean(0)) * UNITS
