"""One set of beacons, from frame to frame: which spot is which LED."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from card_tracker.features.lights.flashes import Flashes
from card_tracker.features.lights.history import LEAST_SIGHTINGS, OTHER_POSE, Start, find_start, scatter_of
from card_tracker.features.lights.sightings import LEAST_NOISE, Expected, constraints, densities
from card_tracker.features.lights.timetable import UNKNOWN, Announcements, Schedule
from card_tracker.features.overlap import NOWHERE
from card_tracker.features.parts import CERTAIN, Observation
from card_tracker.geometry import se3
from card_tracker.geometry.camera import Camera, lens_of
from card_tracker.geometry.lens import rays_of
from card_tracker.geometry.screw import screw, travel
from card_tracker.geometry.shutter import row_delays
from card_tracker.settings import Settings
from card_tracker.tables import Life, Tracks
from card_tracker.targets.beacons import Beacons

_WINDOW = 20  # sightings that a start, or an estimate of the noise, rests on
_OLDEST = 3.0  # seconds by which missed sightings and dropped frames may stretch it
_RETRY = 4  # flashes between tries to start
_ANSWER_TIME = 0.5  # seconds for which a start is extrapolated, while the estimator has not taken it up
_UNANSWERED = np.diag([0.0, 0.0, 0.0, 0.01, 0.01, 0.01]) ** 2  # how far off that may be
_NOISE_MEMORY = 4  # estimates over which it is averaged
_LEAST_GATE = 1.0  # pixels; a prediction's covariance leaves out the process noise of its last step
_STEADY = 0.02  # weight of a spot that was there before
_USUAL_STRAYS = 0.3  # flashes a frame that are no beacon's
_CLEAR = 10.0  # odds by which a sighting must beat a stray, and any other LED
_LOST = 6  # doubt at which a fresh start is tried; a flash that is not the due LED's adds 1
_REASSURANCE = 0.5  # and one that is takes this off, since half can be due in a pose that is a quarter turn out
_VAGUE = 1e3  # pixels


class _Sighting(NamedTuple):
    stamp: float
    ray: complex
    led: int = -1
    is_due: bool = True  # by the timetable


class BeaconFit:
    """The timetable says which LED should be lit, and the predicted pose where each would be. Either may be wrong."""

    def __init__(self, camera: Camera, target: Beacons, settings: Settings) -> None:
        self.timetable = Schedule(target) if target.schedule else Announcements(target)
        self._camera, self._focal, self._points = camera, lens_of(camera).focal, target.places
        self._coast_time = settings.coast_time
        self._wants_one_instant = target.filter == "ekf"  # which takes no velocity from the sightings of one row
        self._flashes = Flashes()
        self._candidates: deque[_Sighting] = deque(maxlen=3 * _WINDOW)  # the best flashes, whatever they were
        self._seen: deque[_Sighting] = deque(maxlen=_WINDOW)
        self._start: tuple[float, Start] | None = None  # until the estimator has it
        self._variance, self._doubt = 1.0, 0.0  # of a sighting, on each axis; and of the pose
        self._untried = self._unmeasured = 0  # flashes since a start was tried, and sightings since the noise was

    @property
    def sees_flashes(self) -> bool:
        return len(self._candidates) >= LEAST_SIGHTINGS

    def measure(self, rays: np.ndarray, merit: np.ndarray, predicted: Tracks, row: int | None) -> Observation | None:
        """What one frame's spots say. `row` is that of its track, if it has one."""
        stamp = predicted.stamp
        novelty = self._flashes.novelty(stamp, rays, merit, self.timetable.step)
        has_flash = self._note(stamp, rays, novelty, merit)
        expected = self._expect(predicted, row)
        sighting = self._sight(stamp, rays, novelty, expected) if expected and len(rays) else None
        self._doubt += -_REASSURANCE if sighting and sighting.is_due else has_flash
        self._doubt = min(max(self._doubt, 0), 2 * _LOST)
        is_lost = not expected or self._doubt >= _LOST or self._is_blind
        held = expected.pose if expected and sighting and not self._is_blind else None
        if is_lost and self._untried >= _RETRY and (restarted := self._restart(stamp, held)):
            return restarted
        if expected and sighting:
            self._seen.append(sighting)
            self._measure_noise(stamp, expected.pose, expected.velocity)
            return (
                None if self._is_blind else self._observed(stamp, [sighting], math.sqrt(self._variance), expected.pose)
            )
        is_confirmed = row is not None and predicted.life[row] != Life.TENTATIVE
        if expected and not is_confirmed and stamp - self._seen[-1].stamp < self._coast_time:
            return self._observed(stamp, [self._seen[-1]], _VAGUE, expected.pose)  # a new track needs a row each frame
        return None

    @property
    def _is_blind(self) -> bool:
        """The camera could swing about one or two LEDs unseen."""
        return len({sighting.led for sighting in self._seen}) < 3 and (
            not self._seen or self._seen[-1].stamp - self._seen[0].stamp > 4 * self.timetable.step
        )

    def _note(self, stamp: float, rays: np.ndarray, novelty: np.ndarray, merit: np.ndarray) -> bool:
        """Keep the frame's best flash for a start, unless it repeats the last. False if there is none."""
        if not (novelty > _STEADY).any():
            return False
        if not self._candidates or stamp - self._candidates[-1].stamp > 0.45 * self.timetable.step:
            self._candidates.append(_Sighting(stamp, rays[(merit**2 * novelty * (novelty > _STEADY)).argmax()]))
            self._untried += 1
        return True

    def _expect(self, predicted: Tracks, row: int | None) -> Expected | None:
        if row is not None and self._seen:
            self._start = None
            return Expected(predicted.pose[row], predicted.velocity[row], predicted.covariance[row])
        if self._start is None or predicted.stamp - self._start[0] > _ANSWER_TIME:
            return None
        pose = screw(travel(self._start[1].rates, predicted.stamp - self._start[0])) @ self._start[1].pose
        lever = se3.adjoint(np.eye(4), pose)
        return Expected(pose, lever @ self._start[1].rates[:6], lever @ _UNANSWERED @ lever.T)

    def _sight(self, stamp: float, rays: np.ndarray, novelty: np.ndarray, expected: Expected) -> _Sighting | None:
        """The likeliest pair of a spot and an LED, if it is clearly so. Strays may be anywhere in the image."""
        density = densities(self._camera, expected, self._points, rays, self._variance + _LEAST_GATE**2)
        strays = max(novelty.sum() - 1, _USUAL_STRAYS) / (self._camera.width * self._camera.height)
        chances = self.timetable.chances(stamp)
        prior = self.timetable.belief @ chances
        odds = density * prior * np.maximum(novelty, _STEADY)[:, None] / strays
        spot, led = divmod(int(odds.argmax()), len(self._points))
        if not odds[spot, led] > _CLEAR * (1 + odds[spot].sum() - odds[spot, led]):
            return None
        self.timetable.learn(chances[:, led])
        return _Sighting(stamp, rays[spot], led, prior[led] > prior.max() / _CLEAR)

    def _restart(self, stamp: float, held: np.ndarray | None) -> Observation | None:
        """Start from the latest flashes, unless they fit no pose, or only bear out the one that is held."""
        self._untried = 0
        stamps, rays, _, _ = map(np.array, zip(*self._candidates, strict=True))
        labels = self.timetable.lit(stamps)
        is_usable = (stamp - stamps < _OLDEST + _WINDOW * self.timetable.step) & (labels[len(labels) // 2] != UNKNOWN)
        rows = np.flatnonzero(is_usable)[-_WINDOW:]
        if len(rows) < LEAST_SIGHTINGS:
            return None
        guesses, which = np.unique(labels[:, rows], axis=0, return_inverse=True)
        odds = np.zeros(len(guesses))
        np.maximum.at(odds, which.ravel(), self.timetable.prior)
        delays = stamps[rows] - stamp + row_delays(self._camera, rays[rows])
        start = find_start(self._points, rays[rows], delays, guesses, odds, self._focal)
        if start is None:
            return None
        self._doubt = 0.0
        if held is not None and np.linalg.norm(se3.difference(start.pose, held)[3:]) < OTHER_POSE:
            return None
        self._start = stamp, start
        self._variance, self._unmeasured = max(start.scatter, LEAST_NOISE) ** 2, 0
        self._seen.clear()
        for row, led in zip(rows[start.led >= 0], start.led[start.led >= 0].tolist(), strict=True):
            self._seen.append(_Sighting(stamps[row], rays[row], led))
            self.timetable.learn(self.timetable.chances(stamps[row])[:, led])
        seen = list(self._seen)
        if self._wants_one_instant:
            now = rays_of(se3.transform(start.pose, self._points))
            seen = [_Sighting(stamp, now[led], led) for led in {sighting.led for sighting in seen}]
        return replace(self._observed(stamp, seen, math.sqrt(self._variance), start.pose), is_jump=True)

    def _measure_noise(self, stamp: float, pose: np.ndarray, velocity: np.ndarray) -> None:
        """One sighting fits any pose, so the filter cannot learn the noise. A run of them shows it."""
        self._unmeasured += 1
        if self._unmeasured >= _WINDOW:
            stamps, rays, leds, _ = map(np.array, zip(*self._seen, strict=True))
            rates = np.concatenate([np.linalg.solve(se3.adjoint(np.eye(4), pose), velocity), np.zeros(6)])
            delays = stamps - stamp + row_delays(self._camera, rays)
            variance = scatter_of(pose, rates, self._points[leds], rays, delays, self._focal)
            # A jerk leaves residuals too, so the estimate rises only slowly.
            variance = max(min(variance, 4 * self._variance), LEAST_NOISE**2)
            self._variance, self._unmeasured = self._variance + (variance - self._variance) / _NOISE_MEMORY, 0

    def _observed(self, stamp: float, seen: list[_Sighting], sigma: float, pose: np.ndarray) -> Observation:
        stamps, rays, leds, _ = map(np.array, zip(*seen, strict=True))
        found = constraints(self._camera, self._points[leds], rays, np.full(len(seen), sigma), stamp - stamps)
        return Observation(NOWHERE, pose, found, quality=1.0, evidence=CERTAIN)
