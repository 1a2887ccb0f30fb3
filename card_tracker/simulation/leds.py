"""Scenes with LEDs: a constellation in the hand, and beacons on a turntable."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from card_tracker.geometry import se3
from card_tracker.geometry.camera import Camera
from card_tracker.simulation.motion import Motion, moving, sway
from card_tracker.simulation.raster import Box, Texture, tinted
from card_tracker.simulation.scene import Scene
from card_tracker.simulation.sensor import Sensor
from card_tracker.simulation.slab import Layer, Slab
from card_tracker.simulation.stage import Stage

# As in config/scenes/leds and config/scenes/beacons.
RIG = ((-70, -45, 0), (15, -60, 0), (75, -15, 0), (50, 55, 0), (-60, 35, 0), (-5, 10, 0))  # millimetres
BEACONS = ((0, 0, 0), (128, 0, 0), (256, 0, 0), (256, 128, 0), (256, 256, 0), (128, 256, 0), (0, 256, 0), (0, 128, 0))
SCHEDULE = (0, 3, 6, 1, 4, 7, 5, 2)
_COLOURS = np.array([(1, 1, 1), (0.04, 0.06, 1), (0.15, 1, 0.1), (1, 0.2, 0.05)])  # linear BGR
_RADIUS = 0.0015  # metres: a 3 mm LED
_HALO, _HALO_WIDTH = 0.03, 2.5  # the share of light that the lens scatters, and how many times as wide
_LEAST_SIGMA = 0.55  # pixels; a narrower Gaussian's samples do not keep its centre
_NEAREST = 0.02  # metres
_DARK = 0.002  # the room's light that passes an infrared filter


@dataclass(frozen=True, eq=False)
class Lamps:
    """Lights fixed to one body. A light of brightness 1 would just reach white, were the optics perfect."""

    name: str  # of its track, or empty for stray lights
    motion: Motion
    points: np.ndarray  # (n, 3)
    lit: Callable[[float], np.ndarray]  # a stamp to each light's brightness (n,)
    colour: np.ndarray  # linear BGR
    jitter: float = 0.0  # pixels on each axis by which they are drawn out of place, anew in each frame

    def expose(self, camera: Camera, stamp: float, sensor: Sensor) -> Iterator[Layer]:
        brightness = self.lit(stamp) / sensor.gain
        for point, level in zip(self.points[brightness > 0], brightness[brightness > 0], strict=True):
            place = se3.transform(self.motion(np.array([stamp])), point[None])[0, 0]
            share = np.clip(camera.project(place)[1] / (camera.height - 1), 0, 1)
            times = stamp + camera.readout_time * (share - 0.5) + sensor.exposure * np.linspace(-0.47, 0.47, 15)
            places = se3.transform(self.motion(times), point[None])[:, 0]
            if places[:, 2].min() > _NEAREST:
                sigma = max(camera.matrix[0, 0] * _RADIUS / 2 / place[2], _LEAST_SIGMA)
                shift = np.random.default_rng(round(stamp * 1e6) % 2**63).normal(0, self.jitter, 2)
                yield from glow(camera, camera.project(places) + shift, sigma, level * self.colour)


@dataclass(frozen=True, eq=False)
class LedScene(Scene):
    """The boards that carry the LEDs are among its decoys."""

    lamps: tuple[Lamps, ...] = ()

    def poses(self, stamp: float) -> dict[str, np.ndarray]:
        named = {lamps.name: lamps.motion(np.array([stamp]))[0] for lamps in self.lamps if lamps.name}
        return super().poses(stamp) | named

    def _layers(self, stamp: float) -> list[Layer]:
        lights = [layer for lamps in self.lamps for layer in lamps.expose(self.camera, stamp, self.sensor)]
        return super()._layers(stamp) + lights


def glow(camera: Camera, path: np.ndarray, sigma: float, light: np.ndarray) -> Iterator[Layer]:
    """A round light with its halo, smeared along pixels (n, 2). Nothing if it is out of view."""
    low, high = np.floor(path.min(0)).astype(int), np.ceil(path.max(0)).astype(int)
    box = Box(*low.tolist(), *(high + 1).tolist()).grown(math.ceil(3.5 * _HALO_WIDTH * sigma), camera)
    if box.left < box.right and box.top < box.bottom:
        across, down = np.arange(box.left, box.right) - path[:, :1], np.arange(box.top, box.bottom) - path[:, 1:]
        amount = sum(
            height * np.exp(-((down / width) ** 2) / 2).T @ np.exp(-((across / width) ** 2) / 2) / len(path)
            for height, width in ((2, sigma), (2 * _HALO / _HALO_WIDTH**2, _HALO_WIDTH * sigma))
        )
        amount = np.asarray(amount, np.float32)
        yield Layer(box, 0.0, tinted(amount, light), np.ones_like(amount))


def leds(stage: Stage) -> Scene:
    """Six LEDs on a board at about 0.8 m. One is always hidden, and two stray lights drift among them."""
    stage.room = replace(stage.room, distance=1.2)
    return rig_scene(stage, stage.hand(0.8, roam=0.6), is_dark=False)


def rig_scene(
    stage: Stage,
    motion: Motion,
    points: np.ndarray | None = None,
    hidden: int = 1,
    strays: int = 2,
    is_dark: bool | None = None,
) -> LedScene:
    """The track `rig`, with LEDs at `points` or else as in `RIG`. By default the seed says if the room is dark."""
    points, rng = np.array(RIG) / 1000 if points is None else points, stage.rng
    toss = bool(rng.integers(2))
    is_dark = toss if is_dark is None else is_dark
    stage.sensor = replace(stage.sensor, gain=_DARK if is_dark else 1.0, exposure=stage.sensor.exposure / (1 + is_dark))
    colour = _COLOURS[rng.integers(len(_COLOURS))]
    levels = np.exp(rng.uniform(-0.5 if is_dark else 0.7, 2.5)) * rng.uniform(0.8, 1.2, len(points) + strays)
    turns = rng.permutation(len(points))

    def lit(stamp: float) -> np.ndarray:  # a different one is hidden every third of a second
        return levels[: len(points)] * ((turns + math.floor(3 * stamp)) % len(points) >= hidden)

    lamps = [Lamps("rig", motion, points, lit, colour)]
    for level in levels[len(points) :]:
        drift = moving([0, 0, 1, 0, 0, 0], sway(rng, [0.25, 0.2, 0, 0, 0, 0], rate=0.2))
        lamps.append(Lamps("", _beside(motion, drift), np.zeros((1, 3)), _steady(level), colour))
    return _scene(stage, lamps, _board(motion, points))


def beacons(stage: Stage) -> Scene:
    """Eight LEDs, lit one a frame, which a webcam circles in twelve seconds. A lamp shines beside them."""
    return replace(beacon_scene(stage, rate=30.0), duration=3.0)


def beacon_scene(stage: Stage, rate: float = 90.0, jitter: float = 0.0) -> LedScene:
    """Rijpkema and others' set-up. As there, the LEDs turn, by one degree a frame."""
    stage.camera = beacon_camera(*stage.size)
    stage.sensor = replace(stage.sensor, gain=0.25, exposure=0.002)
    points, phase = np.array(BEACONS) / 1000, int(stage.rng.integers(len(SCHEDULE)))
    motion = orbit(stage.rng.uniform(0, 2 * np.pi), math.radians(rate))

    def lit(stamp: float) -> np.ndarray:
        return 6.0 * (np.arange(len(points)) == SCHEDULE[(round(stamp * rate) + phase) % len(SCHEDULE)])

    lamp = moving([*stage.rng.uniform([-0.6, -0.4], [0.6, -0.1]), 0.4, 0, 0, 0])
    lamps = [
        Lamps("world", motion, points, lit, _COLOURS[1], jitter),
        Lamps("", lamp, np.zeros((1, 3)), _steady(8.0), _COLOURS[0]),
    ]
    return replace(_scene(stage, lamps, _board(motion, points)), rate=rate, duration=360 / rate)


