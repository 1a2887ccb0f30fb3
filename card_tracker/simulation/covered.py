"""The particle filter's scene: a hand closes over one end of a card."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from card_tracker.geometry import se3
from card_tracker.simulation.fingers import Finger
from card_tracker.simulation.motion import excursion
from card_tracker.simulation.scene import Scene
from card_tracker.simulation.stage import ID1, Stage

CLOSED = 1.0  # seconds from which the hand is closed, until the scene's duration is over
_DURATION = 3.0
_RADIUS, _APART = 0.0115, 0.0215  # metres; the fingers touch, and the outer ones overhang the long edges
_REACH = 0.022  # metres from the card's end to the centres of the fingertips
_TRAVEL = 0.6  # seconds that the hand takes to close or open
_CLOSING = excursion(np.ones(1), CLOSED - _TRAVEL, _TRAVEL, _DURATION - CLOSED, period=5.0)


@dataclass(frozen=True, eq=False)
class _ClosingFinger(Finger):
    def _tip(self, time: float) -> complex:
        back = self.slide * (1 - _CLOSING(np.array([time])).item())
        return complex(*self.tip) + back * complex(math.cos(self.heading), math.sin(self.heading))


def covered(stage: Stage) -> Scene:
    """Three fingers hide about 40 % of a card's outline. The card's library chooses the particle filter."""
    skin, side = np.array([0.27, 0.36, 0.6]) * stage.rng.uniform(0.25, 1.05), int(stage.rng.integers(2))
    x = (ID1.size[0] / 2 - _REACH) * (1 - 2 * side)
    fingers = tuple(
        _ClosingFinger((x, y), math.pi * side, _RADIUS, skin, slide=_REACH + 3 * _RADIUS) for y in (-_APART, _APART, 0)
    )
    return stage.scene(stage.card(stage.hand(0.38), fingers=fingers), duration=_DURATION)


def hidden_share(scene: Scene, stamp: float) -> float:
    """How much of the card's outline the camera cannot see. The fingers' shadows are not counted."""
    card, points = scene.cards[0], ID1.outline.mean(1)
    lengths = np.linalg.norm(np.diff(ID1.outline, axis=1)[:, 0], axis=1)
    eye = se3.invert(scene.poses(stamp)["card_0"])[:3, 3]
    crossings = (points + (eye - points) * _RADIUS / eye[2]) @ np.array([1, 1j, 0])
    hidden = np.zeros(len(points), bool)
    for finger in card.fingers:
        offset = (crossings - finger._tip(stamp)) / np.exp(1j * finger.heading)
        hidden |= np.hypot(np.minimum(offset.real, 0), offset.imag) < finger.radius
    return float(hidden @ lengths / lengths.sum())
