"""Readings in the order of their stamps, however they arrive. A late one makes the filter run again from its time."""

from __future__ import annotations

from bisect import bisect_right

from card_tracker.estimation.fusion import joint
from card_tracker.estimation.fusion.joint import Reading, State

MEMORY = 1.0  # seconds by which a reading may be late


class Timeline:
    def __init__(self, sensors: int) -> None:
        self._sensors = sensors
        self._readings: list[Reading] = []
        self._states: list[State] = []  # after each of the first so many readings
        self._before: State | None = None  # after all that have been forgotten

    def add(self, reading: Reading) -> None:
        place = bisect_right(self._readings, _order(reading), key=_order)
        self._readings.insert(place, reading)
        del self._states[place:]

    def forget(self, now: float) -> None:
        """Drop the readings that no late one can come before."""
        while self._readings and self._readings[0].stamp < now - MEMORY:
            del self._readings[0]
            self._before = self._states.pop(0) if self._states else None

    def at(self, stamp: float) -> State:
        """The belief at a time that is after every reading, of which there must be one."""
        state = self._states[-1] if self._states else self._before
        for reading in self._readings[len(self._states) :]:
            if state is None or reading.stamp - state.stamp > MEMORY:
                state = joint.start(reading, joint.first_shares(self._sensors))
            else:
                state = joint.update(state, reading)
            self._states.append(state)
        assert state is not None
        return joint.predict(state, stamp)


def _order(reading: Reading) -> tuple[float, int]:
    return reading.stamp, reading.sensor
