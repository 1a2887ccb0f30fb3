"""Follows the known cards of one kind from frame to frame, and learns what they look like."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from card_tracker.features.cards import bias
from card_tracker.features.cards.alignment import Aligner, Covers, Fit
from card_tracker.features.cards.catch import Catcher
from card_tracker.features.cards.face import Face, Grid
from card_tracker.features.cards.memory import Expectation, Memory
from card_tracker.features.cards.shape import Shape
from card_tracker.geometry import planar
from card_tracker.geometry.camera import Camera, lens_of
from card_tracker.geometry.shutter import row_delays
from card_tracker.native import compiled
from card_tracker.tables import Features

_MOST_PASSES = 5
_SETTLED = 0.15  # texels or blurs; a pass errs by a tenth of its move, so a larger move needs another
_FEW = 4  # cards; with more, or in violent motion, a pass is saved for up to 0.05 px more noise
_ROUGHLY_SETTLED = 0.5
_UNSETTLED = 1.5  # a fit that still moves this much has found nothing
_NEAR = 2.0  # pixels of spread within which the fine alignment needs no wide catch before it
_LEAST_REACH, _REACH = 0.25, 3.0  # card units, and spreads, within which the wide catch looks
_TURNING = 1.0  # card units of reach beyond which it also tries turns
_USUAL = 0.82  # of a card's usual quality; less, and it gets another try
_LESSON_INTERVAL = 10  # frames
_FIRST_AUDITS = (1, 3, 5)  # ages; the first two need no second opinion
_AUDIT_INTERVAL = 7  # frames
_AUDIT_BLUR = 1.6  # times the edges' own, so that an audit sees past the nearest minimum
_MOST_AUDITED_SMEAR = 4.0  # texels; a blurrier outline is no judge of the print
_LEAST_GAIN = 0.04  # share of the outline
_FIRST_DOUBT = 4.0  # times its stated sigma, for the outline of a card whose motion and rim are not yet known
_COLOUR_WEIGHTS = np.array([1.0, 6.0, 6.0])  # luminance changes with shade and glare, and hue does not
_MOST_UNLIKE = 0.08  # squared change of colour, over the squared colour, that shade and glare explain
_JUMP = 1.2  # blurs
_SMEAR_ERROR = 0.05  # the same, for blur by motion
_LEAST_SIDE = 0.3  # share of a side that must be seen, or the outline may be the wrong one
_BORDER_RATE = 0.15  # per frame, at which the colour inside the outline is learned
_STRANGE_SLOWING = 4.0  # times, where that colour is not the card's
_MOST_EXCESS = 0.6  # share of a sample's variance of blur that it can show to be wrong
_BLUR_DAMPING = 0.1  # against the samples' total weight of 1, so that what they do not show stays as it is
_FLAT_SPAN, _BOW = 0.55, 0.004  # rays of diagonal beyond which card and lens bend its sides, and by what share
_TONE_DOUBT = 0.2  # pixels per unit of learned tone error: a large one is a sign of something else amiss
_FINGER = 0.5  # card units that something crossing the outline is taken to reach in
_DISCORD_ERROR = 0.9  # times the usual gap between outline and print
_DISCORD_MEMORY = 8  # lessons in blur
_SIDE_ERROR = 0.01  # blurs by which a side is displaced or turned in ways that no term of the bias describes


class Follower:
    def __init__(self, camera: Camera, shape: Shape, target: int, gamma: float) -> None:
        self.shape, self.grid, self._target = shape, Grid(shape), target
        self._camera, self._lens = camera, lens_of(camera)
        self._aligner, self._catcher = Aligner(camera, shape, self.grid, gamma), Catcher(self.grid, self._lens, gamma)
        self._samples = len(shape.points)
        self._near_cell = np.abs(shape.points[:, None] - self.grid.centres) < _FINGER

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
            image, cards, start, covers, np.array([0.0 if card.printed else 0.015 for card in cards]) * unsure
        )
        quality, seen, familiar = self._judge(cards, fit)

        # A poor fit gets more tries: from whichever start the first did not use, then by a long reach for the outline.
        usual = np.array([_USUAL * card.quality for card in cards])
        for reach in (0.015, 0.05):
            rows = everyone[(~seen | (quality < usual)) & (usual > 0)]
            if not len(rows):
                break
            if reach < 0.05:
                start = self._catch(image, stamp, cards, expected, rows[~unsure[rows]])[0] if not caught else expected
            chosen = [cards[row] for row in rows]
            again = self._settle(image, chosen, start.take(rows), _subset(covers, rows), np.full(len(rows), reach))
            new_quality, new_seen, _ = self._judge(chosen, again)
            better = new_seen & (~seen[rows] | (new_quality > quality[rows] + 0.03))
            if better.any():
                fit.put(rows[better], again, better)
                quality, seen, familiar = self._judge(cards, fit)

        self._audit(image, cards, fit, start, covers, seen, expected.tracked)
        corners = planar.warp(fit.homography, self.shape.corners)
        seen &= planar.is_convex(corners)
        travel = np.abs(corners - np.array([card.corners for card in cards])).mean(1) * self._lens.focal
        biases, doubt = bias.revise([card.bias for card in cards], fit.bias, fit.information, travel)
        sides = (fit.agrees | ~fit.visible)[:, : self._samples] @ self.shape.on_side
        doubtful = (sides.min(1) < _LEAST_SIDE).tolist()
        for row in everyone[seen].tolist():
            card = cards[row]
            card.doubts = card.doubts + 1 if doubtful[row] else 0
            card.stamp, card.corners, card.view, card.age = stamp, corners[row], fit.view[row], card.age + 1
            card.quality += (quality[row] - card.quality) / min(card.age, 3 if quality[row] > card.quality else 8)
            card.bias, card.printed = biases[row], np.count_nonzero(fit.agrees[row, self._samples :: 2]) >= 4
            self._learn(card, fit, row, familiar[row])
        features = self._features(stamp, cards, fit, doubt, expected)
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
        haste = np.minimum(_SETTLED * start.spread / _NEAR * 2, _UNSETTLED / 2)
        settled = np.maximum(
            np.where(start.spread > _NEAR, haste, 0), min(_SETTLED * max(crowd, 1.0), _ROUGHLY_SETTLED)
        )
        widen = reach * np.abs(start.corners[:, 0] - start.corners[:, 2]) * self._lens.focal / abs(self.shape.half)
        windows = aligner.windows(image, cards, start, widen)
        fit = aligner.align(windows, cards, start, self.shape.homography(start.corners), covers, widen)
        for _ in range(_MOST_PASSES - 1):
            rows = np.flatnonzero((fit.moved > settled) | fit.widened)
            widen = widen * 0.3
            if len(rows) == len(cards):
                fit = aligner.align(windows, cards, start, fit.homography, covers, widen)
            elif len(rows):
                chosen = [windows[row] for row in rows], [cards[row] for row in rows], start.take(rows)
                fit.put(rows, aligner.align(*chosen, fit.homography[rows], _subset(covers, rows), widen[rows]))
            else:
                break
        return fit

    def _audit(
        self,
        image: np.ndarray,
        cards: list[Memory],
        fit: Fit,
        start: Expectation,
        covers: Covers,
        seen: np.ndarray,
        tracked: np.ndarray,
    ) -> None:
        """Where the outline keeps disagreeing, see whether it fits better once it is freed from the print."""
        samples = self._samples
        due = [card.age in _FIRST_AUDITS or card.age % _AUDIT_INTERVAL == 0 < card.age for card in cards]
        if not any(due):
            return
        seen = seen & (np.abs(fit.smear) < _MOST_AUDITED_SMEAR)
        rows = np.flatnonzero(due & seen & ((fit.visible & ~fit.agrees)[:, :samples].sum(1) > _LEAST_GAIN * samples))
        if not len(rows):
            return
        freed = [replace(cards[row], bias=bias.freed(cards[row].bias)) for row in rows]
        start = replace(start.take(rows), corners=planar.warp(fit.homography[rows], self.shape.corners))
        reach = _AUDIT_BLUR * fit.step[rows].min(1) / (2 * fit.scale[rows])
        again = self._settle(image, freed, start, _subset(covers, rows), reach)
        # A stripe's edge, or a line of the background, has another colour inside it than the outline has.
        counted = again.agrees[:, :samples] & (self._judge(freed, again)[2] | fit.agrees[rows, :samples])
        gains = counted.mean(1) - fit.agrees[rows, :samples].mean(1)
        moves = (
            planar.warp(np.linalg.inv(fit.homography[rows]) @ again.homography, self.shape.corners) - self.shape.corners
        )
        moves *= (again.scale / again.step.mean(1))[:, None]
        for index, row in enumerate(rows.tolist()):
            card, move = cards[row], moves[index] * (gains[index] > _LEAST_GAIN)
            # The background slides past, so only a true correction is the same twice.
            jump, repeated = np.abs(move).max(), np.abs(move - card.correction).max() < _JUMP / 2
            card.correction = move
            if jump > _JUMP / 2 and (repeated or card.age <= _FIRST_AUDITS[1]):
                fit.put(rows[index : index + 1], again, slice(index, index + 1))
                card.bias = freed[index].bias
                if jump > _JUMP:  # the filter must not take a correction for a motion
                    card.lock, tracked[row] = card.lock + 1, False

    def _judge(self, cards: list[Memory], fit: Fit) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each fit's quality, whether it is the card, and which samples have the card's own colour inside them."""
        familiar, counts = self._tally(cards, fit)
        quality, seen = zip(*map(self._verdict, fit.moved.tolist(), counts.tolist()), strict=True)
        return np.array(quality), np.array(seen), familiar

    def _verdict(self, moved: float, counts: list[float]) -> tuple[float, bool]:
        samples, (edges_seen, edges_due, cells_seen, cells_due, worst_side) = self._samples, counts
        outline, face = edges_seen / max(edges_due, 1), cells_seen / max(cells_due, 1)
        quality = (edges_seen + 4 * cells_seen) / max(edges_due + 4 * cells_due, 1)
        by_print = (face >= 0.35) & (cells_seen >= 4) & ((outline >= 0.2) | (cells_seen >= 12))
        by_outline = (outline >= 0.55) & (worst_side >= 0.2) & (edges_due >= samples / 2)
        return quality, (by_print | by_outline) & (edges_due >= samples / 4) & (moved < _UNSETTLED)

    @compiled
    def _tally(self, cards: list[Memory], fit: Fit) -> tuple[np.ndarray, np.ndarray]:
        """Familiar samples, and per card: edges seen and due, cells seen and due, and the worst side's share."""
        samples = self._samples
        border = np.array([fit.inside[row] if card.border is None else card.border for row, card in enumerate(cards)])
        ratio = np.where(fit.agrees[:, :samples], fit.inside[..., 0] / border[..., 0].clip(1e-4), np.inf)
        middle = np.sort(ratio)[np.arange(len(cards)), fit.agrees[:, :samples].sum(1) // 2 - 1]
        gain = np.where(np.isfinite(middle), middle, 1.0).clip(1e-3)[:, None, None]
        unlike = (fit.inside / gain - border) ** 2 @ _COLOUR_WEIGHTS
        own = border * border @ _COLOUR_WEIGHTS
        familiar = unlike < _MOST_UNLIKE * (own + np.maximum(own, fit.outside**2).mean(1, keepdims=True) / 2)

        edges_seen, edges_due = (fit.agrees[:, :samples] & familiar).sum(1), fit.visible[:, :samples].sum(1)
        cells_seen, cells_due = fit.agrees[:, samples::2].sum(1), fit.visible[:, samples::2].sum(1)
        sides = (fit.agrees[:, :samples] & familiar | ~fit.visible[:, :samples]) @ self.shape.on_side
        return familiar, np.column_stack([edges_seen, edges_due, cells_seen, cells_due, sides.min(1)])

    def _learn(self, card: Memory, fit: Fit, row: int, familiar: np.ndarray) -> None:
        samples = self._samples
        agrees, smear = fit.agrees[row, :samples], complex(fit.smear[row])
        if card.border is None:
            card.border = fit.inside[row]
        else:
            card.border, card.strange, card.matching = self._remembered(card, fit, row, familiar)
        if card.age < 6 or card.age % 3 == 0:
            _learn_blur(card, fit, row)
            seen = planar.homogeneous(planar.warp(fit.homography[row], self.shape.points))
            misses = ((seen * fit.line[row, :samples]).sum(1) * agrees) @ self.shape.on_side
            card.discord += (
                misses @ misses / 4 + (_TONE_DOUBT * fit.bias[row, -1]) ** 2 - card.discord
            ) / _DISCORD_MEMORY
        if card.face is None:
            card.face = Face(self.grid, fit.view[row], smear)
            card.printed, card.bias = card.face.has_print, bias.anchored(fit.information[row, :8, :8] / _FIRST_DOUBT**2)
        elif card.age == 2:
            card.face.smear, card.examined_smear = smear, abs(smear)  # only now is the motion known
        elif (card.age + row) % _LESSON_INTERVAL == 0 or card.face.is_blurrier_than(smear):
            covered = ~fit.visible[row, :samples] | ~(agrees | familiar)
            card.face.learn(
                fit.view[row], smear, fit.agrees[row, samples::2], covered.astype(int) @ self._near_cell < 2
            )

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

    def _features(
        self, stamp: float, cards: list[Memory], fit: Fit, doubt: np.ndarray, expected: Expectation
    ) -> Features:
        shape, tracked = self.shape, expected.tracked
        start = np.zeros((len(cards), 4, 4))
        if not tracked.all():
            start[~tracked] = shape.pose(fit.homography[~tracked])
        labels = np.array([(card.key, card.lock, self._target) for card in cards], np.uint32).T
        return Features(
            stamp,
            labels[0],
            labels[1],
            labels[2],
            start=start,
            point=planar.homogeneous(fit.point * shape.unit, 0.0),
            line=fit.line,
            weight=np.sqrt(fit.weight),
            delay=row_delays(self._camera, fit.ray),
            shared=self._shared_errors(cards, fit, doubt, expected.bend),
        )

    @compiled
    def _shared_errors(self, cards: list[Memory], fit: Fit, doubt: np.ndarray, bend: np.ndarray) -> np.ndarray:
        """How far one sigma of each error that does not average out moves each constraint."""
        shape = self.shape
        step, sharpness = fit.step @ shape.on_side, np.array([[card.sharpness] for card in cards])
        smear = (_SMEAR_ERROR * np.maximum(step - np.sqrt(sharpness), 0)) ** 2
        discord = _DISCORD_ERROR**2 * np.array([[card.discord] for card in cards])
        sides = np.sqrt(_SIDE_ERROR**2 * sharpness + smear + discord + (bend[:, None] / 4) ** 2) / fit.scale[:, None]
        moves = shape.side_moves * np.concatenate([sides, sides], axis=1)[:, None]
        return (fit.design @ np.linalg.cholesky(doubt + moves @ moves.swapaxes(1, 2))).astype(np.float32)


def _subset(covers: Covers, rows: np.ndarray) -> Covers:
    place = {row: index for index, row in enumerate(rows.tolist())}
    return [(place[row], quad) for row, quad in covers if row in place]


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
    card.sharpness = min(max(card.sharpness * focus, 0.45), 36.0)
    card.exposure = min(max(card.exposure * exposure, 0.001**2), 0.05**2)
