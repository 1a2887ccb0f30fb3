"""Made-up constraints on a moving object, with the faults that a measurement stage can let through."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from card_tracker import Camera
from card_tracker.geometry import planar, se3
from card_tracker.geometry.lens import rays_of
from card_tracker.settings import Settings
from card_tracker.simulation.motion import moving, sway
from card_tracker.tables import SHARED_ERRORS, Features
from card_tracker.targets.card import Card

FOCAL, RATE = 1000.0, 30.0
CAMERA = Camera(1280, 720, np.array([[FOCAL, 0, 640], [0, FOCAL, 360], [0, 0, 1]]))
CLEAN_FRAMES = 10  # before the faults begin
_FAULT_FRAMES = 6  # for which a wrong edge or a wrong LED stays wrong, and then as many are right


def _edges(ends: np.ndarray, samples: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Points along segments (n, 2, 3), their directions, and their segments' numbers."""
    points = np.linspace(ends[:, 0], ends[:, 1], samples + 2, axis=1)[:, 1:-1].reshape(-1, 3)
    part = np.repeat(np.arange(len(ends)), samples)
    return points, (ends[:, 1] - ends[:, 0])[part], part


_CORNERS = np.array(list(product((-0.06, 0.06), (-0.04, 0.04), (-0.03, 0.03))))
_LEDS = np.array([[-5, -4, 0], [5, -4, 1], [7, 3, 0], [-3, 5, 2], [0, -1, 4], [-6, 1, 0]]) / 100
MODELS = {
    "box": _edges(_CORNERS[[(i, i | bit) for bit, i in product((1, 2, 4), range(8)) if not i & bit]], 16),
    "card": _edges(np.stack([Card().corners, np.roll(Card().corners, -1, axis=0)], axis=1), 32),
    "LEDs": (np.repeat(_LEDS, 2, axis=0), np.tile(np.eye(3)[:2], (6, 1)), np.arange(12) // 2),
}


@dataclass(frozen=True)
class Trial:
    """An object in a hand. `hidden` and `stray` are shares of its constraints."""

    model: str
    depth: float = 0.5
    sigma: float = 0.2  # pixels
    hidden: float = 0.0  # one stretch, which moves along the object
    stray: float = 0.0  # of those left, each up to 15 px off by itself
    wrong_parts: int = 0  # whole edges or LEDs, each 4 to 12 px off
    frames: int = 90

    def take(self, seed: int) -> Iterator[tuple[np.ndarray, Features]]:
        """Each frame's true pose and constraints. The start is the first pose, a few millimetres and degrees off."""
        rng, (point, direction, part) = np.random.default_rng(seed), MODELS[self.model]
        centre = [0, 0, self.depth, *rng.uniform(-0.4, 0.4, 2), rng.uniform(-np.pi, np.pi)]
        poses = moving(centre, sway(rng, [0.3, 0.15, 0.2 * self.depth, 0.5, 0.5, 0.5]))(np.arange(self.frames) / RATE)
        start = se3.perturb(poses[:1], rng.normal(0, [0.002] * 3 + [0.02] * 3))
        label, size = np.zeros((), np.uint32), len(point)
        for frame, pose in enumerate(poses):
            ray, ahead = (rays_of(se3.transform(pose, each)) for each in (point, point + 1e-4 * direction))
            normal = 1j * (ahead - ray) / np.abs(ahead - ray)
            line = FOCAL * planar.homogeneous(normal)
            line[:, 2] = rng.normal(0, self.sigma, size) - FOCAL * (normal.conj() * ray).real
            weight = np.full(size, 1 / self.sigma)
            if frame % (2 * _FAULT_FRAMES) == 0:
                wrong = rng.permutation(part[-1] + 1) < self.wrong_parts
                slip = (wrong * rng.uniform(4, 12, len(wrong)) * rng.choice([-1, 1], len(wrong)))[part]
            if frame >= CLEAN_FRAMES:
                weight[(np.arange(size) / size + frame / self.frames) % 1 < self.hidden] = 0
                line[:, 2] += (rng.random(size) < self.stray) * rng.uniform(-15, 15, size)
                line[:, 2] += slip * (frame // _FAULT_FRAMES % 2 == 0)
            columns = (
                label,
                label,
                label,
                start[0],
                point,
                line,
                weight,
                np.zeros(size),
                np.zeros((size, SHARED_ERRORS), np.float32),
                np.array(1.0),
                np.array(frame >= Settings.confirm_frames - 1, np.uint8),
            )
            yield pose, Features(frame / RATE, *(column[None] for column in columns))
