"""An alignment as the estimator takes it: constraints, and the errors that they share."""

from __future__ import annotations

import numpy as np

from card_tracker.features.cards.alignment import Fit
from card_tracker.features.cards.memory import Expectation, Memory
from card_tracker.features.cards.shape import Shape
from card_tracker.geometry import planar
from card_tracker.geometry.camera import Camera
from card_tracker.geometry.shutter import row_delays
from card_tracker.native import compiled
from card_tracker.tables import Features

# How far a side is displaced or turned in ways that no term of the bias describes:
_SIDE_ERROR = 0.005  # blurs
_HIDDEN_ERROR = 0.15  # blurs per share of it that does not agree, since what spoils some samples taints the others
_SMEAR_ERROR = 0.04  # blurs by motion
_DISCORD_ERROR = 0.4  # times the usual gap between outline and print
_RIM_ERROR = 0.2  # rim widths per unit of the rim's learned colour, since a thick, bright rim is more than a shift
_TONE_ERROR = 0.2  # pixels per unit of learned bleed or tone error: a large one is a sign of something else amiss
_BEND_ERROR = 0.1  # of the bow that a rolling shutter gives it


class Measurer:
    def __init__(self, camera: Camera, shape: Shape) -> None:
        self._camera, self.shape = camera, shape

    def features(
        self, stamp: float, cards: list[Memory], fit: Fit, doubt: np.ndarray, expected: Expectation
    ) -> Features:
        """`doubt` (n, 8, 8) is the covariance that the unknown part of each card's bias gives to its nudge."""
        start, new = np.zeros((len(cards), 4, 4)), ~expected.tracked
        if new.any():
            start[new] = self.shape.pose(fit.homography[new])
        key, lock, target = np.array([(card.key, card.lock, card.target) for card in cards], np.uint32).T
        return Features(
            stamp,
            key,
            lock,
            target,
            start,
            point=planar.homogeneous(fit.point * self.shape.unit, 0.0),
            line=fit.line,
            weight=np.sqrt(fit.weight),
            delay=row_delays(self._camera, fit.ray),
            shared=self._shared_errors(cards, fit, doubt, expected),
        )

    @compiled
    def _shared_errors(self, cards: list[Memory], fit: Fit, doubt: np.ndarray, expected: Expectation) -> np.ndarray:
        """How far one sigma of each error that does not average out moves each constraint."""
        shape = self.shape
        step, sharpness = fit.step @ shape.on_side, np.array([[card.sharpness] for card in cards])
        smear = (_SMEAR_ERROR * np.maximum(step - np.sqrt(sharpness), 0)) ** 2
        discord = _DISCORD_ERROR**2 * np.array([[card.discord] for card in cards])
        hidden = _HIDDEN_ERROR * (~fit.agrees[:, : len(shape.side)] @ shape.on_side)
        rim = shape.rim_widths(expected.eye) @ shape.on_side * (_RIM_ERROR * fit.scale * fit.bias[:, 8])[:, None]
        tone = _TONE_ERROR * np.linalg.norm(fit.bias[:, -2:], axis=1, keepdims=True)
        whole = tone**2 + (_BEND_ERROR * expected.bend[:, None]) ** 2 + discord
        sides = np.sqrt((_SIDE_ERROR**2 + hidden**2) * sharpness + smear + rim * rim + whole) / fit.scale[:, None]
        moves = shape.side_moves * np.concatenate([sides, sides], axis=1)[:, None]
        return (fit.design @ np.linalg.cholesky(doubt + moves @ moves.swapaxes(1, 2))).astype(np.float32)
