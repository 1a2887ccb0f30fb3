"""Starts a followed card afresh: the right way up, or where its print says that it is."""

from __future__ import annotations

import numpy as np

from card_tracker.features.cards import bias
from card_tracker.features.cards.face import Face, Grid
from card_tracker.features.cards.memory import Memory
from card_tracker.features.cards.roster import INSTANT
from card_tracker.features.cards.shape import Shape
from card_tracker.features.window import Window, light_table
from card_tracker.geometry import planar
from card_tracker.geometry.camera import Camera, lens_of
from card_tracker.targets.card import Card

_CERTAIN = 100.0  # log odds that a recognised card is a card
_SHARPNESS = 1.0  # square pixels of blur, until its edges tell
_PRINT_ERROR = 0.005  # card units by which a learned face may be cropped or laid amiss
_FIRMNESS = 1e9  # information on where the print lies, which is far more than a frame's edges give
_CLEAR_QUALITY, _CLEAR_FRAMES = 0.8, 4  # of a card whose outline has come to show


class Seater:
    def __init__(self, camera: Camera, kinds: dict[int, Card], gamma: float) -> None:
        self._lens, self._light = lens_of(camera), light_table(gamma)
        self._shapes = {kind: Shape(card) for kind, card in kinds.items()}
        self._held: dict[Memory, int] = {}  # frames in a row in which each has shown its outline

    def seat(self, label: tuple[int, int], kind: int, stamp: float, corners: np.ndarray, old: Memory | None) -> Memory:
        """A card with this key and lock, and with what is known of the `old` one that it replaces."""
        card = Memory(*label, kind, stamp - INSTANT, corners, corners, _SHARPNESS, _CERTAIN)
        if old:
            card.sharpness, card.exposure, card.drift = old.sharpness, old.exposure, old.drift
            card.score, card.best_score, card.striped = old.score, old.best_score, old.striped
        return card

    def teach(self, card: Memory, image: np.ndarray) -> None:
        """Give a card its print before its first frame, so that it is held with no outline."""
        shape = self._shapes[card.target]
        grid = Grid(shape)
        knots = self._lens.pixels(planar.warp(shape.homography(card.corners), grid.knots))
        reach = 0.1 * np.ptp(np.abs(knots - knots[0]))
        box = [knots.real.min() - reach, knots.imag.min() - reach, knots.real.max() + reach, knots.imag.max() + reach]
        scale = abs(card.corners[0] - card.corners[2]) * self._lens.focal / (2 * abs(shape.half))
        card.view = grid.view(Window(image, self._light, box), knots, scale)
        card.face, card.printed = Face(grid, card.view, 0j), True
        card.bias, self._held[card] = _pinned(), 0

    def hold(self, cards: list[Memory]) -> None:
        """Keep stray edges from dragging the taught cards off their print, until all of an outline shows."""
        self._held = {
            card: frames + 1 if card.quality > _CLEAR_QUALITY and not card.doubts else 0
            for card, frames in self._held.items()
            if card in cards and frames < _CLEAR_FRAMES
        }
        for card, frames in self._held.items():
            card.bias = _pinned() if frames < _CLEAR_FRAMES else bias.anchored(np.eye(8) / _PRINT_ERROR**2)


def _pinned() -> bias.Bias:
    """A bias that no frame moves. It counts as one error that is often repeated, so the covariance stays honest."""
    pinned = bias.anchored(_FIRMNESS * np.eye(8))
    pinned.repeats = _FIRMNESS * _PRINT_ERROR**2
    return pinned


def trust(card: Memory) -> None:
    """A recognised card is not judged by its outline again, nor turned by what looks like a stripe."""
    card.score = card.best_score = _CERTAIN
    card.striped = True
