"""A printed black square with a code in it."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from card_tracker.errors import InputError, unknown
from card_tracker.targets import keys
from card_tracker.targets.base import Target, fan, rectangle
from card_tracker.targets.codes import FAMILIES, codes, turns

_SIDE_LIMITS = (0.002, 4.0)  # metres; a size typed in millimetres falls outside


def _read_family(value: Any, name: str, _: Path) -> str:
    """Ours, or as AprilTag (tag36h11), its ROS nodes (36h11) and OpenCV (DICT_4X4_50) spell it."""
    if family := next((family for family in FAMILIES if _bare(family) == _bare(str(value))), None):
        return family
    raise unknown(name, value, FAMILIES)


def _bare(family: str) -> str:
    return re.sub(r"dict|april|tag|aruco|[ _-]", "", family.lower())


@dataclass(frozen=True, kw_only=True)
class Fiducial(Target):
    """The origin is the square's centre, with x right and y up as `card-tracker print` draws it, and z out."""

    name: str = "tag"
    family: str = keys.key("apriltag_36h11", _read_family)
    id: int = 0
    size: float = 0.0  # metres along the side of the black square; no default could be right

    def __post_init__(self) -> None:
        super().__post_init__()
        if not _SIDE_LIMITS[0] <= self.size <= _SIDE_LIMITS[1]:
            raise InputError(
                f"size is {self.size or 'missing'}. Give the side of the black square in metres, "
                f"from {_SIDE_LIMITS[0]} to {_SIDE_LIMITS[1]}: 50 mm is 0.05."
            )
        if not 0 <= self.id < len(codes(self.family)):
            raise InputError(f"id is {self.id}. The family {self.family} has ids 0 to {len(codes(self.family)) - 1}.")
        if np.array_equal(self.code, turns(self.code)[2]):
            raise InputError(f"Id {self.id} of {self.family} looks the same upside down. Use another.")

    @property
    def code(self) -> np.ndarray:
        return codes(self.family)[self.id]

    @cached_property
    def picture(self) -> np.ndarray:
        """The cells of the whole square, true where white, from the top row down."""
        picture = np.zeros(np.add(self.code.shape, 2), bool)
        picture[1:-1, 1:-1] = self.code
        return picture

    @property
    def looks(self) -> tuple[bytes, ...]:
        """Equal for two fiducials that no camera can tell apart, also from different families."""
        return (min(turn.tobytes() for turn in turns(self.code)),)

    @cached_property
    def surface(self) -> tuple[np.ndarray, np.ndarray]:
        return fan(self.outline[:, 0])

    @cached_property
    def corners(self) -> np.ndarray:
        return rectangle([-self.size / 2] * 2, [self.size / 2] * 2)
