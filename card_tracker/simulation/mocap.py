"""A simulated motion-capture system, which has its own clock, world and marker bodies."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from card_tracker.geometry import se3
from card_tracker.simulation.scene import Scene

RATE = 120.0  # Hz
_WORLD_REACH, _BODY_REACH = 2.0, 0.05  # metres from the camera to the world's origin, and from a card to its markers


@dataclass(frozen=True, eq=False)
class Mocap:
    """By default its world is the camera's optical frame, and each body is its card's visible face."""

    scene: Scene
    time_offset: float = 0.0  # what must be added to the camera's stamps to get this clock's
    world_from_camera: np.ndarray = field(default_factory=lambda: np.eye(4))
    card_from_body: Mapping[str, np.ndarray] = field(default_factory=dict)

    @classmethod
    def hidden(cls, scene: Scene, time_offset: float) -> Mocap:
        """With a world and marker bodies drawn from the scene's seed."""
        rng = np.random.default_rng([scene.room.seed, 3])
        bodies = {name: _random_pose(rng, _BODY_REACH) for name in scene.poses(0.0)}
        return cls(scene, time_offset, _random_pose(rng, _WORLD_REACH), bodies)

    def samples(self, start: float, end: float) -> Iterator[tuple[float, dict[str, np.ndarray]]]:
        """The scene's time and each world_from_body, for the samples from `start` up to `end` in the scene's time."""
        for tick in range(math.ceil(start * RATE - 1e-6), math.ceil(end * RATE - 1e-6)):
            poses = self.scene.poses(tick / RATE).items()
            bodies = {name: pose @ self.card_from_body.get(name, np.eye(4)) for name, pose in poses}
            yield tick / RATE, {name: self.world_from_camera @ pose for name, pose in bodies.items()}


def _random_pose(rng: np.random.Generator, reach: float) -> np.ndarray:
    return se3.make_pose(se3.rotation_from_quaternion(rng.normal(size=4)), rng.uniform(-reach, reach, 3))
