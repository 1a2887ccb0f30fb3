"""Runs a tracker over a scene and compares what it reports with the truth, which it never sees."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from card_tracker.geometry import se3
from card_tracker.simulation.scene import Scene, Truth

# An image and its stamp to tracks, as `Tracker.step`. Only their id, state, pose and covariance (or None) are used.
Step = Callable[[np.ndarray, float], Sequence[Any]]
SETTLING_FRAMES = 5  # allowed for finding a card once it is in plain view
_LEAST_VISIBLE, _STEEPEST = 0.75, math.radians(70)  # what counts as plain view
_FLIP = math.radians(10)
_RANGE_TOLERANCE = 0.25  # relative; a report on the card's line of sight but farther off than this is of something else
_CHI_SQUARE_99 = 16.812  # with six degrees of freedom
_HALF_TURN = np.diag([-1.0, -1.0, 1.0, 1.0])


@dataclass
class Score:
    """Events are listed by frame number. Add scores to pool them."""

    errors: list[np.ndarray] = field(default_factory=list)  # se3.difference from the truth, for each card reported
    error_frames: list[int] = field(default_factory=list)
    mahalanobis: list[float] = field(default_factory=list)  # squared, for each error that came with a covariance
    found: list[int] = field(default_factory=list)  # a card in plain view was reported as tracking
    missed: list[int] = field(default_factory=list)  # or was not
    false: list[int] = field(default_factory=list)  # a report matched no card
    switches: list[int] = field(default_factory=list)  # a card that never left the image changed its id
    cpu_times: list[float] = field(default_factory=list)  # seconds for each frame

    def __add__(self, other: Score) -> Score:
        return Score(*(getattr(self, entry.name) + getattr(other, entry.name) for entry in fields(self)))

    @property
    def tracked(self) -> float:
        """The share of cards in plain view that were reported."""
        return _mean([1] * len(self.found) + [0] * len(self.missed))

    @property
    def position_error(self) -> float:
        """The mean, in metres."""
        return _mean([np.linalg.norm(error[:3]) for error in self.errors])

    @property
    def rotation_error(self) -> float:
        """The mean, in radians, flips included."""
        return _mean([np.linalg.norm(error[3:]) for error in self.errors])

    @property
    def flips(self) -> list[int]:
        """Rotation errors over 10 degrees, which include a striped card the wrong way up."""
        pairs = zip(self.error_frames, self.errors, strict=True)
        return [frame for frame, error in pairs if np.linalg.norm(error[3:]) > _FLIP]

    @property
    def within_99(self) -> float:
        """The share of poses inside their own 99 % ellipsoid."""
        return _mean([distance < _CHI_SQUARE_99 for distance in self.mahalanobis])

    @property
    def nees(self) -> float:
        """The median squared Mahalanobis error: 5.35 for a perfect covariance."""
        return float(np.median(self.mahalanobis)) if self.mahalanobis else math.nan

    @property
    def cpu_time(self) -> float:
        """The mean, in seconds a frame."""
        return _mean(self.cpu_times)


def score(scene: Scene, step: Step, frames: Iterable[tuple[np.ndarray, float]]) -> Score:
    """Feed a tracker frames of the scene, such as `scene.frames(30)`."""
    result = Score()
    in_view = np.zeros(len(scene.truth(0.0)), int)  # frames for which each card has been in plain view
    ids: dict[int, int] = {}
    for frame, (image, stamp) in enumerate(frames):
        start = time.process_time()
        tracks = step(image, stamp)
        result.cpu_times.append(time.process_time() - start)
        tracks, truths = [track for track in tracks if track.state == "tracking"], scene.truth(stamp)
        matches = _match(truths, tracks)
        result.false += [frame] * (len(tracks) - len(matches))
        for number, truth in enumerate(truths):
            plain = truth.visible >= _LEAST_VISIBLE and truth.tilt < _STEEPEST
            in_view[number] = in_view[number] + 1 if plain else 0
            if in_view[number] > SETTLING_FRAMES:
                (result.found if number in matches else result.missed).append(frame)
            if not truth.visible:
                ids.pop(number, None)
            if (track := matches.get(number)) is None:
                continue
            if ids.get(number, track.id) != track.id:
                result.switches.append(frame)
            ids[number], error = track.id, pose_error(track.pose, truth)
            result.errors.append(error)
            result.error_frames.append(frame)
            if track.covariance is not None:
                result.mahalanobis.append(float(error @ np.linalg.solve(track.covariance, error)))
    return result


def pose_error(pose: np.ndarray, truth: Truth) -> np.ndarray:
    """The change (6,) from the true pose, or from its half turn if that is nearer and the face has no stripe."""
    candidates = [truth.pose] if truth.striped else [truth.pose, truth.pose @ _HALF_TURN]
    return min((se3.difference(pose, candidate) for candidate in candidates), key=lambda e: float(e[3:] @ e[3:]))


def _match(truths: Sequence[Truth], tracks: Sequence[Any]) -> dict[int, Any]:
    """Pair cards with tracks, nearest first. A track must be centred on its card, at about the right range."""
    if not truths or not tracks:
        return {}
    true = np.array([truth.pose[:3, 3] for truth in truths])[:, None]
    reported = np.array([track.pose[:3, 3] for track in tracks])
    ratio = np.linalg.norm(reported, axis=-1) / np.linalg.norm(true, axis=-1)
    aside = np.linalg.norm(reported / ratio[..., None] - true, axis=-1)
    near = (aside < np.array([[min(truth.size) / 2] for truth in truths])) & (np.abs(ratio - 1) < _RANGE_TOLERANCE)
    matches: dict[int, int] = {}
    for card, track in sorted(np.argwhere(near).tolist(), key=lambda pair: aside[pair[0], pair[1]]):
        if card not in matches and track not in matches.values():
            matches[card] = track
    return {card: tracks[track] for card, track in matches.items()}


def _mean(values: Sequence[Any]) -> float:
    return float(np.mean(values)) if len(values) else math.nan
