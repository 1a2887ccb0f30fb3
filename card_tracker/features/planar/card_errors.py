"""The errors that a card's constraints share, and that do not average out over them or over frames."""

from __future__ import annotations

import numpy as np

from card_tracker.features.planar.card_alignment import CardFit
from card_tracker.features.planar.outline import MODEL_ERROR
from card_tracker.features.planar.rectangle import SAMPLES, Rectangle

# How far a side is displaced or turned in ways that no term of the bias describes:
_SIDE_ERROR = 0.005  # blurs
_HIDDEN_ERROR = 0.15  # blurs per share of it that does not agree, since what spoils some samples taints the others
_MOTION_ERROR = 0.04  # blurs by motion
_DISCORD_ERROR = 0.4  # times the usual gap between outline and template


def shared_errors(
    rectangle: Rectangle, fit: CardFit, doubt: np.ndarray, sharpness: np.ndarray, bend: np.ndarray, discord: np.ndarray
) -> np.ndarray:
    """How far one sigma of each error moves each constraint (n, m, 8).

    `doubt` (n, 8, 8) is the covariance that the unknown part of each card's bias gives to its homography.
    """
    motion = _MOTION_ERROR * np.maximum(fit.step @ rectangle.on_side - np.sqrt(sharpness), 0)
    hidden = _HIDDEN_ERROR * (~fit.agrees[:, :SAMPLES] @ rectangle.on_side)
    rim = MODEL_ERROR * (fit.rim @ rectangle.on_side) * fit.bias[:, 8:9]  # a thick, bright rim is more than a shift
    tone = MODEL_ERROR**2 * (fit.bias[:, -2:] ** 2).sum(1)  # a large bleed or tone error is a sign of something amiss
    whole = (tone + (MODEL_ERROR / 2 * bend) ** 2 + _DISCORD_ERROR**2 * discord)[:, None]
    sides = np.sqrt((_SIDE_ERROR**2 + hidden**2) * sharpness + motion**2 + rim**2 + whole) / fit.scale[:, None]
    moves = rectangle.side_moves * np.concatenate([sides, sides], axis=1)[:, None]
    return (fit.design @ np.linalg.cholesky(doubt + moves @ moves.swapaxes(1, 2))).astype(np.float32)
