"""Beacons: LEDs at known places in the world, which are lit one at a time."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from card_tracker.errors import InputError
from card_tracker.targets import keys
from card_tracker.targets.leds import ALIKE, LEAST_POINTS, Lights

DARK = -1  # in place of an LED's number: none is lit
_LONGEST_SCHEDULE = 256  # steps; a start tries each of them
_RATES = (1.0, 2000.0)  # steps a second


def _read_schedule(value: Any, name: str, _: Path) -> tuple[int, ...]:
    if not isinstance(value, list) or not value or any(type(step) is not int for step in value):
        raise InputError(
            f"{name} is {value!r}. Give the number of the point that is lit at each step, as [0, 2, 1, 3]."
        )
    return tuple(value)


@dataclass(frozen=True, kw_only=True)
class Beacons(Lights):
    """Without a schedule, the LEDs' controller announces which one it lights."""

    name: str = "world"
    anchor: bool = True
    filter: str = keys.key("egomotion", keys.choice("egomotion", "ekf"))
    schedule: tuple[int, ...] = keys.key((), _read_schedule)  # the point that is lit at each step, over and over
    rate: float = 0.0  # steps a second

    def __post_init__(self) -> None:
        if self.count != 1:
            raise InputError(f"count is {self.count}, but each beacon is in one place. List them all under `points`.")
        super().__post_init__()
        self.check_layout(most_points=128, largest=100.0)
        if self.schedule:
            self._check_schedule()
        elif self.rate:
            raise InputError("There is a rate but no schedule. Add one, or drop the rate if the LEDs are announced.")

    def _check_schedule(self) -> None:
        if not _RATES[0] <= self.rate <= _RATES[1]:
            raise InputError(
                f"rate is {self.rate:g}. A schedule needs its steps a second, from {_RATES[0]:g} to {_RATES[1]:g}. "
                "With one LED a frame, that is the camera's frame rate."
            )
        if wrong := [step for step in self.schedule if not DARK <= step < len(self.points)]:
            raise InputError(
                f"schedule has {wrong[0]}. Count the points from 0 to {len(self.points) - 1}, and give {DARK} for a "
                "step with none lit."
            )
        if len(set(self.schedule) - {DARK}) < LEAST_POINTS or len(self.schedule) > _LONGEST_SCHEDULE:
            raise InputError(f"schedule must light {LEAST_POINTS} LEDs or more, in up to {_LONGEST_SCHEDULE} steps.")
        steps = np.array(self.schedule)
        spans = np.where((steps == DARK) | (steps == DARK)[:, None], -self.size, self.distances[np.ix_(steps, steps)])
        for shift in range(1, len(steps)):
            is_alike = np.abs(np.roll(spans, shift, (0, 1)) - spans).max() < ALIKE * self.size
            if is_alike and (np.roll(steps, shift) != steps).any():
                raise InputError(
                    f"The schedule is symmetric: {shift} steps on, it looks the same from another side, so the camera "
                    f"cannot tell where it is. Swap two steps, or add one with no LED lit ({DARK})."
                )
