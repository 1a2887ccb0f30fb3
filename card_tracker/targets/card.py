"""A flat card with rounded corners."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from card_tracker.errors import InputError

_SIDE_LIMITS = (0.005, 5.0)  # metres; a size typed in millimetres falls outside
_MOST_ASPECT = 5.0


@dataclass(frozen=True)
class Card:
    """The origin is the centre of the visible face, x runs along the first size, y toward the stripe, z out.

    The defaults are ISO/IEC 7810 ID-1. With `stripe`, a dark band near one x edge, if the face has one, marks +y.
    `count` is how many there can be, 0 for any number.
    """

    name: str = "card"
    size: tuple[float, float] = (0.08560, 0.05398)
    corner_radius: float = 0.00318
    thickness: float = 0.00076
    stripe: bool = True
    count: int = 0

    def __post_init__(self) -> None:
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
        if self.count < 0:
            raise InputError(f"count is {self.count}. Give how many there are, or 0 for any number.")

    @cached_property
    def corners(self) -> np.ndarray:
        """Where the straight edges would meet (4, 3): top left, top right, bottom right, bottom left."""
        return np.array([[-1, 1, 0], [1, 1, 0], [1, -1, 0], [-1, -1, 0]]) * [self.size[0] / 2, self.size[1] / 2, 0]
