"""Weighs an outline's cues into the log odds that it is a card.

The weights are rounded from a logistic fit to real and simulated cards, against card-free photos, simulated rooms and
cards of the wrong shape. Zero is set above the best of those, since a false card is followed for ever.
"""

from __future__ import annotations

import numpy as np

from card_tracker.features.cards.evidence import Border, Details

_PERFECT = 1.0  # a large, facing outline with a perfect border and no other evidence
_LARGE, _PER_SIZE = 200.0, 6.0  # pixels of diagonal, and per e-fold below that: rooms are full of small shapes
_FACING, _PER_TILT = 0.8, 20.0  # cosine, and per unit below that: enough tilt explains any proportions
_PER_MISFIT = 1.2  # per sigma
_WRONG_SHAPE, _PER_WRONG_SHAPE = 2.5, 5.0  # sigmas, and per sigma more, so that no other cue can make up for it
_PER_SUPPORT, _PER_SOLID, _PER_REVERSAL = 10.0, 2.0, 25.0  # per share that is lacking, or reversed
_PER_LINE = 5.0  # per share that is only a line
_PER_ROUNDNESS = 1.5  # per unit of the corners' own log odds, which are cautious
_NO_RADIUS = 3.0  # makes up for the evidence that a card with sharp corners cannot give
_PER_RUNNING_ON = 1.6  # per end of a side
_STRIPE, _STRIPE_CONTRAST = 8.0, (0.25, 0.65)  # from which a stripe begins to count, and counts in full
_SMUDGE, _SHARP_STRIPE = 0.6, 0.02  # a stripe's weight on a face with no fine detail, and the share that restores it
_PRINT, _ENOUGH_PRINT = 3.0, 0.08  # and the share of the face from which it counts in full


def border_odds(border: Border) -> np.ndarray:
    return (
        _PERFECT
        + _PER_SIZE * np.log(np.minimum(border.size / _LARGE, 1))
        - _PER_TILT * np.maximum(_FACING - border.facing, 0)
        - _PER_MISFIT * border.misfit
        - _PER_WRONG_SHAPE * np.maximum(border.misfit - _WRONG_SHAPE, 0)
        - _PER_SUPPORT * (1 - border.support)
        - _PER_SOLID * (1 - border.solid)
        - _PER_LINE * border.lines
        - _PER_REVERSAL * border.reversals
    )


def detail_odds(details: Details, rounded: bool) -> np.ndarray:
    stripe = np.interp(np.abs(details.stripe), _STRIPE_CONTRAST, (0, 1))
    return (
        _PER_ROUNDNESS * details.roundness
        + _NO_RADIUS * (not rounded)
        - _PER_RUNNING_ON * details.running_on
        + _STRIPE * stripe * np.interp(details.printed, (0, _SHARP_STRIPE), (_SMUDGE, 1))
        + _PRINT * np.minimum(details.printed / _ENOUGH_PRINT, 1)
    )
