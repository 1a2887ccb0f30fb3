"""Tells the user of a card whose proportions are not its target's.

A near one is not found at all. A small one may be tracked, at the false tilt that would explain its outline.
"""

from __future__ import annotations

import logging
from collections.abc import Callable
from weakref import WeakKeyDictionary

import numpy as np

from card_tracker.features import overlap
from card_tracker.features.debug import Trace, mark
from card_tracker.features.detect.geometry import aspect
from card_tracker.features.library import Library
from card_tracker.features.parts import DROPPED, Candidate, Instance
from card_tracker.geometry.camera import Camera, lens_of
from card_tracker.targets.card import Card

_SAME_ASPECT = 0.06  # relative
_SMALLEST = 0.12  # rays of diagonal; with less, perspective does not tell a tilt from other proportions
_SAMPLES = 48  # frames in which a tracked card is measured


class Adviser:
    """Keeps the most card-like rectangle that was seen, and warns once for a target that is tracked askew."""

    def __init__(self, camera: Camera, library: Library) -> None:
        self._camera = camera
        self._cards = {index: each for index, each in library.kinds.items() if isinstance(each, Card)}
        self._unwarned = set(self._cards) if camera.calibrated else set()
        self._aspects: WeakKeyDictionary[Instance, list[float]] = WeakKeyDictionary()
        self.likeness, self._best = DROPPED, dict[Candidate, np.ndarray]()  # at most one, with its image

    def add(self, image: np.ndarray, trace: Trace) -> None:
        for each in trace.outcomes:
            if each.rectangle and each.rectangle.odds > self.likeness:
                self.likeness, self._best = each.rectangle.odds, {each: image.copy()}
        for instance in trace.instances:
            if instance.target in self._unwarned and instance.is_confirmed and not instance.missed:
                self._measure(instance, self._aspects.setdefault(instance, []))

    def words(self) -> str:
        """What the best rectangle was, and what would track it. Nothing, if none was seen."""
        if not (best := next(iter(self._best), None)) or not best.rectangle:
            return ""
        seen, card = best.rectangle.aspect, self._cards[best.target]
        if abs(np.log(seen / _aspect(card))) < _SAME_ASPECT and best.rectangle.is_sharp != bool(card.corner_radius):
            return f"The best rectangle, {self._place(best.corners)}, has the proportions of '{card.name}'. " + (
                "It was too brief, small or unlike a card. Show it nearer, whole, and on a ground of another colour."
            )
        flags = (
            f"--size {max(card.size):g}x{max(card.size) / seen:.4f}" + " --corner-radius 0" * best.rectangle.is_sharp
        )
        return (
            f"{self._mismatch(best.corners, seen, card)} `track {flags}` would track it; measure it for true distances."
        )

    def picture(self, shown: Callable[[np.ndarray], np.ndarray]) -> np.ndarray | None:
        """The best rectangle, marked on what `shown` makes of a copy of its frame."""
        for best, image in self._best.items():
            assert best.rectangle
            mark(picture := shown(image.copy()), self._camera, best.corners, f"{best.rectangle.aspect:.2f} to 1")
            return picture
        return None

    def _measure(self, instance: Instance, aspects: list[float]) -> None:
        if len(aspects) < _SAMPLES and overlap.diagonal(instance.corners) > _SMALLEST:
            aspects.append(aspect(instance.corners))
            card = self._cards[instance.target]
            if len(aspects) == _SAMPLES:
                low, middle, high = np.quantile(aspects, [0.2, 0.5, 0.8])
                if max(np.log(low / _aspect(card)), np.log(_aspect(card) / high)) > _SAME_ASPECT:
                    words = self._mismatch(instance.corners, middle, card)
                    logging.getLogger("card_tracker").warning("%s Until then its pose is wrong.", words)
                    self._unwarned.remove(instance.target)

    def _mismatch(self, corners: np.ndarray, seen: float, card: Card) -> str:
        return (
            f"A card {self._place(corners)} has another shape than '{card.name}': its sides are about {seen:.2f} to 1, "
            f"and not {_aspect(card):.2f} to 1. Give its size in a targets file."
        )

    def _place(self, corners: np.ndarray) -> str:
        centre = complex(lens_of(self._camera).pixels(corners).mean())
        return f"at pixel ({centre.real:.0f}, {centre.imag:.0f})"


def _aspect(card: Card) -> float:
    return max(card.size) / min(card.size)
