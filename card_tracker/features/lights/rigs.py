"""The refiner for LED constellations: each LED's spot near where the pose puts it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from card_tracker.features import overlap
from card_tracker.features.lights.identify import Layout, Match
from card_tracker.features.lights.patches import Spots
from card_tracker.features.lights.sightings import LEAST_NOISE, constraints
from card_tracker.features.lights.spots import find_spots, spots_near
from card_tracker.features.parts import CONFIRMED, USUAL, Frame, Instance, Observation, is_jump
from card_tracker.geometry.camera import Camera, lens_of
from card_tracker.geometry.constraints import linearise
from card_tracker.geometry.lens import rays_of
from card_tracker.geometry.shutter import exposed_points
from card_tracker.targets.leds import LEAST_POINTS

_REACH = 6  # pixels from its predicted place within which an LED is followed
MOST_STRAYS = 12  # spots that are considered beyond the rigs' own
_NOISE_MEMORY = 60.0  # spare constraints over which the scatter is averaged
_SURPRISE = 4.0  # times the usual scatter, beyond which a fit is not as usual
SAME_SPOT = 2.0  # pixels; also how near their places three LEDs, which fit any pose, must be to be believed
_OWN_MOTION = math.log(300)  # evidence in that its spots, and not the others, belong to one moving thing
TEMPER = 0.5  # share of a match's evidence that counts, since strays are not strewn at random as that assumes


class Identified(NamedTuple):
    """A candidate's start."""

    match: Match
    spots: Spots
    rays: np.ndarray  # of those


@dataclass(frozen=True, eq=False)
class Rig:
    match: Match  # the last
    checked_at: float  # when enough of its LEDs were last seen to check them against each other
    variance: float = (2 * LEAST_NOISE) ** 2  # of a spot, on each axis
    spare: float = 2.0  # constraints that the variance rests on
    earlier: tuple[Match, np.ndarray] | None = None  # while it is unproven: a match, and the other spots then


class _Fit(NamedTuple):
    quality: float
    instance: Instance
    match: Match
    is_jump: bool = False


