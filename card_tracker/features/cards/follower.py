"""Follows the known cards of one kind from frame to frame."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from card_tracker.features.cards import bias
from card_tracker.features.cards.alignment import Aligner, Covers, Fit
from card_tracker.features.cards.catch import Catcher
from card_tracker.features.cards.face import Grid
from card_tracker.features.cards.learning import Learner
from card_tracker.features.cards.measurement import Measurer
from card_tracker.features.cards.memory import Expectation, Memory
from card_tracker.features.cards.shape import Shape
from card_tracker.features.cards.verdict import Judge
from card_tracker.geometry import planar
from card_tracker.geometry.camera import Camera, lens_of
from card_tracker.tables import Features

_MOST_PASSES = 5
_SETTLED = 0.15  # texels or blurs; a pass errs by a tenth of its move, so a larger move needs another
_FEW = 4  # cards; with more, or in violent motion, a pass is saved for a little more noise
_SETTLED_IN_CROWD, _SETTLED_IN_HASTE = 0.5, 0.75  # at most
_NEAR = 2.0  # pixels of spread within which the fine alignment needs no wide catch before it
_LEAST_REACH, _REACH = 0.25, 3.0  # card units, and spreads, within which the wide catch looks
_TURNING = 1.0  # card units of reach beyond which it also tries turns
_WIDE, _WIDEST = 0.015, 0.05  # card units of blur with which an outline is sought from a poor start
_NARROWING = 0.3  # of that blur, from one pass to the next
_BETTER = 0.03  # gain in quality that makes another try the better one
_USUAL = 0.82  # of a card's usual quality; less, and it gets another try
_SHARPEST = 0.7  # square pixels of blur in a well-focused image
_JUMP = 1.2  # blurs by which a new card's side may move, before it is taken to have slid
_GROWN = 100  # an age at which rigidity counts in full, as a new card with a faint side may need
_LEAP = 0.6  # pixels, beyond its spread, by which a followed card's shape may change unasked
_NEXT = [1, 2, 3, 0]
_FLAT_SPAN, _BOW = 0.55, 0.004  # rays of diagonal beyond which card and lens bend its sides, and by what share


class Follower:
    def __init__(self, camera: Camera, shape: Shape, gamma: float) -> None:
        self.shape, self._lens, grid = shape, lens_of(camera), Grid(shape)
        self._aligner, self._catcher = Aligner(camera, shape, grid, gamma), Catcher(grid, self._lens, gamma)
        self._samples = len(shape.points)
        self._judge, self._learner, self._measurer = Judge(shape).judge, Learner(shape, grid), Measurer(camera, shape)

    def follow(
        self, image: np.ndarray, stamp: float, cards: list[Memory], expected: Expectation, covers: Covers
    ) -> Features:
        """Constraints for each of the cards that is seen. Those cards' memories are brought up to date."""
        everyone = np.arange(len(cards))
        span = np.abs(expected.corners[:, 0] - expected.corners[:, 2])
        expected.bend += _BOW * self._lens.focal * np.maximum(span - _FLAT_SPAN, 0)
        unsure = (expected.spread > _NEAR) & np.array([card.view is not None for card in cards])
        start, caught = self._catch(image, stamp, cards, expected, everyone[unsure])
        fit = self._settle(
            image, cards, start, covers, np.array([0.0 if card.printed else _WIDE for card in cards]) * unsure
        )
        self._hold_new(image, cards, fit, start, covers)
        self._hold_shape(image, cards, fit, start, covers)
        quality, seen, familiar = self._judge(cards, fit)
        if new := [row for row, card in enumerate(cards) if not card.age and not seen[row]]:
            rows, rigid = np.array(new), [replace(cards[row], age=_GROWN) for row in new]
            fit.put(rows, self._settle(image, rigid, start.take(rows), _subset(covers, rows), np.zeros(len(new))))
            quality, seen, familiar = self._judge(cards, fit)

        usual = np.array([_USUAL * card.quality for card in cards])
        for reach in (_WIDE, _WIDEST):  # from whichever start the first try did not use, then far out for the outline
            rows = everyone[(~seen | (quality < usual)) & (usual > 0)]
            if not len(rows):
                break
            if reach == _WIDE:
                start = expected if caught else self._catch(image, stamp, cards, expected, rows[~unsure[rows]])[0]
            chosen = [cards[row] for row in rows]
            again = self._settle(image, chosen, start.take(rows), _subset(covers, rows), np.full(len(rows), reach))
            new_quality, new_seen, _ = self._judge(chosen, again)
            better = new_seen & (~seen[rows] | (new_quality > quality[rows] + _BETTER))
            if better.any():
                fit.put(rows[better], again, better)
                quality, seen, familiar = self._judge(cards, fit)

        corners = planar.warp(fit.homography, self.shape.corners)
        seen &= planar.is_convex(corners)
        travel = np.abs(corners - np.array([card.corners for card in cards])).mean(1) * self._lens.focal
        biases, doubt = bias.revise([card.bias for card in cards], fit.bias, fit.information, travel)
        for row in everyone[seen].tolist():
            card = cards[row]
            card.stamp, card.corners, card.bias, card.age = stamp, corners[row], biases[row], card.age + 1
            card.travel += travel[row]
            self._learner.learn(card, fit, row, float(quality[row]), familiar[row])
        features = self._measurer.features(stamp, cards, fit, doubt, expected)
        return features if seen.all() else features.take(seen)

    def _catch(
        self, image: np.ndarray, stamp: float, cards: list[Memory], expected: Expectation, rows: np.ndarray
    ) -> tuple[Expectation, bool]:
        """The expectation, corrected for those of `rows` that the wide catch finds, and whether it found any."""
        if not len(rows):
            return expected, False
        result, caught = expected.take(np.arange(len(cards))), False
        for row in rows.tolist():
            card, corners = cards[row], expected.corners[row]
            radius = np.abs(corners - corners.mean()).mean() / abs(self.shape.half) * self._lens.focal
            reach = _LEAST_REACH + _REACH * expected.spread[row] / radius
            assert card.view is not None
            found = self._catcher.catch(image, card.view, self.shape.homography(corners), reach, reach > _TURNING)
            if found is not None and planar.is_convex(moved := planar.warp(found, self.shape.corners)):
                result.corners[row], caught = moved, True
                result.rates[row] += (moved - corners) / (stamp - card.stamp)
        return result, caught

    def _settle(
        self, image: np.ndarray, cards: list[Memory], start: Expectation, covers: Covers, reach: np.ndarray
    ) -> Fit:
        """Repeat each card's alignment until it hardly moves. The first pass blurs edges to `reach` card units."""
        aligner, crowd = self._aligner, len(cards) / _FEW
        haste = np.minimum(_SETTLED * start.spread / _NEAR * 2, _SETTLED_IN_HASTE)
        settled = np.maximum(
            np.where(start.spread > _NEAR, haste, 0), min(_SETTLED * max(crowd, 1.0), _SETTLED_IN_CROWD)
        )
        widen = reach * np.abs(start.corners[:, 0] - start.corners[:, 2]) * self._lens.focal / abs(self.shape.half)
        windows = aligner.windows(image, cards, start, widen)
        fit = aligner.align(windows, cards, start, self.shape.homography(start.corners), covers, widen)
        for _ in range(_MOST_PASSES - 1):
            rows = np.flatnonzero((fit.moved > settled) | fit.widened)
            widen = widen * _NARROWING
            if len(rows) == len(cards):
                fit = aligner.align(windows, cards, start, fit.homography, covers, widen)
            elif len(rows):
                chosen = [windows[row] for row in rows], [cards[row] for row in rows], start.take(rows)
                fit.put(rows, aligner.align(*chosen, fit.homography[rows], _subset(covers, rows), widen[rows]))
            else:
                break
        return fit

    def _hold_new(self, image: np.ndarray, cards: list[Memory], fit: Fit, start: Expectation, covers: Covers) -> None:
        """Expecting blur merges a thin strip with the stripe beside it. If a new card's side slid, expect none."""
        if all(card.age for card in cards):
            return
        slid = self._slid(fit, start)
        rows = np.flatnonzero((slid > _JUMP) & [not card.age for card in cards])
        if len(rows):
            sharp = [replace(cards[row], sharpness=min(cards[row].sharpness, _SHARPEST)) for row in rows]
            still = replace(start.take(rows), rates=0 * start.rates[rows])
            again = self._settle(image, sharp, still, _subset(covers, rows), np.zeros(len(rows)))
            held = self._slid(again, still) < _JUMP
            fit.put(rows[held], again, held)

    def _hold_shape(self, image: np.ndarray, cards: list[Memory], fit: Fit, start: Expectation, covers: Covers) -> None:
        """A side that jumps by itself may have taken to a line behind the card. Believe it if the rest says the same.

        Its samples all err alike, so within one fit they would outvote the print.
        """
        corners = planar.warp(fit.homography, self.shape.corners)
        if np.abs(corners - start.corners).max() * self._lens.focal < _LEAP:
            return
        stretch, sides = _stretch(corners, start.corners)
        stretch *= self._lens.focal
        rows = np.flatnonzero((stretch > _LEAP + start.spread) & (start.spread < _NEAR))
        if len(rows):
            wary = [replace(cards[row], strange=cards[row].strange | (self.shape.side == sides[row])) for row in rows]
            again = self._settle(image, wary, start.take(rows), _subset(covers, rows), np.zeros(len(rows)))
            left = _stretch(planar.warp(again.homography, self.shape.corners), start.corners[rows])[0]
            held = left * self._lens.focal < stretch[rows] / 2
            fit.put(rows[held], again, held)

    def _slid(self, fit: Fit, start: Expectation) -> np.ndarray:
        """The blurs by which each fit moved its corners, at most."""
        moves = np.abs(planar.warp(fit.homography, self.shape.corners) - start.corners).max(1)
        return moves * self._lens.focal / fit.step.mean(1)


def _stretch(corners: np.ndarray, expected: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The most (n,) by which a side's length is not as expected, and which of the sides at its ends is to blame."""
    runs, moves = expected[:, _NEXT] - expected, corners - expected
    first, last = (np.array([moves, moves[:, _NEXT]]) * runs.conj()).real / np.abs(runs)
    worst = np.arange(len(corners)), np.abs(last - first).argmax(1)
    return np.abs(last - first)[worst], (worst[1] + np.where(np.abs(last) > np.abs(first), 1, -1)[worst]) % 4


def _subset(covers: Covers, rows: np.ndarray) -> Covers:
    place = {row: index for index, row in enumerate(rows.tolist())}
    return [(place[row], quad) for row, quad in covers if row in place]
