"""The measure stage for constellations: looks where each rig should be, and searches the whole image if that fails."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from card_tracker.features.leds.identify import Layout, Match, likely_trios
from card_tracker.features.leds.patches import Spots
from card_tracker.features.leds.probation import Probation
from card_tracker.features.leds.sightings import point_features, predicted_row
from card_tracker.features.leds.spots import find_spots, spots_near
from card_tracker.geometry import se3
from card_tracker.geometry.camera import Camera, lens_of
from card_tracker.geometry.constraints import linearise
from card_tracker.geometry.lens import rays_of
from card_tracker.geometry.shutter import exposed_points
from card_tracker.settings import Settings
from card_tracker.tables import Features, Tracks
from card_tracker.targets.leds import LEAST_POINTS, Leds

_REACH = 6  # pixels from its predicted place within which an LED is followed
_MOST_STRAYS, _MOST_SPOTS = 12, 48  # spots that a search considers beyond the rigs' own, and in all
_FULL_EFFORT, _LIGHT_EFFORT = 5, 2  # batches of a search: at first or just after a loss, and from then on
_EAGER_FRAMES = 3
_IDLE_SHARE = 0.2  # of `search_interval`: frames between searches for more rigs, which cost far less than for cards
_USUAL_NOISE, _LEAST_NOISE = 0.06, 0.02  # pixels on each axis: before any fit has shown it, and at best
_NOISE_MEMORY = 60.0  # spare constraints over which the scatter is averaged
_SURPRISE = 4.0  # times the usual scatter, beyond which a followed rig is identified afresh
_LASTING = 1.0  # errors that stay from frame to frame, as of the layout and the pixel grid, in units of the scatter
_JUMP = 0.35  # radians, or share of the range, beyond which the filter starts again
_SURE = 2.0  # pixels from their predicted places within which three LEDs, which fit any pose, are believed


@dataclass(eq=False)
class _Rig:
    key: int
    target: int
    match: Match  # the last
    proven_at: float  # when enough of its LEDs were last seen to check them against each other
    lock: int = 0
    variance: float = _USUAL_NOISE**2  # of a spot, on each axis
    spare: float = 2.0  # constraints that the variance rests on
    velocity: np.ndarray = field(default_factory=lambda: np.zeros(6))
    row: int | None = None  # in the predicted tracks
    missed: int = 0  # frames


class LedSource:
    """`targets` maps an index in the target library to its constellation."""

    def __init__(self, camera: Camera, targets: dict[int, Leds], settings: Settings, keys: Iterator[int]) -> None:
        self._camera, self._lens, self._settings, self._keys = camera, lens_of(camera), settings, keys
        self._targets = dict(sorted(targets.items(), key=lambda item: -len(item[1].points)))
        self._layouts = {index: Layout(target, self._lens.focal) for index, target in targets.items()}
        self._most_spots = min(sum(len(target.points) for target in targets.values()) + _MOST_STRAYS, _MOST_SPOTS)
        self._rigs: list[_Rig] = []
        self._probations = {index: Probation(self._lens.focal) for index in targets}
        self._rng, self._frame, self._eager_until = np.random.default_rng(0), -1, _EAGER_FRAMES

    def measure(self, image: np.ndarray, predicted: Tracks) -> list[Features]:
        """Follow, then search among the spots that are left."""
        stamp, self._frame = predicted.stamp, self._frame + 1
        self._rigs = [rig for rig in self._rigs if not rig.missed or stamp - rig.proven_at <= self._settings.coast_time]
        expected = {rig: self._expect(rig, predicted) for rig in self._rigs}
        seen = {rig: match for rig in self._rigs if (match := self._follow(image, rig, *expected[rig], stamp))}
        doubted = [rig for rig in self._rigs if rig not in seen or not _is_usual(seen[rig], rig)]
        if any(not rig.missed for rig in doubted):
            self._eager_until = self._frame + _EAGER_FRAMES
        interval = math.ceil(_IDLE_SHARE * self._settings.search_interval)
        if doubted or not seen or self._frame < self._eager_until or self._frame % interval == 0:
            self._search(image, stamp, seen, doubted, expected)
        for rig in self._rigs:
            rig.missed = 0 if rig in seen else rig.missed + 1
        return [self._features(rig, match, stamp) for rig, match in seen.items()]

    def _expect(self, rig: _Rig, predicted: Tracks) -> tuple[np.ndarray, np.ndarray]:
        """Its pose, and its LEDs' rays."""
        rig.row = predicted_row(predicted, rig.key, rig.lock)
        pose = rig.match.pose if rig.row is None else predicted.pose[rig.row]
        rig.velocity = np.zeros(6) if rig.row is None else predicted.velocity[rig.row]
        return pose, rays_of(exposed_points(self._camera, pose, rig.velocity, self._layouts[rig.target].points))

    def _follow(self, image: np.ndarray, rig: _Rig, pose: np.ndarray, rays: np.ndarray, stamp: float) -> Match | None:
        pixels = self._lens.pixels(rays)
        spots = spots_near(image, pixels, _REACH)
        gaps = np.abs(spots.pixel[:, None] - pixels)
        # A spot belongs to the LED that should be nearest, whichever led to it.
        gaps[(spots.contrast == 0)[:, None] | (gaps > gaps.min(1, keepdims=True))] = np.inf
        miss = gaps.min(0)
        found = miss < 1.5 * _REACH
        if np.count_nonzero(found) < LEAST_POINTS:
            found = miss < _SURE
            if np.count_nonzero(found) < 3 or stamp - rig.proven_at > self._settings.coast_time:
                return None
        layout, spot = self._layouts[rig.target], np.where(found, gaps.argmin(0), -1)
        seen = self._lens.rays(spots.pixel)
        match = layout.fit(pose[None], spot[None], spots, seen, steps=2)[0]
        if match.scatter > _most_scatter(rig):
            match = layout.without_stray(match, spots, seen)
        return match if match.fits else None

    def _search(
        self,
        image: np.ndarray,
        stamp: float,
        seen: dict[_Rig, Match],
        doubted: list[_Rig],
        expected: dict[_Rig, tuple[np.ndarray, np.ndarray]],
    ) -> None:
        """Add what is found to `seen`."""
        room = {index: target.count or self._settings.max_tracks for index, target in self._targets.items()}
        for rig in seen.keys() - doubted:
            room[rig.target] -= 1
        if not any(room.values()):
            return
        spots = find_spots(image, self._most_spots + sum(len(match.led) for match in seen.values()))
        rays, free = self._lens.rays(spots.pixel), np.ones(len(spots), bool)
        for rig in seen.keys() - doubted:
            free &= self._lens.focal * np.abs(rays[:, None] - seen[rig].ray).min(1) > _SURE
        for index in self._targets:
            while room[index] > 0:
                lost = [rig for rig in doubted if rig.target == index]
                rows = np.flatnonzero(free)[: self._most_spots]
                match = self._identify(index, spots.take(rows), rays[rows], expected[lost[0]][1] if lost else None)
                if match is None:
                    break
                free[rows[match.spot]], room[index] = False, room[index] - 1
                if lost:
                    rig = min(lost, key=lambda rig: np.abs(expected[rig][1][match.led] - match.ray).sum())
                    doubted.remove(rig)
                    seen[rig] = self._resume(rig, match, expected[rig][0], spots.take(rows), rays[rows])
                elif len(self._rigs) < self._settings.max_tracks:
                    self._rigs.append(_Rig(next(self._keys), index, match, stamp))
                    seen[self._rigs[-1]] = match
        for rig in doubted:  # its spots may have turned out to be another rig's
            if rig in seen and (self._lens.focal * np.abs(rays[~free, None] - seen[rig].ray) < _SURE).any():
                del seen[rig]

    def _identify(self, index: int, spots: Spots, rays: np.ndarray, expected: np.ndarray | None) -> Match | None:
        """A proven match."""
        eager = self._frame < self._eager_until
        trios = likely_trios(spots, self._rng if self._frame % 2 else None)
        match = self._layouts[index].identify(spots, rays, trios, _FULL_EFFORT if eager else _LIGHT_EFFORT, expected)
        return self._probations[index].proven(match, rays) if match else None

    def _resume(self, rig: _Rig, match: Match, pose: np.ndarray, spots: Spots, rays: np.ndarray) -> Match:
        """Carry on from the predicted pose if that explains the spots as well. Otherwise the filter starts again."""
        layout = self._layouts[rig.target]
        spot = np.full(len(layout.points), -1)
        spot[match.led] = match.spot
        continued = layout.fit(pose[None], spot[None], spots, rays, steps=4)[0]
        change = np.abs(se3.difference(continued.pose, pose))
        is_near = max(change[:3].max() / np.linalg.norm(pose[:3, 3]), change[3:].max()) < _JUMP
        if (
            is_near
            and (continued.scatter**2 - match.scatter**2) * (2 * len(match.led) - 6) < _SURPRISE**2 * rig.variance
        ):
            return continued
        rig.lock, rig.row = rig.lock + 1, None
        return match

    def _features(self, rig: _Rig, match: Match, stamp: float) -> Features:
        spare = 2 * len(match.led) - 6
        rig.match, rig.spare = match, min(rig.spare + spare, _NOISE_MEMORY)
        if spare:
            rig.proven_at = stamp
            rig.variance += (match.scatter**2 - rig.variance) * spare / rig.spare
        noise = max(math.sqrt(rig.variance), match.scatter / 2, _LEAST_NOISE)
        sigmas = np.sqrt(noise**2 + match.flaw)
        sightings = (self._layouts[rig.target].points[match.led], match.ray, sigmas)
        start = match.pose if rig.row is None else None
        features = point_features(self._camera, stamp, (rig.key, rig.lock, rig.target), start, sightings)
        # Of the errors that each LED has to itself, only six combinations move the pose.
        rows = linearise(match.pose[None], features.point, features.line * features.weight[..., None])[0, :, :6]
        features.shared[0, :, :6] = _LASTING * np.linalg.qr(rows)[0] / features.weight[0, :, None]
        return features


def _is_usual(match: Match, rig: _Rig) -> bool:
    """It fits as well as it used to, and has lost no more than one LED at once."""
    enough = max(LEAST_POINTS, len(rig.match.led) - 1)
    return len(match.led) >= enough and match.scatter < _most_scatter(rig)


def _most_scatter(rig: _Rig) -> float:
    return _SURPRISE * max(math.sqrt(rig.variance), _LEAST_NOISE)