class RigRefiner:
    def __init__(self, camera: Camera, layouts: Mapping[int, Layout], coast_time: float) -> None:
        self._camera, self._lens, self._layouts, self._coast_time = camera, lens_of(camera), layouts, coast_time

    def starts(self, frame: Frame, instances: list[Instance]) -> list[Iterator[Instance]]:
        return [iter([instance]) for instance in instances]

    def fit(self, frame: Frame, starts: list[Instance]) -> list[_Fit | None]:
        return [(self._from_candidate if each.proposed else self._from_track)(frame, each) for each in starts]

    def accept(self, frame: Frame, fits: list[_Fit]) -> list[Observation]:
        return [self._observed(frame, fit) for fit in fits]

    def _from_track(self, frame: Frame, instance: Instance) -> _Fit | None:
        layout, rig = self._layouts[instance.target], instance.model
        pose, rays = expected(self._camera, frame, instance, layout)
        pixels = self._lens.pixels(rays)
        spots = spots_near(frame.image, pixels, _REACH)
        gaps = np.abs(spots.pixel[:, None] - pixels)
        # A spot belongs to the LED that should be nearest, whichever led to it.
        gaps[(spots.contrast == 0)[:, None] | (gaps > gaps.min(1, keepdims=True))] = np.inf
        found = gaps.min(0) < 1.5 * _REACH
        if np.count_nonzero(found) < LEAST_POINTS:
            found = gaps.min(0) < SAME_SPOT
            if np.count_nonzero(found) < 3 or frame.stamp - rig.checked_at > self._coast_time:
                return None
        seen, most = self._lens.rays(spots.pixel), _SURPRISE * max(math.sqrt(rig.variance), LEAST_NOISE)
        match = layout.fit(pose[None], np.where(found, gaps.argmin(0), -1)[None], spots, seen, steps=2)[0]
        match = layout.without_stray(match, spots, seen) if match.scatter > most else match
        is_usual = len(match.led) >= max(LEAST_POINTS, len(rig.match.led) - 1) and match.scatter < most
        return _Fit(1.0 if is_usual else USUAL**2 * instance.usual_quality, instance, match) if match.fits else None

    def _from_candidate(self, frame: Frame, trial: Instance) -> _Fit:
        """Carry on from the predicted pose if that explains the spots as well. Otherwise the filter starts again."""
        assert trial.proposed is not None
        (match, spots, rays), layout = trial.proposed.start, self._layouts[trial.target]
        if trial.model:
            pose, spot = expected(self._camera, frame, trial, layout)[0], np.full(len(layout.points), -1)
            spot[match.led] = match.spot
            continued = layout.fit(pose[None], spot[None], spots, rays, steps=4)[0]
            excess = (continued.scatter**2 - match.scatter**2) * (2 * len(match.led) - 6)
            if not is_jump(continued.pose, pose) and excess < _SURPRISE**2 * trial.model.variance:
                return _Fit(1.0, trial, continued)
        return _Fit(1.0, trial, match, is_jump=True)

    def _observed(self, frame: Frame, fit: _Fit) -> Observation:
        instance, match, spare, evidence = fit.instance, fit.match, 2 * len(fit.match.led) - 6, 0.0
        rig = instance.model or Rig(match, frame.stamp)
        rig = replace(rig, match=match, spare=min(rig.spare + spare, _NOISE_MEMORY))
        if spare:
            variance = rig.variance + (match.scatter**2 - rig.variance) * spare / rig.spare
            rig = replace(rig, checked_at=frame.stamp, variance=variance)
        if (instance.proposed or instance).odds < CONFIRMED and not instance.is_confirmed:
            now = match, self._strays(frame.image, match)
            evidence = TEMPER * _rigid_motion(rig.earlier, now, self._lens.focal) if rig.earlier else 0.0
            rig = replace(rig, earlier=now if evidence or not rig.earlier else rig.earlier)
        noise = max(math.sqrt(rig.variance), match.scatter / 2, LEAST_NOISE)
        found = constraints(
            self._camera, self._layouts[instance.target].points[match.led], match.ray, np.sqrt(noise**2 + match.flaw)
        )
        # Errors of the layout and the pixel grid are as large as the scatter, and last. Six combinations move the pose.
        rows = linearise(match.pose[None], found.point[None], (found.line * found.weight[:, None])[None])[0, :, :6]
        found.shared[:, :6] = np.linalg.qr(rows)[0] / found.weight[:, None]
        return Observation(
            overlap.around(match.ray), match.pose, found, fit.quality, rig, evidence, fit.is_jump, not instance.model
        )

    def _strays(self, image: np.ndarray, match: Match) -> np.ndarray:
        rays = self._lens.rays(find_spots(image, len(match.led) + MOST_STRAYS).pixel)
        return rays[self._lens.focal * np.abs(rays[:, None] - match.ray).min(1) > SAME_SPOT]


def expected(camera: Camera, frame: Frame, instance: Instance, layout: Layout) -> tuple[np.ndarray, np.ndarray]:
    """An instance's pose, and its LEDs' rays."""
    row, tracks = frame.row(instance), frame.predicted
    pose, velocity = (
        (instance.model.match.pose, np.zeros(6)) if row is None else (tracks.pose[row], tracks.velocity[row])
    )
    return pose, rays_of(exposed_points(camera, pose, velocity, layout.points))


def _rigid_motion(earlier: tuple[Match, np.ndarray], now: tuple[Match, np.ndarray], focal: float) -> float:
    """The evidence in that a match still fits after more than a similarity, or has moved while the strays have not."""
    (old, old_strays), (new, strays) = earlier, now
    if not np.array_equal(old.led, new.led):
        return 0.0
    before, after = old.ray - old.ray.mean(), new.ray - new.ray.mean()
    change = focal * np.abs(after - before * (before.conj() @ after) / (before.conj() @ before)).max()
    sigmas = change / max(new.scatter, old.scatter, 2 * LEAST_NOISE) / 3
    evidence = 2 * math.log(sigmas) if sigmas > 2 and change < new.size / 10 else 0.0
    moved = focal * np.abs(new.ray - old.ray).min()
    if moved > _REACH and len(old_strays) and len(strays):
        evidence += _OWN_MOTION * (np.median(focal * np.abs(strays[:, None] - old_strays).min(1)) < moved / 4)
    return evidence
