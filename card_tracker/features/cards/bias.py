"""The errors of one card's measurements that persist, learned over its frames.

Thirteen numbers: the nudge from the learned print to the outline (8), the rim's colour less what is expected, over the
face's brightness (3), how much more than usual the codec blurs colour, and the relative error of the tone curve's
exponent. All but the nudge move an edge by amounts that depend on what is behind it, so they show as the background
changes along a side, or against the print over time.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from card_tracker.native import compiled

TERMS = 13
_PRIOR = np.array([0.05] * 8 + [0.25, 0.04, 0.04, 0.15, 0.1]) ** 2  # variances
# Most rims are near the face's colour, but a white one on a dark card is far off. So their prior has a heavy tail:
# this times the squared estimates is added to it.
_TAIL = np.zeros((TERMS, TERMS))
_TAIL[8:11, 8:11] = np.array([[1.2, 0, 0], [0.3, 1.2, 0], [0.3, 0, 1.2]]) ** 2
_FORGETTING = 1 / 120  # per frame
_NEW_BACKGROUND = 60.0  # pixels that a card moves before its edges' errors are fresh ones
_LEAST_REPEATS = 6.0


@dataclass(eq=False)
class Bias:
    """Evidence is summed over frames as if each were fresh. `repeats` counts how many in a row really err alike."""

    evidence: np.ndarray = field(default_factory=lambda: np.zeros((TERMS, TERMS)))
    pull: np.ndarray = field(default_factory=lambda: np.zeros(TERMS))  # information times mean
    prior: np.ndarray = field(default_factory=lambda: _PRIOR)
    repeats: float = 1.0


def anchored(outline: np.ndarray) -> Bias:
    """The bias of a print that was just learned at an outline which is known with this information (8, 8)."""
    bias = Bias()
    bias.evidence[:8, :8] = outline
    return bias


def recall(biases: list[Bias]) -> tuple[np.ndarray, np.ndarray]:
    """The best estimates (n, TERMS), and their information on the scale of one frame's weights."""
    information = np.array([bias.evidence + np.diag(bias.repeats / bias.prior) for bias in biases])
    return np.linalg.solve(information, np.array([bias.pull for bias in biases])[..., None])[..., 0], information


@compiled
def revise(
    biases: list[Bias], estimate: np.ndarray, joint: np.ndarray, travel: np.ndarray
) -> tuple[list[Bias], np.ndarray]:
    """Take in a fit: its estimates, its information on the card's nudge and bias, and the pixels moved since the last.

    Also returns the covariance (n, 8, 8) that what is still unknown gives to the nudge.
    """
    leverage = np.linalg.solve(joint[:, :8, :8], joint[:, :8, 8:])
    information = joint[:, 8:, 8:] - joint[:, 8:, :8] @ leverage
    repeats = np.array([bias.repeats for bias in biases])
    covariance = leverage @ np.linalg.solve(information, leverage.swapaxes(1, 2)) * repeats[:, None, None]
    evidence = (1 - _FORGETTING) * (information - np.array([np.diag(bias.repeats / bias.prior) for bias in biases]))
    pull = (1 - _FORGETTING) * (information @ estimate[..., None])[..., 0]
    repeats += 1 - repeats * np.minimum(travel / _NEW_BACKGROUND + _FORGETTING, 1 / _LEAST_REPEATS)
    priors = _PRIOR + estimate**2 @ _TAIL.T
    return [Bias(*row) for row in zip(evidence, pull, priors, repeats.tolist(), strict=True)], covariance
