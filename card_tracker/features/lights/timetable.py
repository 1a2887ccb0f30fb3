"""Which beacon is lit when. The controller's clock is never quite the camera's, so each offset has its odds."""

from __future__ import annotations

import bisect
from abc import ABC, abstractmethod

import numpy as np

from card_tracker.targets.beacons import DARK, Beacons
from card_tracker.timing import is_rewound

UNKNOWN = DARK - 1  # in place of an LED's number: no announcement has come yet
_PHASES = 4  # offsets that are tried within one step of a schedule
_SLIP = 0.1  # chance that the timetable is wrong about a frame
_OFFSETS = np.arange(-4, 5) / 2  # steps by which announcements' stamps may be off
_MISTIMED = 3e-4  # prior odds of each of those but zero: the stamps decide where the layout cannot
_KEPT = 512  # announcements
_SAME_TIME = 1e-5  # seconds; stamps lose this much as floats


class Timetable(ABC):
    """`prior` and `belief` give each offset's probability."""

    def __init__(self, prior: np.ndarray, count: int) -> None:
        self.prior = self.belief = prior / prior.sum()
        self._count = count

    @property
    @abstractmethod
    def step(self) -> float:
        """Seconds for which an LED is usually lit."""

    @abstractmethod
    def lit(self, stamps: np.ndarray) -> np.ndarray:
        """For each offset and stamp, the LED that is lit, or DARK or UNKNOWN."""

    def chances(self, stamp: float) -> np.ndarray:
        """For each offset, the chance (h, n) that a sighting at this time is of each LED."""
        lit = self.lit(np.array([stamp]))
        trusted = np.where(lit == UNKNOWN, 1 / self._count, lit == np.arange(self._count))
        return (1 - _SLIP) * trusted + _SLIP / self._count

    def learn(self, likelihood: np.ndarray) -> None:
        """Weigh the offsets. None is ever ruled out, so a slip is taken up within two or three sightings."""
        belief = self.belief * likelihood
        self.belief = (1 - _SLIP / 10) * belief / belief.sum() + _SLIP / 10 / len(belief)


class Schedule(Timetable):
    """A sequence that repeats, from an unknown start."""

    def __init__(self, target: Beacons) -> None:
        self._steps, self._rate, self._first = np.array(target.schedule), target.rate, np.nan
        self._offsets = (np.arange(_PHASES * len(self._steps))[:, None] + 0.5) / _PHASES
        super().__init__(np.ones(len(self._offsets)), len(target.points))
        self._step = len(self._steps) / np.count_nonzero(self._steps != np.roll(self._steps, 1)) / self._rate

    @property
    def step(self) -> float:
        return self._step

    def lit(self, stamps: np.ndarray) -> np.ndarray:
        if np.isnan(self._first):
            self._first = stamps[0]
        return self._steps[np.floor((stamps - self._first) * self._rate + self._offsets).astype(int) % len(self._steps)]


class Announcements(Timetable):
    """What the controller says. Each LED is lit from its stamp until the next. They may come late, in any order."""

    def __init__(self, target: Beacons) -> None:
        super().__init__(np.where(_OFFSETS == 0, 1.0, _MISTIMED), len(target.points))
        self.stamps: list[float] = []
        self._leds: list[int] = []
        self._step = 0.0

    def add(self, led: int, stamp: float) -> None:
        if self.stamps and is_rewound(stamp, self.stamps[-1]):
            self.stamps, self._leds = [], []
        place = bisect.bisect(self.stamps, stamp)
        self.stamps.insert(place, stamp)
        self._leds.insert(place, led)
        del self.stamps[:-_KEPT], self._leds[:-_KEPT]
        latest = zip(self.stamps[-31:], self._leds[-31:], [DARK, *self._leds[-31:]], strict=False)
        changes = [at for at, led, before in latest if led != before and led != DARK]
        if len(changes) > 1:
            self._step = float(np.sort(np.diff(changes))[(len(changes) - 2) // 2])

    @property
    def step(self) -> float:
        return self._step

    def lit(self, stamps: np.ndarray) -> np.ndarray:
        times = stamps + self._step * _OFFSETS[:, None] + _SAME_TIME
        horizon = self.stamps[-1] + 0.9 * self._step if self.stamps else 0.0  # from then on, the next one is due
        rows = np.searchsorted([*self.stamps, horizon], times, side="right")
        return np.array([UNKNOWN, *self._leds, UNKNOWN])[rows]