def beacon_camera(width: int = 640, height: int = 480) -> Camera:
    """The paper's, which sees 80.85 degrees across 640x480. At another size it sees at least as much."""
    focal = min(width, height * 4 / 3) / 2 / math.tan(math.radians(80.85 / 2))
    return Camera(width, height, np.array([[focal, 0, (width - 1) / 2], [0, focal, (height - 1) / 2], [0, 0, 1]]))


def orbit(start: float, speed: float = np.pi / 2) -> Motion:
    """camera_from_world as the camera circles the beacons in the paper, from an angle and in radians a second."""
    centre = se3.make_pose(np.eye(3), np.array([0.1261, 0.1294, 0]))
    tilt = se3.rotation_from_vector(np.radians([-101.79, 0, 0]))
    camera = se3.invert(centre) @ se3.make_pose(tilt, np.array([0.1103, -0.2303, 0.1613]))

    def poses(times: np.ndarray) -> np.ndarray:
        turns = se3.rotation_from_vector(np.outer(start + speed * times, [0, 0, 1]))
        return se3.invert(centre @ se3.make_pose(turns, np.zeros(3)) @ camera)

    return poses


def carried(rng: np.random.Generator) -> Motion:
    """camera_from_world for a camera that is carried slowly round the beacons in the hand."""
    wander, around = sway(rng, [0.05, 0.05, 0.03, 0.15, 0.15, 0.15], rate=0.4), orbit(rng.uniform(0, 2 * np.pi), 0.3)
    return lambda times: se3.perturb(np.tile(np.eye(4), (len(times), 1, 1)), wander(times)) @ around(times)


def _steady(level: float) -> Callable[[float], np.ndarray]:
    return lambda _: np.array([level])


def _beside(motion: Motion, drift: Motion) -> Motion:
    return lambda times: se3.make_pose(
        drift(times)[:, :3, :3], motion(times)[:, :3, 3] + drift(times)[:, :3, 3] * [1, 1, 0]
    )


def _board(motion: Motion, points: np.ndarray) -> Slab:
    """Dark plastic, just behind the points."""
    low, high = points.min(0), points.max(0)
    centre = se3.make_pose(np.eye(3), np.array([*(low + high)[:2] / 2, low[2] - 0.002]))
    finish = Texture(lambda: np.full((4, 4, 3), 70, np.uint8))
    width, height = (high - low)[:2] + 0.04
    return Slab((width, height), 0.008, 0.0, lambda times: motion(times) @ centre, finish, finish, np.full(3, 0.03))


def _scene(stage: Stage, lamps: list[Lamps], board: Slab) -> LedScene:
    return LedScene(stage.camera, stage.sensor, stage.room, (), (board,), lamps=tuple(lamps))
