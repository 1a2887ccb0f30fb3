"""Tells the user of a card whose proportions are not its target's.

A near one is not found at all. A small one may be followed, at the false tilt that would explain its outline.
"""

from __future__ import annotations

import logging
from collections.abc import Sequence
from weakref import WeakKeyDictionary

import numpy as np

from card_tracker.features.cards.finder import LEAST_SCORE, Candidate, Finder
from card_tracker.features.cards.memory import Memory
from card_tracker.features.cards.shape import Shape
from card_tracker.features.quads import find_quads
from card_tracker.features.search import Search
from card_tracker.features.image.window import as_bgr, light_table
from card_tracker.geometry import planar
from card_tracker.geometry.camera import Camera, lens_of
from card_tracker.settings import Settings
from card_tracker.targets.base import Target
from card_tracker.targets.card import Card

_ASPECTS = np.geomspace(1.0, 2.6, 20)  # 5 % apart, which the finder bridges
_LOOKS = 3  # of a first search's, the coarsest: a card that is being shown is large
_SAME_ASPECT = 0.06  # relative
_SMALLEST = 0.12  # rays of diagonal; with less, perspective does not tell a tilt from other proportions
_INTERVAL, _SAMPLES, _DISSENT = 4, 12, 2  # frames between measurements of a card, their number, and how many may differ
_log = logging.getLogger("card_tracker")


class ShapeCheck:
    """Measures each followed card in its first seconds. Warns once for a target."""

    def __init__(self, camera: Camera, shapes: dict[int, Shape]) -> None:
        self._camera = camera
        self._unwarned = {index: shape.card for index, shape in shapes.items() if camera.calibrated}
        self._aspects: WeakKeyDictionary[Memory, list[float]] = WeakKeyDictionary()

    def add(self, cards: list[Memory]) -> None:
        for card in cards:
            if card.age % _INTERVAL or card.missed or abs(card.corners[0] - card.corners[2]) < _SMALLEST:
                continue
            aspects = self._aspects.setdefault(card, [])
            if len(aspects) < _SAMPLES and (target := self._unwarned.get(card.target)):
                aspects.append(_seen_aspect(card.corners))
                if len(aspects) == _SAMPLES and _differ(aspects, _aspect(target)):
                    words = _describe(self._camera, card.corners, float(np.median(aspects)), target)
                    _log.warning("%s Until then its pose is wrong.", words)
                    del self._unwarned[card.target]


def shape_mismatch(image: np.ndarray, camera: Camera, targets: Sequence[Target], settings: Settings) -> str:
    """Describe the clearest card in the image, if no target has its proportions. Takes as long as many frames."""
    cards = [target for target in targets if isinstance(target, Card)]
    if not cards or not (found := _clearest_card(as_bgr(image), camera, settings)):
        return ""
    aspect = _seen_aspect(found.corners)
    nearest = min(cards, key=lambda card: abs(np.log(aspect / _aspect(card))))
    is_same = abs(np.log(aspect / _aspect(nearest))) < _SAME_ASPECT
    return "" if is_same else _describe(camera, found.corners, aspect, nearest)


def _describe(camera: Camera, corners: np.ndarray, aspect: float, target: Card) -> str:
    centre = complex(lens_of(camera).pixels(corners).mean())
    return (
        f"A card at pixel ({centre.real:.0f}, {centre.imag:.0f}) has another shape than '{target.name}': its sides are "
        f"about {aspect:.2f} to 1, and not {_aspect(target):.2f} to 1. Give its size in a targets file."
    )


def _differ(aspects: list[float], wanted: float) -> bool:
    gaps = np.sort(np.log(np.divide(aspects, wanted)))
    return bool(gaps[_DISSENT] > _SAME_ASPECT or gaps[-1 - _DISSENT] < -_SAME_ASPECT)


def _seen_aspect(corners: np.ndarray) -> float:
    short, long = sorted(np.linalg.norm(planar.rectangle_homography(corners, 1 + 1j)[:, :2], axis=0))
    return float(long / short)


def _aspect(card: Card) -> float:
    return max(card.size) / min(card.size)


def _clearest_card(image: np.ndarray, camera: Camera, settings: Settings) -> Candidate | None:
    found: list[Candidate] = []
    length, light = max(Card().size), light_table(settings.gamma)
    finders = [Finder(camera, Shape(Card(size=(length, length / aspect))), 0) for aspect in _ASPECTS]
    looks = Search(camera.width, camera.height, settings.search_interval).plan(image, [], eager=True)
    for look in looks[-_LOOKS:]:
        quads, merit = find_quads(look.picture(image), look.scale, complex(look.left, look.top), lens_of(camera))
        for finder in finders if len(quads) else []:
            found += finder.find(image, light, quads, merit, look.scale, effort=1)
    return max((each for each in found if each.score > LEAST_SCORE), key=lambda each: each.score, default=None)
