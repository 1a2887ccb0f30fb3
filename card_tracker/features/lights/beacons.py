"""The refiner for beacons, which are spots with a timetable. Their flashes are sought in every frame."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterator
from numbers import Integral, Real

from card_tracker.errors import InputError
from card_tracker.features.lights.beacon_fit import BeaconFit
from card_tracker.features.lights.spots import find_spots
from card_tracker.features.lights.timetable import Announcements
from card_tracker.features.parts import Frame, Instance, Observation
from card_tracker.geometry.camera import Camera, lens_of
from card_tracker.settings import Settings
from card_tracker.targets.beacons import DARK, Beacons

_MOST_SPOTS = 12
_PATIENCE = 3.0  # seconds without a pose, after which the likely cause is logged


class BeaconRefiner:
    """`targets` maps an index in the target library to its beacons."""

    def __init__(self, camera: Camera, targets: dict[int, Beacons], settings: Settings) -> None:
        self._lens, self._targets = lens_of(camera), targets
        self._fits = {i: BeaconFit(camera, target, settings) for i, target in targets.items()}
        self._advise_at: dict[int, float] = {}

    def announce(self, name: str, led: int, stamp: float) -> bool:
        """From `stamp` on, this LED is lit. False if no beacons of that name take announcements."""
        for index, target in self._targets.items():
            if target.name == name and isinstance(timetable := self._fits[index].timetable, Announcements):
                if not isinstance(led, Integral) or not DARK <= led < len(target.points) or not _is_time(stamp):
                    raise InputError(
                        f"LED {led!r} of '{name}' was announced for {stamp} s. Give its number, from 0 to "
                        f"{len(target.points) - 1}, or {DARK} for none, and the time at which it was lit."
                    )
                timetable.add(int(led), stamp)
                return True
        return False

    def starts(self, frame: Frame, instances: list[Instance]) -> list[Iterator[Instance]]:
        return [iter([instance]) for instance in instances]

    def fit(self, frame: Frame, starts: list[Instance]) -> list[Observation | None]:
        """Each has only the one start, so it can learn as it goes."""
        spots = find_spots(frame.image, _MOST_SPOTS)
        rays, fits = self._lens.rays(spots.pixel), []
        for instance in starts:
            index = instance.target
            fits.append(self._fits[index].measure(rays, spots.merit, frame.predicted, frame.row(instance)))
            if fits[-1]:
                self._advise_at[index] = math.inf
            elif frame.stamp > self._advise_at.setdefault(index, frame.stamp + _PATIENCE):
                self._advise_at[index], name = math.inf, self._targets[index].name
                logging.getLogger("card_tracker").warning(
                    "No pose yet from '%s'. %s", name, self._advice(index, frame.stamp)
                )
        return fits

    def accept(self, frame: Frame, fits: list[Observation]) -> list[Observation]:
        return fits

    def _advice(self, index: int, stamp: float) -> str:
        own, name = self._fits[index], self._targets[index].name
        if isinstance(timetable := own.timetable, Announcements):
            if not timetable.stamps:
                return (
                    f"It has no schedule, and no LED was announced on card_tracker/{name}/lit or through "
                    "Tracker.announce. Start the LEDs' controller, or give `schedule` and `rate`."
                )
            if abs(gap := timetable.stamps[-1] - stamp) > 1:
                return f"The last announcement's stamp is {gap:+.1f} s from the image's. Put both on one clock."
        if not own.sees_flashes:
            return "Nothing flashes in the image. Point the camera at the LEDs, and shorten its exposure."
        return (
            "Lights flash, but fit no pose. Bring four LEDs into view, hold the camera still, and check `points` and "
            "the order and rate at which they are lit. It takes about ten sightings a second."
        )


def _is_time(stamp: object) -> bool:
    return isinstance(stamp, Real) and math.isfinite(stamp)
