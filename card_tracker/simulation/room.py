"""A cluttered desk against a wall, and the light that falls on it.

The room's frame has z up and its origin on the desk, where the camera looks.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from card_tracker.geometry import se3
from card_tracker.geometry.camera import Camera
from card_tracker.simulation import materials
from card_tracker.simulation.drawing import clouds
from card_tracker.simulation.motion import resting
from card_tracker.simulation.raster import Texture, View, tinted
from card_tracker.simulation.slab import Slab, expose

Material = Callable[[np.random.Generator, int, int], np.ndarray]
_DESK_SIZE, _WALL_SIZE = (2.0, 1.0), (3.0, 1.6)  # metres
_FLOOR = 0.06  # the light from whatever is beyond them
_MOST_TEXELS, _TEXELS_PER_METRE = 1800, 2200
# Material, size, corner radius and thickness. None has a card's proportions, or nothing could tell it from one.
_THINGS: tuple[tuple[Material, tuple[float, float], float, float], ...] = (
    (materials.keyboard, (0.29, 0.118), 0.006, 0.012),
    (materials.page, (0.148, 0.21), 0.0, 0.0004),
    (materials.book, (0.135, 0.18), 0.002, 0.018),
    (materials.phone, (0.07, 0.147), 0.01, 0.008),
    (materials.mug, (0.08, 0.08), 0.04, 0.07),
    (materials.note, (0.076, 0.076), 0.0, 0.002),
    (materials.pen, (0.14, 0.01), 0.005, 0.006),
    (materials.note, (0.051, 0.051), 0.0, 0.0004),
    (materials.pen, (0.15, 0.008), 0.004, 0.006),
    (materials.book, (0.15, 0.2), 0.002, 0.012),
)


@dataclass(frozen=True)
class Room:
    seed: int
    pitch: float  # radians that the camera looks down
    distance: float  # metres from the camera to the desk, along its axis
    clearing: float = 0.0  # the radius of bare desk around the origin
    shadow: float = 0.0  # the share of light lost in a soft-edged shadow that lies across the view, cards and all
    desk: Material | None = None  # chosen by the seed if not given

    @property
    def room_from_camera(self) -> np.ndarray:
        forward = np.array([0, math.cos(self.pitch), -math.sin(self.pitch)])
        rotation = np.column_stack([[1, 0, 0], np.cross(forward, [1, 0, 0]), forward])
        return se3.make_pose(rotation, -self.distance * forward)

    def lying(self, x: float, y: float, z: float, heading: float) -> np.ndarray:
        """The pose in the camera's frame of something that lies face up."""
        pose = se3.make_pose(se3.rotation_from_vector(np.array([0, 0, heading])), np.array([x, y, z]))
        return se3.invert(self.room_from_camera) @ pose

    def lighting(self, camera: Camera) -> np.ndarray:
        """The share (rows, columns) of full light at each pixel: uneven lamps, vignetting and the shadow."""
        rng = np.random.default_rng([self.seed, 0])
        x = np.linspace(-1, 1, camera.width, dtype=np.float32)
        y = np.linspace(-1, 1, camera.height, dtype=np.float32)[:, None]
        light = (1 + 0.06 * clouds(rng, camera.width, camera.height, (3, 2), 1)) * (1 - 0.14 * (x * x + y * y))
        angle, offset = rng.uniform(0, 2 * np.pi), rng.uniform(0, 0.3)
        into_shadow = np.tanh((x * math.cos(angle) + y * math.sin(angle) - offset) / 0.04)
        return (light * (1 - self.shadow * (1 + into_shadow) / 2)).astype(np.float32)

    def render(self, view: View) -> np.ndarray:
        """Linear light (rows, columns, 3), before the optics blur it."""
        camera = view.camera
        canvas = np.full((camera.height, camera.width, 3), _FLOOR, np.float32)
        for slab in self._furniture(np.random.default_rng([self.seed, 1]), camera):
            if layer := expose(slab, view):
                layer.paint(canvas)
        return canvas * tinted(self.lighting(camera))

    def _furniture(self, rng: np.random.Generator, camera: Camera) -> Iterator[Slab]:
        """From the farthest to the nearest."""
        wall = rng.uniform(0.34, 0.44) * max(self.distance, 0.7)
        finish = (materials.tiles, materials.plaster)[rng.integers(2)]
        desk = (materials.wood, materials.wood, materials.stone, materials.tiles)[rng.integers(4)]
        yield _slab(rng, finish, _WALL_SIZE, self._standing(0, wall, 0.3))
        yield _slab(rng, self.desk or desk, _DESK_SIZE, self.lying(0, wall - _DESK_SIZE[1] / 2, 0, 0))
        side = rng.choice([-1, 1])
        yield _slab(rng, materials.page, (0.21, 0.297), self._standing(-side * 0.42, wall - 0.002, 0.2), 0, 0.001)
        yield _slab(rng, materials.note, (0.076, 0.076), self._standing(-side * 0.2, wall - 0.002, 0.07), 0, 0.001)
        yield _slab(rng, materials.screen, (0.5, 0.27), self._standing(side * 0.2, wall - 0.03, 0.15), 0.004, 0.015)
        things = list(self._scatter(rng, camera, wall - 0.04))
        yield from sorted(things, key=lambda slab: slab.thickness)

    def _scatter(self, rng: np.random.Generator, camera: Camera, farthest: float) -> Iterator[Slab]:
        """Each thing goes to the emptiest of a few places on the visible desk."""
        taken, pose = [(0.0, 0.0, self.clearing)] if self.clearing else [], self.room_from_camera
        for material, size, radius, thickness in _THINGS:
            rays = camera.unproject(rng.random((12, 2)) * [camera.width, camera.height]) @ pose[:3, :3].T
            places = pose[:2, 3] + rays[:, :2] * pose[2, 3] / np.maximum(-rays[:, 2:], 0.05)
            reach = math.hypot(*size) / 2
            places = np.clip(places, [-0.8, farthest - 0.8], [0.8, farthest - 0.8 * reach])
            gaps = [np.hypot(*(places - [x, y]).T) - other - reach for x, y, other in taken] or [np.zeros(12)]
            best = np.min(gaps, axis=0).argmax()
            if (self.clearing and gaps[0][best] < 0) or np.min(gaps, axis=0)[best] < -0.7 * reach:
                continue
            x, y = places[best]
            taken.append((x, y, 0.75 * reach))
            heading = rng.normal(0, 0.15 if material in (materials.keyboard, materials.mug) else 0.6)
            yield _slab(rng, material, size, self.lying(x, y, thickness, heading), radius, thickness)

    def _standing(self, x: float, y: float, z: float) -> np.ndarray:
        pose = se3.make_pose(se3.rotation_from_vector(np.array([np.pi / 2, 0, 0])), np.array([x, y, z]))
        return se3.invert(self.room_from_camera) @ pose


def _slab(
    rng: np.random.Generator,
    material: Material,
    size: tuple[float, float],
    pose: np.ndarray,
    radius: float = 0.0,
    thickness: float = 0.0,
) -> Slab:
    density = min(_TEXELS_PER_METRE, _MOST_TEXELS / max(size))
    artist = np.random.default_rng(rng.integers(2**32))
    texture = Texture(partial(material, artist, round(size[0] * density), round(size[1] * density)))
    rim = np.full(3, 0.5 if material in (materials.book, materials.mug, materials.page, materials.note) else 0.04)
    height = min(thickness + 0.001, 0.02) if thickness else 0.0
    return Slab(size, radius, thickness, resting(pose), texture, texture, rim, height=height)
