"""Runs of the paper's set-up on sightings with Gaussian noise, with no images."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from benchmarks.beacons.baseline import dlt_with_refinement
from card_tracker.estimation.estimator import Estimator
from card_tracker.estimation.motion import predict
from card_tracker.features.lights.beacon_fit import BeaconFit
from card_tracker.features.lights.sightings import constraints
from card_tracker.features.overlap import NOWHERE
from card_tracker.features.parts import CERTAIN, Frame, Instance, Observation
from card_tracker.features.table import tabulate
from card_tracker.geometry import se3
from card_tracker.geometry.lens import rays_of
from card_tracker.settings import Settings
from card_tracker.simulation.leds import BEACONS, SCHEDULE, beacon_camera, orbit
from card_tracker.simulation.motion import Motion
from card_tracker.tables import Life, Tracks
from card_tracker.targets.beacons import Beacons

POINTS = np.array(BEACONS) / 1000
BEACON_CAMERA = beacon_camera()
FOCAL = BEACON_CAMERA.matrix[0, 0]
_NO_IMAGE = np.zeros((0, 0, 3), np.uint8)
_SETTLING = 1.0  # seconds that are left out of the errors


@dataclass(frozen=True)
class Trial:
    """The defaults are the paper's Table I."""

    seed: int
    rate: float = 90.0
    noise: float = 1.0  # pixels on each axis
    duration: float = 5.0  # a whole turn after settling
    motion: Motion | None = None
    filter: str = "egomotion"

    def frames(self, rng: np.random.Generator) -> Iterator[tuple[float, np.ndarray, np.ndarray]]:
        """Each frame's stamp, true pose, and the rays of all LEDs."""
        stamps = np.arange(round(self.duration * self.rate)) / self.rate
        poses = (self.motion or orbit(rng.uniform(0, 2 * np.pi)))(stamps)
        noise = rng.normal(0, self.noise / FOCAL, (len(stamps), len(POINTS), 2)) @ [1, 1j]
        return zip(stamps.tolist(), poses, rays_of(se3.transform(poses, POINTS)) + noise, strict=True)

    @property
    def target(self) -> Beacons:
        return Beacons(points=tuple(map(tuple, POINTS.tolist())), schedule=SCHEDULE, rate=self.rate, filter=self.filter)


@dataclass
class Score:
    """The camera's errors in the world, as the paper measures them."""

    frames: int = 0
    first: float = np.inf  # the stamp of the first pose
    errors: list[tuple[float, float]] = field(default_factory=list)  # millimetres and degrees
    chi_squares: list[float] = field(default_factory=list)
    seconds: float = 0.0  # of CPU a frame

    def add(
        self, stamp: float, truth: np.ndarray, pose: np.ndarray | None, covariance: np.ndarray | None = None
    ) -> None:
        self.frames += stamp >= _SETTLING
        if pose is None:
            return
        self.first = min(self.first, stamp)
        if stamp >= _SETTLING:
            error = se3.difference(se3.invert(pose), se3.invert(truth))
            self.errors.append((1e3 * np.linalg.norm(error[:3]), np.degrees(np.linalg.norm(error[3:]))))
            if covariance is not None:
                error = se3.difference(pose, truth)
                self.chi_squares.append(error @ np.linalg.solve(covariance, error))

    def add_tracks(self, truth: np.ndarray, tracks: Tracks) -> None:
        shown = np.flatnonzero(tracks.life != Life.TENTATIVE)
        self.add(tracks.stamp, truth, *((tracks.pose[shown[0]], tracks.covariance[shown[0]]) if len(shown) else [None]))


def whole_product(
    trial: Trial, spoil: Callable[[float, int, np.ndarray, np.random.Generator], list] | None = None
) -> Score:
    """All but the spot finder, given no pose, no phase and no noise level.

    `spoil` takes a stamp, the schedule's step and all LEDs' rays to the rays that are seen.
    """
    rng, target, score = np.random.default_rng(trial.seed), trial.target, Score()
    fit, instance = BeaconFit(BEACON_CAMERA, target, Settings()), _instance()
    estimator = Estimator(BEACON_CAMERA, [target], Settings())
    for step, (stamp, truth, rays) in enumerate(trial.frames(rng), start=int(rng.integers(len(SCHEDULE)))):
        seen = np.array(spoil(stamp, step, rays, rng) if spoil else [rays[SCHEDULE[step % len(SCHEDULE)]]], complex)
        start = time.process_time()
        frame = Frame(_NO_IMAGE, predict(estimator.tracks, stamp), [instance])
        if observed := fit.measure(seen, np.ones(len(seen)), frame.predicted, frame.row(instance)):
            instance.epoch, instance.age = instance.epoch + observed.is_jump, instance.age + 1
        instance.is_confirmed = instance.age >= Settings.confirm_frames
        tracks = estimator.update(tabulate(frame, {instance: observed} if observed else {}))
        score.seconds += (time.process_time() - start) / trial.duration / trial.rate
        score.add_tracks(truth, tracks)
    return score


def _instance() -> Instance:
    return Instance(0, NOWHERE, 0.0, key=1, name=0, odds=CERTAIN, is_confirmed=True)


def filter_alone(trial: Trial, count: int) -> Score:
    """As in the paper: a random `count` of the LEDs in each frame, each known, from a start that the baseline gives."""
    rng, score = np.random.default_rng(trial.seed), Score()
    estimator = Estimator(BEACON_CAMERA, [trial.target], Settings(confirm_frames=1))
    for stamp, truth, rays in trial.frames(rng):
        leds = rng.permutation(len(POINTS))[: count if stamp > 0.05 else None]
        start = np.zeros((4, 4)) if stamp else dlt_with_refinement(POINTS, rays)
        assert start is not None
        seen = constraints(BEACON_CAMERA, POINTS[leds], rays[leds], np.full(len(leds), trial.noise))
        observed = {_instance(): Observation(NOWHERE, start, seen, quality=1.0)}
        score.add_tracks(truth, estimator.update(tabulate(Frame(_NO_IMAGE, Tracks.empty(stamp), []), observed)))
    return score


def baseline(trial: Trial, count: int) -> Score:
    """Each frame by itself, from a random `count` of the LEDs. Four with three in a line fix no homography."""
    rng, score = np.random.default_rng(trial.seed), Score()
    for stamp, truth, rays in trial.frames(rng):
        pose = None
        while pose is None:
            leds, start = rng.permutation(len(POINTS))[:count], time.process_time()
            pose = dlt_with_refinement(POINTS[leds], rays[leds])
        score.seconds += (time.process_time() - start) / trial.duration / trial.rate
        score.add(stamp, truth, pose)
    return score
