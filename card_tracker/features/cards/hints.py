"""Poses from outside sensors, as places to find a card that is not being seen."""

from __future__ import annotations

import numpy as np

from card_tracker.features import overlap
from card_tracker.features.cards.follower import Follower
from card_tracker.features.cards.memory import Memory
from card_tracker.geometry import se3
from card_tracker.geometry.lens import rays_of
from card_tracker.tables import Tracks

_FRAME = 1 / 30  # seconds; a lost card is treated as if it had been seen at its hint this long ago
_NEAREST = 0.02  # metres in front of the camera
_SAME = 0.25  # diagonals between the centres of a hint and a card that it is about


def take_hints(cards: list[Memory], followers: dict[int, Follower], predicted: Tracks) -> list[np.ndarray]:
    """Move each lost card to its hint, which also keeps its print from being forgotten. Returns where to search."""
    places = []
    for row in predicted.hints:
        if follower := followers.get(int(predicted.target[row])):
            poses = se3.perturb(np.array([predicted.pose[row]] * 2), np.outer([0, -_FRAME], predicted.velocity[row]))
            points = se3.transform(poses, follower.shape.card.corners)
            if points[..., 2].min() < _NEAREST:
                continue
            now, then = rays_of(points)
            for card in cards:
                if card.missed and (card.key, card.lock) == (predicted.key[row], predicted.lock[row]):
                    card.stamp, card.corners = predicted.stamp - _FRAME, then
            if not any(overlap.centre_gap(card.place, now) < _SAME for card in cards if not card.missed):
                places.append(now)
    return places
