"""The update stage: one filter per object, and the life of its track."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import count

import numpy as np

from card_tracker.estimation import ambiguity, filter, motion
from card_tracker.geometry import se3
from card_tracker.geometry.camera import Camera
from card_tracker.settings import Settings
from card_tracker.tables import Features, Life, Tracks
from card_tracker.targets.base import Target
from card_tracker.timing import is_rewound, is_stale

_LONGEST_STEP = 2.0  # seconds; after that a prediction says nothing, and its variance only spoils the arithmetic
_GUESSED_FOCAL_ERROR = 0.25  # relative; webcams and phones span about 45 to 85 degrees


@dataclass
class _Track:
    key: int
    lock: int
    target: int
    pose: np.ndarray
    seen_at: float
    id: int = 0
    number: int = 0
    life: Life = Life.TENTATIVE
    sightings: int = 0
    odds: float = 0.0  # in favour of this pose over its mirror image
    misfit: float = 1.0
    rates: np.ndarray = field(default_factory=lambda: np.zeros(12))
    covariance: np.ndarray = field(default_factory=lambda: motion.START_COVARIANCE)
    models: np.ndarray = field(default_factory=lambda: motion.START_BELIEF)
    persistent: np.ndarray = field(default_factory=lambda: np.zeros((6, 6)))  # covariance that does not average out


class Estimator:
    """Turns each frame's constraints into tracks. `tracks` is the newest result."""

    def __init__(self, camera: Camera, targets: Sequence[Target], settings: Settings) -> None:
        self.tracks = Tracks.empty(-np.inf)
        self._targets, self._settings = targets, settings
        self._focal_error = settings.focal_error if camera.calibrated else _GUESSED_FOCAL_ERROR
        self._live: dict[int, _Track] = {}
        self._ids = count()

    def update(self, features: Features) -> Tracks:
        """Take in one frame. A track that the frame did not see coasts."""
        stamp = features.stamp
        if is_stale(stamp, self.tracks.stamp):
            return self.tracks
        if is_rewound(stamp, self.tracks.stamp):
            self._live.clear()
        step = min(stamp - self.tracks.stamp, _LONGEST_STEP) if self._live else 0.0
        rows = self._admit(features)
        if rows:
            self._correct(features if len(rows) == len(features) else features.take(rows), step)
        self._coast(stamp, step)
        self.tracks = self._table(stamp)
        return self.tracks

    def _admit(self, features: Features) -> list[int]:
        """Start or restart a track for each object that was found afresh. Returns the rows that have a track."""
        rows = []
        labels = zip(features.key.tolist(), features.lock.tolist(), features.target.tolist(), strict=True)
        for row, (key, lock, target) in enumerate(labels):
            known = self._live.get(key)
            if known is None or known.lock != lock:
                if not features.start[row, 3, 3] or target >= len(self._targets):
                    continue
                track = self._live[key] = _Track(key, lock, target, features.start[row], features.stamp)
                if known is not None:
                    track.id, track.number, track.life = known.id, known.number, known.life
            rows.append(row)
        return rows

    def _correct(self, features: Features, step: float) -> None:
        tracks = [self._live[key] for key in features.key.tolist()]
        outcome = filter.update(_belief(tracks), step, features)
        belief, odds, doubt = ambiguity.weigh(
            outcome,
            np.array([track.odds for track in tracks]),
            np.array([track.sightings for track in tracks]),
            features,
        )
        errors = np.concatenate([outcome.shared, doubt[..., None], self._focal_effect(belief.pose)], axis=2)
        persistent = errors @ errors.swapaxes(1, 2)
        sound = np.isfinite(belief.covariance.sum((1, 2)) + persistent.sum((1, 2))) & (belief.pose[:, 2, 3] > 0)
        _store(belief, tracks)
        for row, track in enumerate(tracks):
            if not sound[row]:
                del self._live[track.key]
                continue
            track.odds, track.persistent = odds[row], persistent[row]
            track.seen_at, track.sightings = features.stamp, track.sightings + 1
            if track.life == Life.COASTING:
                track.life = Life.TRACKING
            elif track.life == Life.TENTATIVE and track.sightings >= self._settings.confirm_frames:
                self._confirm(track)

    def _focal_effect(self, pose: np.ndarray) -> np.ndarray:
        """The change of pose (n, 6, 1) for one sigma of focal length: depth scales, and the line of sight turns."""
        position = pose[:, :3, 3]
        effect = np.zeros((len(pose), 6, 1))
        effect[:, 2, 0] = position[:, 2]
        effect[:, 3:, 0] = se3.skew(position)[..., 2] * position[:, 2:] / (position * position).sum(1, keepdims=True)
        return self._focal_error * effect

    def _confirm(self, track: _Track) -> None:
        """Name a track. If its target has no name left, the one that has been unseen longest gives way."""
        named = [other for other in self._live.values() if other.target == track.target and other.life]
        if 0 < self._targets[track.target].count <= len(named):
            oldest = min(named, key=lambda other: other.seen_at)
            if oldest.life != Life.COASTING or oldest.seen_at == track.seen_at:
                return
            named.remove(self._live.pop(oldest.key))
        taken = {other.number for other in named}
        track.number = next(number for number in count() if number not in taken)
        track.id, track.life = next(self._ids), Life.TRACKING

    def _coast(self, stamp: float, step: float) -> None:
        coasting = []
        for track in [track for track in self._live.values() if track.seen_at != stamp]:
            if track.life == Life.TENTATIVE or stamp - track.seen_at > self._settings.coast_time:
                del self._live[track.key]
            else:
                track.life = Life.COASTING
                coasting.append(track)
        if coasting:
            _store(filter.coast(_belief(coasting), step), coasting)

    def _table(self, stamp: float) -> Tracks:
        tracks = list(self._live.values())
        if not tracks:
            return Tracks.empty(stamp)
        belief = _belief(tracks)
        labels = np.array([(t.key, t.lock, t.target, t.id, t.number, t.life) for t in tracks], np.uint32).T
        return Tracks(
            stamp,
            key=labels[0],
            lock=labels[1],
            target=labels[2],
            id=labels[3],
            number=labels[4],
            life=labels[5].astype(np.uint8),
            pose=belief.pose,
            velocity=belief.rates[:, :6],
            acceleration=belief.rates[:, 6:],
            covariance=belief.covariance[:, :6, :6] + np.array([track.persistent for track in tracks]),
            velocity_covariance=belief.covariance[:, 6:12, 6:12],
        )


def _belief(tracks: list[_Track]) -> filter.Belief:
    rows = [(track.pose, track.rates, track.covariance, track.models, track.misfit) for track in tracks]
    return filter.Belief(*(np.array(column) for column in zip(*rows, strict=True)))


def _store(belief: filter.Belief, tracks: list[_Track]) -> None:
    for track, *row in zip(
        tracks, belief.pose, belief.rates, belief.covariance, belief.models, belief.misfit, strict=True
    ):
        track.pose, track.rates, track.covariance, track.models, track.misfit = row
