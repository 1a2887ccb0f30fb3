"""A room, some cards and a camera: images at any time, and the truth behind them."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from card_tracker.formats.frames import USUAL_RATE, Frame
from card_tracker.geometry import se3
from card_tracker.geometry.camera import Camera
from card_tracker.simulation.raster import Box, Texture, View
from card_tracker.simulation.room import Room
from card_tracker.simulation.sensor import Sensor
from card_tracker.simulation.slab import Layer, Slab, expose, row_times

_ROOM_ORIGIN = np.array([0.0, 0.0, 0.75])  # in the optitrack frame, whose origin is on the floor
BACKDROPS = 3  # takes of the bare room, each with its own noise, that frames use in turn
_FRESH_MARGIN = 3  # pixels beyond a card's light in which the noise is still new in every frame


@dataclass(frozen=True, eq=False)
class Truth:
    """One card at one time."""

    name: str
    pose: np.ndarray  # camera_from_card, for the visible face
    size: tuple[float, float]
    striped: bool  # otherwise nothing says which way is up, and a half turn about z is the same pose
    visible: float  # the share of the face that is in the image and behind no other card; fingers do not count
    tilt: float  # radians between the face's normal and the line of sight


@dataclass(frozen=True, eq=False)
class Scene:
    """Time starts at 0 and has no end. An image depends only on its stamp. Render from one thread at a time."""

    camera: Camera
    sensor: Sensor
    room: Room
    cards: tuple[Slab, ...]
    decoys: tuple[Slab, ...] = ()  # moving things that are not cards
    striped: tuple[Texture, ...] = ()  # the faces that have a stripe
    duration: float = 2.0  # seconds in which the scene shows all that it is about
    rate: float = USUAL_RATE

    @property
    def optitrack_from_camera(self) -> np.ndarray:
        """The fixed pose of the camera's optical frame in a motion-capture world with z up."""
        return se3.make_pose(np.eye(3), _ROOM_ORIGIN) @ self.room.room_from_camera

    def frames(self, count: int | None = None) -> Iterator[Frame]:
        """The first `count` frames, or frames without end."""
        for index in itertools.islice(itertools.count(), count):
            yield Frame(self.render(index / self.rate), index / self.rate)

    def poses(self, stamp: float) -> dict[str, np.ndarray]:
        """Each card's name, and camera_from_card for its visible face."""
        return {f"card_{number}": _visible(card, stamp)[1] for number, card in enumerate(self.cards)}

    def truth(self, stamp: float) -> list[Truth]:
        """The poses, with what is needed to judge a tracker by them."""
        slabs = self.cards + self.decoys
        faces = [_visible(slab, stamp) for slab in slabs]
        poses = np.array([pose for _, pose in faces]).reshape(-1, 4, 4)
        eyes, halves = se3.invert(poses), np.array([slab.size for slab in slabs]).reshape(-1, 1, 2) / 2
        truths = []
        for number, card in enumerate(self.cards):
            points = se3.transform(poses[number], card.grid)
            pixels = self.camera.project(points)
            framed = ((pixels >= 0) & (pixels <= [self.camera.width - 1, self.camera.height - 1])).all(1)
            # A point is hidden if the line from the eye to it passes through another slab.
            ends, starts = se3.transform(eyes, points), eyes[:, None, :3, 3]
            crossings = starts + (ends - starts) * starts[..., 2:] / np.maximum(starts[..., 2:] - ends[..., 2:], 1e-9)
            hidden = (ends[..., 2] < -1e-6) & (np.abs(crossings[..., :2]) < halves).all(-1)
            tilt = math.acos(min(eyes[number, 2, 3] / np.linalg.norm(eyes[number, :3, 3]), 1))
            striped, visible = faces[number][0] in self.striped, float((framed & ~hidden.any(0)).mean())
            truths.append(Truth(f"card_{number}", poses[number], card.size, striped, visible, tilt))
        return truths

    def render(self, stamp: float) -> np.ndarray:
        """The BGR uint8 image whose middle row is half exposed at `stamp`. The first one also builds the room."""
        rng = np.random.default_rng([self.room.seed, round(stamp * 1e6) % 2**63])
        layers = sorted(self._layers(stamp), key=lambda layer: -layer.depth)
        for layer in layers:
            layer.paint(self._canvas, self._lighting)
        if self.sensor.flicker:
            image = self._develop(self._canvas, self._whole, stamp, rng)
        else:  # only the pixels near a card differ from the bare room's
            image = self._backdrops[round(stamp * self.rate) % BACKDROPS].copy()
            for layer in layers:
                box = layer.box.grown(self.sensor.reach + _FRESH_MARGIN, self.camera)
                image[box.region] = self._develop(self._canvas, box, stamp, rng)
        for layer in layers:
            self._canvas[layer.box.region] = self._bare[layer.box.region]
        return self.sensor.compress(image)

    def _layers(self, stamp: float) -> list[Layer]:
        """All that is in view in front of the room."""
        exposed = (expose(slab, self._view, stamp, self.sensor.exposure) for slab in self.cards + self.decoys)
        return list(filter(None, exposed))

    def _develop(self, light: np.ndarray, box: Box, stamp: float, rng: np.random.Generator) -> np.ndarray:
        outer = box.grown(self.sensor.reach, self.camera)
        return self.sensor.develop(light[outer.region], row_times(self.camera, outer, stamp), rng)[box.within(outer)]

    @property
    def _whole(self) -> Box:
        return Box(0, 0, self.camera.width, self.camera.height)

    @cached_property
    def _view(self) -> View:
        return View(self.camera)

    @cached_property
    def _lighting(self) -> np.ndarray:
        return self.room.lighting(self.camera)

    @cached_property
    def _bare(self) -> np.ndarray:
        return self.room.render(self._view)

    @cached_property
    def _canvas(self) -> np.ndarray:
        return self._bare.copy()

    @cached_property
    def _backdrops(self) -> list[np.ndarray]:
        rng = np.random.default_rng([self.room.seed, 2])
        return [self._develop(self._bare, self._whole, 0.0, rng) for _ in range(BACKDROPS)]


def _visible(slab: Slab, stamp: float) -> tuple[Texture, np.ndarray]:
    """The face that shows, and its pose."""
    pose = slab.motion(np.array([stamp]))[0]
    face, turn = slab.facing(pose)
    return face, pose @ turn
