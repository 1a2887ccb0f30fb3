"""Follows the known cards of one kind from frame to frame."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from card_tracker.features.cards import bias
from card_tracker.features.cards.alignment import Aligner, Covers, Fit
from card_tracker.features.cards.catch import Catcher
from card_tracker.features.cards.face import Grid
from card_tracker.features.cards.learning import Learner
from card_tracker.features.cards.measurement import Measurer
from card_tracker.features.cards.memory import Expectation, Memory
from card_tracker.features.cards.shape import SAMPLES, Shape
from card_tracker.features.cards.stray import SideFinder
from card_tracker.features.cards.verdict import Judge, Verdict
from card_tracker.geometry import planar
from card_tracker.geometry.camera import Camera, lens_of
from card_tracker.geometry.planar import NEXT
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
_WHOLE = 0.93  # of a card's usual quality; less, and a side may have slipped
_USUAL = 0.82  # of a card's usual quality; less, and it gets another try
_SHARPEST = 0.7  # square pixels of blur in a well-focused image
_JUMP = 1.2  # blurs by which a new card's side may move, before it is taken to have slid
_LEAP = 0.6  # pixels, beyond its spread, by which a followed card's shape may change unasked
_LEAST_SIDE = 0.4  # share of a side that must be seen, or it is looked for further off
_BLURRED = 0.05  # card units of blur, from which a side merges with a stripe beside it
_HASTY, _LEAST_USUAL = 8.0, 0.6  # pixels of spread, and the share of its usual quality that a card then needs
_FLAT_SPAN, _BOW = 0.55, 0.004  # rays of diagonal beyond which card and lens bend its sides, and by what share


@dataclass(eq=False)
class _Frame:
    """An image, and some cards to be followed in it."""

    image: np.ndarray
    stamp: float
    cards: list[Memory]
    covers: Covers
    usual: np.ndarray  # quality of each
    is_hasty: np.ndarray

    def take(self, rows: np.ndarray, **as_if: Any) -> _Frame:
        """Some of the cards, as if their memories held other values."""
        place = {row: index for index, row in enumerate(rows.tolist())}
        cards = [replace(self.cards[row], **as_if) if as_if else self.cards[row] for row in place]
        covers = [(place[row], quad) for row, quad in self.covers if row in place]
        return _Frame(self.image, self.stamp, cards, covers, self.usual[rows], self.is_hasty[rows])


class Follower:
    def __init__(self, camera: Camera, shape: Shape, gamma: float) -> None:
        self.shape, self._lens, grid = shape, lens_of(camera), Grid(shape)
        self._aligner, self._catcher = Aligner(camera, shape, grid, gamma), Catcher(grid, self._lens, gamma)
        self._verdict, self._sides = Judge(shape).judge, SideFinder(shape, self._lens, gamma)
        self._learner, self._measurer = Learner(shape, grid), Measurer(camera, shape)

    def follow(
        self, image: np.ndarray, stamp: float, cards: list[Memory], expected: Expectation, covers: Covers
    ) -> Features:
        """Constraints for each of the cards that is seen. Those cards' memories are brought up to date."""
        span = np.abs(expected.corners[:, 0] - expected.corners[:, 2])
        expected.bend += _BOW * self._lens.focal * np.maximum(span - _FLAT_SPAN, 0)
        usual = np.array([card.quality for card in cards])
        fit, verdict = self._best_fit(_Frame(image, stamp, cards, covers, usual, expected.spread > _HASTY), expected)

        corners = planar.warp(fit.homography, self.shape.corners)
        seen = verdict.seen & planar.is_convex(corners)
        travel = np.abs(corners - np.array([card.corners for card in cards])).mean(1) * self._lens.focal
        biases, doubt = bias.revise([card.bias for card in cards], fit.bias, fit.information, travel)
        for row in np.flatnonzero(seen).tolist():
            card = cards[row]
            card.stamp, card.corners, card.bias, card.age = stamp, corners[row], biases[row], card.age + 1
            card.travel += travel[row]
            self._learner.learn(card, fit, row, float(verdict.quality[row]), verdict.familiar[row])
        features = self._measurer.features(stamp, cards, fit, doubt, expected)
        return features if seen.all() else features.take(seen)

    def _best_fit(self, frame: _Frame, expected: Expectation) -> tuple[Fit, Verdict]:
        """One fit for every card, and then others for those that it did not do justice to."""
        unsure = (expected.spread > _NEAR) & np.array([card.view is not None for card in frame.cards])
        start, caught = self._catch(frame, expected, np.flatnonzero(unsure))
        fit = self._settle(frame, start, np.array([0.0 if card.printed else _WIDE for card in frame.cards]) * unsure)
        self._hold_new(frame, fit, start)
        self._hold_shape(frame, fit, start)
        verdict = self._judge(frame, fit)
        if new := [row for row, card in enumerate(frame.cards) if not card.age and not verdict.seen[row]]:
            verdict = self._try(frame, fit, verdict, np.array(new), start, 0.0, is_rigid=True)
        if verdict.seen.all() and (verdict.quality >= _WHOLE * frame.usual).all():
            return fit, verdict
        if unsure.any():
            verdict = self._fetch_sides(frame, fit, verdict, np.flatnonzero(unsure), start)
        for reach in (_WIDE, _WIDEST):  # from whichever start the first try did not use, then far out for the outline
            rows = np.flatnonzero((~verdict.seen | (verdict.quality < _USUAL * frame.usual)) & (frame.usual > 0))
            if not len(rows):
                break
            if reach == _WIDE:
                start = expected if caught else self._catch(frame, expected, rows[~unsure[rows]])[0]
            verdict = self._try(frame, fit, verdict, rows, start, reach)
        return fit, verdict

    def _judge(self, frame: _Frame, fit: Fit) -> Verdict:
        """In violent motion a far poorer fit than usual has slid, and would set the filter running."""
        return self._verdict(frame.cards, fit, _LEAST_USUAL * frame.usual * frame.is_hasty)

    def _try(
        self,
        frame: _Frame,
        fit: Fit,
        verdict: Verdict,
        rows: np.ndarray,
        start: Expectation,
        reach: float,
        **as_if: Any,
    ) -> Verdict:
        """Fit some rows again, and keep each result that is better."""
        again = self._settle(frame.take(rows, **as_if), start.take(rows), np.full(len(rows), reach))
        quality, seen, _ = self._judge(frame.take(rows), again)
        better = seen & (~verdict.seen[rows] | (quality > verdict.quality[rows] + _BETTER))
        if not better.any():
            return verdict
        fit.put(rows[better], again, better)
        return self._judge(frame, fit)

    def _fetch_sides(self, frame: _Frame, fit: Fit, verdict: Verdict, rows: np.ndarray, start: Expectation) -> Verdict:
        """Try again where a side is unseen, and the card's colours end somewhere else."""
        moves = {}
        shares = (fit.agrees[:, :SAMPLES] & verdict.familiar | ~fit.visible[:, :SAMPLES]) @ self.shape.on_side
        blurs = fit.step @ self.shape.on_side / fit.scale[:, None]
        is_stray = (shares < _LEAST_SIDE) & (blurs < _BLURRED)
        for row in rows[is_stray[rows].any(1)].tolist():
            border, sides = frame.cards[row].border, np.flatnonzero(is_stray[row])
            corners = None if border is None else self._sides.moved(frame.image, fit.homography[row], border, sides)
            if corners is not None:
                moves[row] = corners
        if not moves:
            return verdict
        rows, start = np.array(list(moves)), replace(start, corners=start.corners.copy())
        start.corners[rows] = list(moves.values())
        return self._try(frame, fit, verdict, rows, start, _WIDE, strange=np.zeros(SAMPLES, bool))

    def _catch(self, frame: _Frame, expected: Expectation, rows: np.ndarray) -> tuple[Expectation, bool]:
        """The expectation, corrected for those of `rows` that the wide catch finds, and whether it found any."""
        if not len(rows):
            return expected, False
        result, caught = expected.take(np.arange(len(frame.cards))), False
        for row in rows.tolist():
            card, corners = frame.cards[row], expected.corners[row]
            radius = np.abs(corners - corners.mean()).mean() / abs(self.shape.half) * self._lens.focal
            reach = _LEAST_REACH + _REACH * expected.spread[row] / radius
            assert card.view is not None
            found = self._catcher.catch(frame.image, card.view, self.shape.homography(corners), reach, reach > _TURNING)
            if found is not None and planar.is_convex(moved := planar.warp(found, self.shape.corners)):
                result.corners[row], caught = moved, True
                result.rates[row] += (moved - corners) / (frame.stamp - card.stamp)
        return result, caught

    def _settle(self, frame: _Frame, start: Expectation, reach: np.ndarray) -> Fit:
        """Repeat each card's alignment until it hardly moves. The first pass blurs edges to `reach` card units."""
        cards, covers, aligner, crowd = frame.cards, frame.covers, self._aligner, len(frame.cards) / _FEW
        least = min(_SETTLED * max(crowd, 1.0), _SETTLED_IN_CROWD)
        settled = [
            max(least, min(2 * _SETTLED * spread / _NEAR, _SETTLED_IN_HASTE)) if spread > _NEAR else least
            for spread in start.spread.tolist()
        ]
        widen = reach
        if reach.any():
            widen = reach * np.abs(start.corners[:, 0] - start.corners[:, 2]) * self._lens.focal / abs(self.shape.half)
        windows = aligner.windows(frame.image, cards, start, widen)
        fit = aligner.align(windows, cards, start, self.shape.homography(start.corners), covers, widen)
        for _ in range(_MOST_PASSES - 1):
            rows = np.flatnonzero((fit.moved > settled) | fit.widened)
            widen = widen * _NARROWING
            if len(rows) == len(cards):
                fit = aligner.align(windows, cards, start, fit.homography, covers, widen)
            elif len(rows):
                part = frame.take(rows)
                chosen = [windows[row] for row in rows], part.cards, start.take(rows)
                fit.put(rows, aligner.align(*chosen, fit.homography[rows], part.covers, widen[rows]))
            else:
                break
        return fit

    def _hold_new(self, frame: _Frame, fit: Fit, start: Expectation) -> None:
        """Expecting blur merges a thin strip with the stripe beside it. If a new card's side slid, expect none."""
        if all(card.age for card in frame.cards):
            return
        slid = self._slid(fit, start)
        rows = np.flatnonzero((slid > _JUMP) & [not card.age for card in frame.cards])
        if len(rows):
            still = replace(start.take(rows), rates=0 * start.rates[rows])
            again = self._settle(frame.take(rows, sharpness=_SHARPEST), still, np.zeros(len(rows)))
            held = self._slid(again, still) < _JUMP
            fit.put(rows[held], again, held)

    def _hold_shape(self, frame: _Frame, fit: Fit, start: Expectation) -> None:
        """A side that jumps by itself may have taken to a line behind the card. Believe it if the rest says the same.

        Its samples all err alike, so within one fit they would outvote the print.
        """
        if min(start.spread.tolist()) >= _NEAR:
            return
        corners = planar.warp(fit.homography, self.shape.corners)
        moves = corners - start.corners
        if np.abs(moves[:, NEXT] - moves).max() * self._lens.focal < _LEAP:
            return
        stretch, sides = _stretch(corners, start.corners)
        stretch *= self._lens.focal
        rows = np.flatnonzero((stretch > _LEAP + start.spread) & (start.spread < _NEAR))
        if len(rows):
            wary = frame.take(rows)
            wary.cards = [
                replace(card, strange=card.strange | (self.shape.side == side))
                for card, side in zip(wary.cards, sides[rows], strict=True)
            ]
            again = self._settle(wary, start.take(rows), np.zeros(len(rows)))
            left = _stretch(planar.warp(again.homography, self.shape.corners), start.corners[rows])[0]
            held = left * self._lens.focal < stretch[rows] / 2
            fit.put(rows[held], again, held)

    def _slid(self, fit: Fit, start: Expectation) -> np.ndarray:
        """The blurs by which each fit moved its corners, at most."""
        moves = np.abs(planar.warp(fit.homography, self.shape.corners) - start.corners).max(1)
        return moves * self._lens.focal / fit.step.mean(1)


def _stretch(corners: np.ndarray, expected: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The most (n,) by which a side's length is not as expected, and which of the sides at its ends is to blame."""
    runs, moves = expected[:, NEXT] - expected, corners - expected
    first, last = (np.array([moves, moves[:, NEXT]]) * runs.conj()).real / np.abs(runs)
    worst = np.arange(len(corners)), np.abs(last - first).argmax(1)
    return np.abs(last - first)[worst], (worst[1] + np.where(np.abs(last) > np.abs(first), 1, -1)[worst]) % 4
