"""A constellation: identical LEDs that are all lit, and are told apart by their layout alone."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from card_tracker.errors import InputError
from card_tracker.targets import keys
from card_tracker.targets.base import Target, rectangle

LEAST_POINTS = 4  # three fit any three spots
ALIKE = 0.01  # share of a layout's size within which two of its distances cannot be told apart
_LEAST_SIZE = 0.005  # metres
_THINNEST = 0.03  # of its length; about a thinner layout, roll cannot be seen


@dataclass(frozen=True, kw_only=True)
class Lights(Target):
    """LEDs at known places in the target's frame."""

    points: tuple[tuple[float, ...], ...] = keys.key((), keys.read_points)

    def check_layout(self, most_points: int, largest: float) -> None:
        """Raise InputError unless the points can give a pose. `largest` is in metres."""
        if not LEAST_POINTS <= len(self.points) <= most_points:
            raise InputError(
                f"points has {len(self.points)} LEDs. Give from {LEAST_POINTS} to {most_points}, each as [x, y, z]."
            )
        if not _LEAST_SIZE <= self.size <= largest or np.abs(self.places).max() > 10 * largest:
            raise InputError(
                f"The points span {self.size:.4g}, and reach {np.abs(self.places).max():.4g} from their origin. Give "
                f"them in metres, {_LEAST_SIZE:g} to {largest:g} across and within {10 * largest:g} of the origin."
            )
        same = np.argwhere(np.triu(self.distances < _LEAST_SIZE / 5, 1))
        if len(same):
            raise InputError(f"Points {same[0, 0]} and {same[0, 1]}, counting from 0, are in one place. Remove one.")
        length, width, _ = np.linalg.svd(self.places - self.places.mean(0), compute_uv=False)
        if width < _THINNEST * length:
            raise InputError("The points lie on one line, so a turn about it cannot be seen. Move one well off it.")

    @cached_property
    def places(self) -> np.ndarray:
        """The points as an array (n, 3)."""
        return np.array(self.points, float)

    @cached_property
    def distances(self) -> np.ndarray:
        """Between each pair of points (n, n)."""
        return np.hypot.reduce(self.places[:, None] - self.places, axis=2)

    @cached_property
    def size(self) -> float:
        """The longest distance."""
        return float(self.distances.max())

    @cached_property
    def corners(self) -> np.ndarray:
        """The points' bounding rectangle in x and y, at their mean z."""
        return rectangle(self.places.min(0), self.places.max(0), self.places[:, 2].mean())

    @cached_property
    def outline(self) -> np.ndarray:
        """A small cross on each LED."""
        arms = np.array([-1, 1])[:, None] * np.eye(3)[:, None] * self.size / 20
        return (self.places[:, None, None] + arms).reshape(-1, 2, 3)


@dataclass(frozen=True, kw_only=True)
class Leds(Lights):
    """The LEDs may be seen from any side."""

    name: str = "rig"

    def __post_init__(self) -> None:
        super().__post_init__()
        self.check_layout(most_points=16, largest=5.0)
        if order := _symmetry(self.distances, ALIKE * self.size):
            moves = ", ".join(f"{old} for {new}" for old, new in enumerate(order) if old != new)
            raise InputError(
                f"The layout is symmetric: turned or mirrored it looks the same, so one image cannot tell its LEDs "
                f"apart (counting from 0, it would take {moves}). Move an LED by {self.size / 10:.2g} m or more, off "
                "every axis of symmetry."
            )


def _symmetry(distances: np.ndarray, tolerance: float, order: tuple[int, ...] = ()) -> tuple[int, ...]:
    """A renumbering that begins with `order`, changes something and keeps every distance. Empty if there is none."""
    done = len(order)
    if done == len(distances):
        return order if order != tuple(range(done)) else ()
    fits = (np.abs(distances[:, list(order)] - distances[done, :done]) < tolerance).all(1)
    fits &= np.abs(distances.mean(1) - distances[done].mean()) < tolerance
    for point in np.flatnonzero(fits).tolist():
        if point not in order and (found := _symmetry(distances, tolerance, (*order, point))):
            return found
    return ()
