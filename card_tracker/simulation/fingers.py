"""Fingers that hold a card, and slide over its face."""

from __future__ import annotations

import math
from dataclasses import dataclass

import cv2
import numpy as np

from card_tracker.simulation.raster import Hits, coverage, tinted

_LENGTH = 0.06  # metres
_TAPER = 0.05  # radius gained for each unit of length from the tip
_SHADOW_WIDTH, _SHADOW_DEPTH = 0.003, 0.5  # metres, and the share of light lost where the finger touches


@dataclass(frozen=True, eq=False)
class Finger:
    """A rounded cone lying on the visible face, in whose frame it is described."""

    tip: tuple[float, float]  # the centre of the fingertip, at its farthest onto the card
    heading: float  # the angle from the tip toward the hand
    radius: float
    skin: np.ndarray  # linear BGR
    slide: float = 0.0  # how far it draws back, as it is at time 0
    period: float = 2.5  # seconds

    def bounds(self, time: float) -> np.ndarray:
        """The corners (4, 3) of a rectangle around it."""
        reach = self.radius + _TAPER * _LENGTH + 2 * _SHADOW_WIDTH
        corners = np.array([-reach, _LENGTH + reach])[:, None] + [1j * reach, -1j * reach]
        points = self._tip(time) + corners.ravel() * np.exp(1j * self.heading)
        return np.stack([points.real, points.imag, np.full(4, self.radius)], axis=1)

    def cover(self, colour: np.ndarray, alpha: np.ndarray, hits: Hits, time: float) -> tuple[np.ndarray, np.ndarray]:
        """Lay the finger over a layer whose colour is premultiplied by its alpha."""
        x, y = hits.at(self.radius)
        tip, cosine, sine = self._tip(time), math.cos(self.heading), math.sin(self.heading)
        x, y = x - tip.real, y - tip.imag
        along, across = x * cosine + y * sine, y * cosine - x * sine
        spine = np.clip(along, 0, _LENGTH)
        radius, off_spine = self.radius + _TAPER * spine, cv2.magnitude(along - spine, across)
        distance = np.minimum(off_spine - radius, 2 * self.radius)
        roundness = np.sqrt(np.maximum(1 - (off_spine / radius) ** 2, 0))
        nail = np.clip((0.62 * self.radius - cv2.magnitude(0.75 * (along - 0.001), across)) / 0.0005, 0, 1)
        creases = 1 - 0.18 * np.exp(-((((along + 8 * across**2) % 0.024 - 0.019) / 0.0012) ** 2))
        solid = coverage(distance)
        shadow = _SHADOW_DEPTH * np.clip(1 - distance / (2 * _SHADOW_WIDTH), 0, 1) ** 2
        skin = tinted(solid * (0.4 + 0.6 * roundness) * creases, self.skin) + tinted(0.08 * nail)
        return colour * tinted((1 - solid) * (1 - shadow)) + skin, alpha + solid * (1 - alpha)

    def _tip(self, time: float) -> complex:
        back = self.slide * (1 + math.cos(2 * math.pi * time / self.period)) / 2
        return complex(*self.tip) + back * complex(math.cos(self.heading), math.sin(self.heading))


def grip(rng: np.random.Generator, size: tuple[float, float]) -> tuple[Finger, ...]:
    """A thumb that always hides one corner, and a finger that comes and goes over the far long edge."""
    skin = np.array([0.27, 0.36, 0.6]) * rng.uniform(0.25, 1.05)
    side = float(rng.choice([-1, 1]))
    corner = (side * (size[0] / 2 - 0.011), 0.009 - size[1] / 2)
    edge = (side * size[0] * rng.uniform(-0.25, 0.2), size[1] / 2 - 0.016)
    return (
        Finger(corner, math.atan2(-rng.uniform(0.6, 1.1), side), 0.0095, skin),
        Finger(edge, math.pi / 2 - side * rng.uniform(0, 0.5), 0.0075, skin, 0.03, rng.uniform(1.6, 2.6)),
    )
