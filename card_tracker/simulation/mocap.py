"""A simulated motion-capture system, which has its own clock, world and marker bodies."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from card_tracker.evaluation.alignment import Alignment
from card_tracker.geometry import se3
from card_tracker.simulation.scene import Scene

RATE = 120.0  # Hz
_WORLD_REACH, _BODY_REACH = 2.0, 0.05  # metres from the camera to the world's origin, and from a card to its markers


@dataclass(frozen=True, eq=False)
class Mocap:
    """`alignment` is what `card-tracker evaluate` should find. Each body has its card's name."""

    scene: Scene
    alignment: Alignment

    @classmethod
    def watching(cls, scene: Scene, time_offset: float, hide_transforms: bool) -> Mocap:
        """Its world is the camera's optical frame and each body its card's face, unless the seed is to choose them."""
        names = {name: name for name in scene.poses(0.0)}
        if not hide_transforms:
            return cls(scene, Alignment(time_offset, bodies=names))
        rng = np.random.default_rng([scene.room.seed, 3])
        body_from_card = {name: _random_pose(rng, _BODY_REACH) for name in names}
        return cls(scene, Alignment(time_offset, _random_pose(rng, _WORLD_REACH), body_from_card, names))

    def samples(self, start: float, end: float) -> Iterator[tuple[float, dict[str, np.ndarray]]]:
        """The scene's time and each world_from_body, for the samples from `start` up to `end` in the scene's time."""
        world_from_camera, mounts = self.alignment.world_from_camera, self.alignment.body_from_card
        card_from_body = {name: se3.invert(mounts.get(name, np.eye(4))) for name in self.alignment.bodies}
        for tick in range(math.ceil(start * RATE - 1e-6), math.ceil(end * RATE - 1e-6)):
            poses = self.scene.poses(tick / RATE).items()
            yield tick / RATE, {name: world_from_camera @ pose @ card_from_body[name] for name, pose in poses}


def _random_pose(rng: np.random.Generator, reach: float) -> np.ndarray:
    return se3.make_pose(se3.rotation_from_quaternion(rng.normal(size=4)), rng.uniform(-reach, reach, 3))
