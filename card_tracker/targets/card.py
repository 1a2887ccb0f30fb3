"""A flat card with rounded corners."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from card_tracker.errors import InputError
from card_tracker.targets import keys
from card_tracker.targets.base import Target, fan, rectangle, segments
from card_tracker.targets.faces import read_face_paths

_SIDE_LIMITS = (0.005, 5.0)  # metres; a size typed in millimetres falls outside
_MOST_ASPECT = 5.0
_ARC_POINTS, _SIDE_POINTS = 4, 10  # enough to follow a fisheye's bend to a fraction of a pixel


@dataclass(frozen=True, kw_only=True)
class Card(Target):
    """The origin is the centre of the visible face, x runs along the first size, y toward the stripe, z out.

    The defaults are ISO/IEC 7810 ID-1. With `stripe`, a dark band near one x edge, if the face has one, marks +y.
    A card with `faces` is a named one: only a card with that print is this target, and the top of the picture is +y.
    """

    name: str = "card"
    size: tuple[float, float] = (0.08560, 0.05398)
    corner_radius: float = 0.00318
    thickness: float = 0.00076
    stripe: bool = True
    count: int = 0
    faces: tuple[str, ...] = keys.key((), read_face_paths)

    def __post_init__(self) -> None:
        super().__post_init__()
        short, long = sorted(self.size)
        if not all(_SIDE_LIMITS[0] <= side <= _SIDE_LIMITS[1] for side in self.size):
            raise InputError(
                f"size is {list(self.size)}, outside {_SIDE_LIMITS[0]} to {_SIDE_LIMITS[1]}. "
                "Give it in metres: a bank card is [0.0856, 0.05398]."
            )
        if long > _MOST_ASPECT * short:
            raise InputError(f"size is {list(self.size)}. One side can be at most {_MOST_ASPECT:g} times the other.")
        for key, value in (("corner_radius", self.corner_radius), ("thickness", self.thickness)):
            if not 0 <= value <= short / 4:
                raise InputError(f"{key} is {value}. Give it in metres, from 0 to {short / 4:.4g} for this size.")

    @property
    def is_proven(self) -> bool:
        return bool(self.faces)

    @cached_property
    def corners(self) -> np.ndarray:
        """Where the straight edges would meet (4, 3): top left, top right, bottom right, bottom left."""
        return rectangle(np.divide(self.size, -2), np.divide(self.size, 2))

    @cached_property
    def surface(self) -> tuple[np.ndarray, np.ndarray]:
        return fan(self.outline[:, 0])

    @cached_property
    def private(self) -> np.ndarray:
        return self.corners[None]

    @cached_property
    def outline(self) -> np.ndarray:
        radius, centres = self.corner_radius, np.array([1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j])
        centres = centres.real * (self.size[0] / 2 - radius) + 1j * centres.imag * (self.size[1] / 2 - radius)
        arcs = centres[:, None] + radius * 1j ** (np.arange(4)[:, None] + np.linspace(0, 1, _ARC_POINTS))
        sides = np.linspace(arcs[:, -1], np.roll(arcs[:, 0], -1), _SIDE_POINTS + 2, axis=1)[:, 1:-1]
        points = np.concatenate([arcs, sides], axis=1).ravel()
        return segments(np.stack([points.real, points.imag, np.zeros(len(points))], axis=1))
