"""Follows the known cards of one kind from frame to frame, and learns what they look like."""

from __future__ import annotations

import numpy as np

from card_tracker.features.cards.alignment import Aligner, Fit
from card_tracker.features.cards.catch import Catcher
from card_tracker.features.cards.face import Face, Grid
from card_tracker.features.cards.memory import Expectation, Memory, is_convex
from card_tracker.features.cards.shape import Shape
from card_tracker.features.tone import ToneCurve
from card_tracker.geometry import planar
from card_tracker.geometry.camera import Camera, lens_of
from card_tracker.geometry.shutter import row_delays
from card_tracker.tables import Features

_MOST_PASSES = 4
_SETTLED = 0.6  # texels; within this a pass is linear, and needs no second
_NEAR = 2.0  # pixels of spread within which the fine alignment needs no wide catch before it
_USUAL = 0.75  # of a card's usual quality; less, and the wide catch gets its try
_LESSON_INTERVAL = 10  # frames
_FORGETTING = 1 / 90  # per frame, of the calibration
_FINGER = 0.5  # card units that something crossing the outline is taken to reach in

Covers = list[tuple[int, np.ndarray]]


class Follower:
    def __init__(self, camera: Camera, shape: Shape, target: int) -> None:
        self.shape, self.grid, self._target = shape, Grid(shape), target
        self._camera, self._lens = camera, lens_of(camera)
        self._aligner, self._catcher = Aligner(camera, shape, self.grid), Catcher(self.grid, self._lens)
        self._samples = len(shape.points)
        self._near_cell = np.abs(shape.points[:, None] - self.grid.centres) < _FINGER

    def follow(
        self,
        image: np.ndarray,
        stamp: float,
        tone: ToneCurve,
        cards: list[Memory],
        expected: Expectation,
        covers: Covers,
    ) -> Features:
        """Constraints for each of the cards that is seen. Those cards' memories are brought up to date."""
        usual = np.array([card.quality for card in cards])
        unsure = [row for row, card in enumerate(cards) if card.view is not None and expected.spread[row] > _NEAR]
        first, _ = self._catch(image, stamp, tone, cards, expected, unsure)
        fit = self._settle(image, tone, cards, first, covers)
        quality, seen, familiar = self._judge(cards, fit)

        # A poor fit gets a second try, from whichever start the first did not use.
        poor = [
            row for row in np.flatnonzero(~seen | (quality < _USUAL * usual)).tolist() if cards[row].view is not None
        ]
        if poor:
            second, caught = self._catch(
                image, stamp, tone, cards, expected, [row for row in poor if row not in unsure]
            )
            rows = np.array(
                [row for row in poor if row in caught or (first.corners[row] != expected.corners[row]).any()], int
            )
            if len(rows):
                again = self._settle(
                    image, tone, [cards[row] for row in rows], second.take(rows), _subset(covers, rows)
                )
                new_quality, new_seen, _ = self._judge([cards[row] for row in rows], again)
                better = new_seen & (~seen[rows] | (new_quality > quality[rows]))
                fit.put(rows[better], again, better)
                quality, seen, familiar = self._judge(cards, fit)

        corners = planar.warp(fit.homography, self.shape.corners)
        seen &= is_convex(corners)
        self._remember(stamp, cards, fit, corners, quality, seen, familiar)
        features = self._features(stamp, cards, fit, expected.tracked)
        return features if seen.all() else features.take(seen)

    def _catch(
        self,
        image: np.ndarray,
        stamp: float,
        tone: ToneCurve,
        cards: list[Memory],
        expected: Expectation,
        rows: list[int],
    ) -> tuple[Expectation, list[int]]:
        """The expectation, corrected for those of `rows` that the wide catch finds."""
        if not rows:
            return expected, []
        result, caught = expected.take(np.arange(len(cards))), []
        for row in rows:
            card, corners = cards[row], expected.corners[row]
            radius = np.abs(corners - corners.mean()).mean() / abs(self.shape.half) * self._lens.focal
            reach = 0.4 + 4 * expected.spread[row] / radius
            assert card.view is not None
            found = self._catcher.catch(
                image, tone.gamma, card.view, self.shape.homography(corners), reach, reach > 1.2
            )
            if found is not None and is_convex(moved := planar.warp(found, self.shape.corners)):
                result.corners[row] = moved
                result.rates[row] += (moved - corners) / (stamp - card.stamp)
                caught.append(row)
        return result, caught

    def _settle(
        self, image: np.ndarray, tone: ToneCurve, cards: list[Memory], start: Expectation, covers: Covers
    ) -> Fit:
        """Repeat the alignment for each card until it hardly moves."""
        windows = self._aligner.windows(image, tone.light, cards, start)
        fit = self._aligner.align(windows, cards, start, self.shape.homography(start.corners), covers)
        for _ in range(_MOST_PASSES - 1):
            rows = np.flatnonzero(fit.moved > _SETTLED)
            if len(rows) == len(cards):
                fit = self._aligner.align(windows, cards, start, fit.homography, covers)
            elif len(rows):
                chosen = [windows[row] for row in rows], [cards[row] for row in rows]
                fit.put(
                    rows, self._aligner.align(*chosen, start.take(rows), fit.homography[rows], _subset(covers, rows))
                )
            else:
                break
        return fit

    def _judge(self, cards: list[Memory], fit: Fit) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each fit's quality, whether it is the card, and which samples have the card's own colour inside them."""
        samples = self._samples
        border = np.array([fit.inside[row] if card.border is None else card.border for row, card in enumerate(cards)])
        ratio = np.where(fit.agrees[:, :samples], fit.inside[..., 0] / border[..., 0].clip(1e-4), np.inf)
        middle = np.sort(ratio)[np.arange(len(cards)), fit.agrees[:, :samples].sum(1) // 2]
        gain = np.where(np.isfinite(middle), middle, 1.0).clip(1e-3)[:, None, None]
        unlike = (fit.inside / gain - border) ** 2 @ np.array([1.0, 25.0, 25.0])
        familiar = unlike < (0.25 * border[..., 0] + 0.15 * border[..., 0].mean(1, keepdims=True)) ** 2

        edges_seen, edges_due = (fit.agrees[:, :samples] & familiar).sum(1), fit.visible[:, :samples].sum(1)
        cells_seen, cells_due = fit.agrees[:, samples::2].sum(1), fit.visible[:, samples::2].sum(1)
        outline, face = edges_seen / np.maximum(edges_due, 1), cells_seen / np.maximum(cells_due, 1)
        quality = (edges_seen + 4 * cells_seen) / np.maximum(edges_due + 4 * cells_due, 1)
        by_print = (face >= 0.35) & (cells_seen >= 4) & (outline >= 0.2)
        by_outline = (outline >= np.where(cells_due >= 6, 0.6, 0.45)) & (edges_due >= samples / 2)
        return quality, (by_print | by_outline) & (edges_due >= samples / 4) & (fit.moved < 3 * _SETTLED), familiar

    def _remember(
        self, stamp: float, cards: list[Memory], fit: Fit, corners: np.ndarray, quality: np.ndarray, seen: np.ndarray,
        familiar: np.ndarray,
    ) -> None:  # fmt: skip
        samples = self._samples
        normal = fit.normal
        certainty = normal[:, 8:, 8:] - normal[:, 8:, :8] @ np.linalg.solve(normal[:, :8, :8], normal[:, :8, 8:])
        sides = fit.weight[:, :samples] @ self.shape.on_side
        for row in np.flatnonzero(seen).tolist():
            card, agrees = cards[row], fit.agrees[row, :samples]
            card.stamp, card.corners, card.view, card.age = stamp, corners[row], fit.view[row], card.age + 1
            card.quality += (quality[row] - card.quality) / min(card.age, 4)
            if card.age > 1:  # the first view's blur and rim are guesses
                card.calibration, card.certainty = fit.calibration[row], card.forget(certainty[row], _FORGETTING)
            card.sides += (sides[row] - card.sides) / min(card.age, 30)
            if card.border is None:
                card.border = fit.inside[row]
            else:
                card.border = card.border + 0.25 * agrees[:, None] * (fit.inside[row] - card.border)
            if card.age < 6 or card.age % 3 == 0:
                _learn_blur(card, fit.excess[row, agrees], fit.speed[row, agrees], fit.step[row, agrees])
            smear = complex(fit.smear[row])
            if card.face is None:
                card.face = Face(self.grid, card.view, smear) if card.age > 1 else None
            elif (card.age + row) % _LESSON_INTERVAL == 0 or card.face.is_blurrier_than(smear):
                covered = ~fit.visible[row, :samples] | ~(agrees | familiar[row])
                clear = covered.astype(int) @ self._near_cell < 2
                card.face.learn(card.view, smear, fit.agrees[row, samples::2], clear)

    def _features(self, stamp: float, cards: list[Memory], fit: Fit, tracked: np.ndarray) -> Features:
        shape = self.shape
        start = np.zeros((len(cards), 4, 4))
        if not tracked.all():
            start[~tracked] = shape.pose(fit.homography[~tracked])
        labels = np.array([(card.key, card.lock, self._target) for card in cards], np.uint32).T
        return Features(
            stamp,
            *labels,
            start=start,
            point=planar.homogeneous(fit.point * shape.unit, 0.0),
            line=fit.line,
            weight=np.sqrt(fit.weight),
            delay=row_delays(self._camera, fit.ray),
            shared=(fit.design @ self._shared_nudges(cards, fit)).astype(np.float32),
        )

    def _shared_nudges(self, cards: list[Memory], fit: Fit) -> np.ndarray:
        """What does not average out (n, 8, 9): each side may be displaced or turned, and all may be grown together."""
        shape = self.shape
        step, rim = fit.step @ shape.on_side, fit.rim @ shape.on_side
        seen = np.array([card.sides for card in cards])
        sigma = np.sqrt((0.015 * step) ** 2 + (0.05 * rim) ** 2 + 0.02 / (seen + 0.01))
        nudges = np.empty((len(cards), 8, 9))
        nudges[..., :4] = shape.side_moves[:, :4] * sigma[:, None]
        nudges[..., 4:8] = shape.side_moves[:, 4:] * sigma[:, None]
        nudges[..., 8] = 0.03 * step @ shape.side_moves[:, :4].T
        return nudges / fit.scale[:, None, None]


def _subset(covers: Covers, rows: np.ndarray) -> Covers:
    place = {row: index for index, row in enumerate(rows.tolist())}
    return [(place[row], quad) for row, quad in covers if row in place]


def _learn_blur(card: Memory, excess: np.ndarray, speed: np.ndarray, step: np.ndarray) -> None:
    """Share the edges' unexpected blur between focus and exposure, by how it goes with their speed."""
    if len(excess) < 8:
        return
    variance = step * step
    terms = np.array([card.sharpness / variance, card.exposure * speed * speed / (12 * variance)])
    normal = terms @ terms.T + 0.1 * len(excess) * np.eye(2)
    focus, exposure = np.exp(np.linalg.solve(normal, terms @ np.clip(excess / variance, -1, 1))).tolist()
    card.sharpness = min(max(card.sharpness * focus, 0.4), 36.0)
    card.exposure = min(max(card.exposure * exposure, 0.001**2), 0.05**2)
