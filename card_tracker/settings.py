"""Every setting, declared once. ROS parameters, validation and the reference page derive from these fields."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from typing import Any

from card_tracker.errors import InputError


def setting(default: Any, description: str, limits: tuple[float, float] | None = None) -> Any:
    """A dataclass field with a description and, for numbers, an inclusive range."""
    return field(default=default, metadata={"description": description, "limits": limits})


def validate(settings: Any) -> None:
    """Raise InputError unless each number made by `setting` is of its default's kind and within its range."""
    for entry in fields(settings):
        value, limits = getattr(settings, entry.name), entry.metadata["limits"]
        if limits is None:
            continue
        kind, noun = (Integral, "a whole number") if isinstance(entry.default, int) else (Real, "a number")
        if isinstance(value, bool) or not isinstance(value, kind) or not limits[0] <= value <= limits[1]:
            raise InputError(f"Setting {entry.name} is {value!r}. Give {noun} from {limits[0]} to {limits[1]}.")


@dataclass(frozen=True)
class Settings:
    """How the tracker behaves. The defaults suit a webcam and hand-held cards."""

    max_tracks: int = setting(64, "Most targets tracked at once.", (1, 1024))
    confirm_frames: int = setting(
        3, "Frames a new target, unless a named card, is seen in before it is reported.", (1, 100)
    )
    coast_time: float = setting(
        0.5, "Seconds an unseen target coasts on its prediction before it is lost.", (0.0, 10.0)
    )
    search_interval: int = setting(
        25, "Frames between routine searches where nothing has changed. Lower finds more, and costs CPU.", (1, 1000)
    )
    gamma: float = setting(
        2.2, "Exponent from pixel values to light: 1 for a linear camera. Small errors are learned.", (0.5, 4.0)
    )
    focal_error: float = setting(
        0.001, "Relative standard deviation of a calibrated focal length, added to the covariance.", (0.0, 1.0)
    )

    def __post_init__(self) -> None:
        validate(self)
