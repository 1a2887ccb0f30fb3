"""What a card's memory takes from each frame in which it is seen: border, blur and print."""

from __future__ import annotations

import numpy as np

from card_tracker.features.cards import bias
from card_tracker.features.cards.alignment import Fit
from card_tracker.features.cards.face import Face, Grid
from card_tracker.features.cards.memory import Memory
from card_tracker.features.cards.shape import Shape
from card_tracker.features.cards.verdict import PRINT_CELLS
from card_tracker.geometry import planar
from card_tracker.native import compiled

_LESSON_INTERVAL = 10  # frames
_FIRST_DOUBT = 4.0  # times its stated sigma, for the outline of a card whose motion and rim are not yet known
_FINGER = 0.5  # card units that something crossing the outline is taken to reach in
_LEAST_SIDE = 0.3  # share of a side that must be seen, or the outline may be the wrong one
_BORDER_RATE = 0.15  # per frame, at which the colour inside the outline is learned
_STRANGE_SLOWING = 4.0  # times, where that colour is not the card's
_MOST_EXCESS = 0.6  # share of a sample's variance of blur that it can show to be wrong
_BLUR_DAMPING = 0.1  # against the samples' total weight of 1, so that what they do not show stays as it is
_DISCORD_MEMORY = 8  # lessons in blur
_QUALITY_RISE, _QUALITY_FALL = 3, 8  # frames; a slow slide must still look unusual
_BLUR_INTERVAL = 3  # frames, after the first two intervals' worth
_SHARPNESS_RANGE = 0.45, 36.0  # square pixels; sampling alone blurs by the first
_EXPOSURE_RANGE = 0.001**2, 0.05**2  # square seconds


class Learner:
    def __init__(self, shape: Shape, grid: Grid) -> None:
        self._shape, self._grid, self._samples = shape, grid, len(shape.points)
        self._near_cell = np.abs(shape.points[:, None] - grid.centres) < _FINGER

    def learn(self, card: Memory, fit: Fit, row: int, quality: float, familiar: np.ndarray) -> None:
        """Take in one row of a fit, once the card's age counts this frame."""
        sides = (fit.agrees[row] | ~fit.visible[row])[: self._samples] @ self._shape.on_side
        card.doubts = card.doubts + 1 if min(sides.tolist()) < _LEAST_SIDE else 0
        memory = _QUALITY_RISE if quality > card.quality else _QUALITY_FALL
        card.quality += (quality - card.quality) / min(card.age, memory)
        card.view, card.printed = fit.view[row], int(fit.agrees[row, self._samples :: 2].sum()) >= PRINT_CELLS
        if card.border is None:
            card.border = fit.inside[row]
        else:
            card.border, card.strange, card.matching = self._remembered(card, fit, row, familiar)
        if card.age < 2 * _BLUR_INTERVAL or card.age % _BLUR_INTERVAL == 0:
            _learn_blur(card, fit, row)
            self._learn_discord(card, fit, row)
        self._learn_print(card, fit, row, familiar)

    def _learn_discord(self, card: Memory, fit: Fit, row: int) -> None:
        seen = planar.homogeneous(planar.warp(fit.homography[row], self._shape.points))
        misses = (seen * fit.line[row, : self._samples]).sum(1) * fit.agrees[row, : self._samples]
        sides = misses @ self._shape.on_side
        card.discord += (sides @ sides / 4 - card.discord) / _DISCORD_MEMORY

    def _learn_print(self, card: Memory, fit: Fit, row: int, familiar: np.ndarray) -> None:
        samples, smear = self._samples, complex(fit.smear[row])
        card.smear = abs(smear)
        if card.face is None:
            card.face = Face(self._grid, fit.view[row], smear)
            card.printed, card.bias = card.face.has_print, bias.anchored(fit.information[row, :8, :8] / _FIRST_DOUBT**2)
        elif card.age == 2:
            card.face.smear = smear  # only now is the motion known
            card.first_smear = card.judged_smear = abs(smear)
        elif (card.age + row) % _LESSON_INTERVAL == 0 or card.face.is_blurrier_than(smear):
            # A finger has to cross the outline, so the cells far from any crossing are the card's own.
            covered = ~fit.visible[row, :samples] | ~(fit.agrees[row, :samples] | familiar)
            clear = covered.astype(int) @ self._near_cell < 2
            card.face.learn(fit.view[row], smear, fit.agrees[row, samples::2], clear)

    @compiled
    def _remembered(self, card: Memory, fit: Fit, row: int, familiar: np.ndarray) -> tuple[np.ndarray, ...]:
        """The card's `border`, `strange` and `matching` after this fit."""
        assert card.border is not None
        samples, agrees = self._samples, fit.agrees[row, : self._samples]
        rate = agrees * np.where(familiar, _BORDER_RATE, _BORDER_RATE / _STRANGE_SLOWING)
        border = card.border + rate[:, None] * (fit.inside[row] - card.border)
        # Where cells have just stopped agreeing, something covers the card or a side is being dragged away.
        cells = fit.agrees[row, samples::2]
        lost = (card.matching > 0.5) & ~cells
        strange = ~familiar | self._near_cell[:, lost].any(1) if lost.sum() > 1 else ~familiar
        return border, strange, card.matching + _BORDER_RATE * (cells - card.matching)


@compiled
def _blur_change(card: Memory, fit: Fit, row: int) -> np.ndarray:
    """Share the edges' unexpected blur between focus and exposure, by how it goes with their speed."""
    excess, speed, variance = fit.excess[row], fit.speed[row], fit.step[row] ** 2
    weight = (fit.weight[row] * fit.agrees[row])[: len(speed)]
    terms = np.array([card.sharpness / variance, card.exposure * speed * speed / (12 * variance)])
    weighted = terms * (weight * variance / (weight @ variance + 1e-9))
    shares = np.clip(excess / variance, -_MOST_EXCESS, _MOST_EXCESS)
    return np.linalg.solve(weighted @ terms.T + _BLUR_DAMPING * np.eye(2), weighted @ shares)


def _learn_blur(card: Memory, fit: Fit, row: int) -> None:
    focus, exposure = np.exp(_blur_change(card, fit, row)).tolist()
    card.sharpness = min(max(card.sharpness * focus, _SHARPNESS_RANGE[0]), _SHARPNESS_RANGE[1])
    card.exposure = min(max(card.exposure * exposure, _EXPOSURE_RANGE[0]), _EXPOSURE_RANGE[1])
