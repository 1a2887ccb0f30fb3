"""What is learned of one tracked card: its blur, the colours along its border, its template and its bias."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from card_tracker.features.image.blur import USUAL_EXPOSURE
from card_tracker.features.planar import bias
from card_tracker.features.planar.card_alignment import CardFit
from card_tracker.features.planar.rectangle import SAMPLES
from card_tracker.features.planar.template import Template

_COLOUR_WEIGHTS = np.array([1.0, 6.0, 6.0])  # luminance changes with shade and glare, and hue does not
_MOST_UNLIKE = 0.08  # squared change of colour, over the squared colour, that shade and glare explain
_MOST_EXCESS = 0.6  # share of a sample's variance of blur that it can show to be wrong
_BLUR_DAMPING = 0.1  # against the samples' total weight of 1, so that what they do not show stays as it is
_SHARPNESS_RANGE = 0.45, 36.0  # square pixels; sampling alone blurs by the first
_EXPOSURE_RANGE = 0.001**2, 0.05**2  # square seconds


class FirstView(NamedTuple):
    """What a detector can tell of a card's appearance."""

    sharpness: float = 1.0
    hidden: np.ndarray = np.zeros(SAMPLES, bool)  # samples at which it found no edge
    is_placed_by_print: bool = False  # a reference image has put its corners there, and it may have no outline


@dataclass(frozen=True, eq=False)
class Appearance:
    sharpness: float  # variance of the optical blur, in square pixels
    foreign: np.ndarray  # (samples,) where the outline last showed something else than the card
    bias: bias.Bias
    exposure: float = USUAL_EXPOSURE**2  # squared seconds, as its motion blur shows
    frames: int = 0  # that it was learned from
    view: np.ndarray | None = None  # the last
    template: Template | None = None
    border: np.ndarray = field(default_factory=lambda: np.full((SAMPLES, 3), np.nan))  # colour inside the outline
    matching: np.ndarray | float = 0.0  # (patches,) how often each has agreed lately
    discord: float = 0.0  # mean square pixels between its sides and where its template puts them
    is_pinned: bool = False  # its template says where it is, until all of an outline shows


def familiar(border: np.ndarray, fit: CardFit) -> np.ndarray:
    """Which samples (n, s) have the card's own colour inside them, under whatever light. All do, if that is unknown."""
    agrees = fit.agrees[:, :SAMPLES]
    flare = np.abs(fit.outside).mean(1, keepdims=True) / 10 + 1e-4  # sharpening takes a dark card's border below black
    ratio = np.sort(
        np.where(agrees, (fit.inside[..., 0].clip(0) + flare) / (np.fmax(border[..., 0], 0) + flare), np.inf)
    )
    middle = ratio[np.arange(len(ratio)), agrees.sum(1) // 2 - 1]
    gain = np.where(middle < np.inf, np.maximum(middle, 1e-3), 1.0)[:, None, None]
    unlike, own = (fit.inside / gain - border) ** 2 @ _COLOUR_WEIGHTS, border * border @ _COLOUR_WEIGHTS
    return ~(unlike >= _MOST_UNLIKE * (own + np.maximum(own, fit.outside**2).mean(1, keepdims=True) / 2))


def revised_blur(sharpness: np.ndarray, exposure: np.ndarray, fit: CardFit) -> tuple[np.ndarray, np.ndarray]:
    """Share the edges' unexpected blur between focus and exposure (n, 1), by how it goes with their speed."""
    variance = fit.step**2
    weight = fit.weight[:, :SAMPLES] * fit.agrees[:, :SAMPLES] * variance
    terms = np.stack([sharpness / variance, exposure * fit.speed**2 / (12 * variance)], 1)
    weighted = terms * (weight / (weight.sum(1, keepdims=True) + 1e-9))[:, None]
    shares = np.clip(fit.excess / variance, -_MOST_EXCESS, _MOST_EXCESS)[..., None]
    gain = np.exp(np.linalg.solve(weighted @ terms.swapaxes(1, 2) + _BLUR_DAMPING * np.eye(2), weighted @ shares))
    return np.clip(sharpness * gain[:, 0], *_SHARPNESS_RANGE), np.clip(exposure * gain[:, 1], *_EXPOSURE_RANGE)
