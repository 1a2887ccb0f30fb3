"""Measures how much each of some outlines looks like a card."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from card_tracker.features.cards import stripe
from card_tracker.features.cards.corners import Corners, dot, perceived
from card_tracker.features.cards.outline import Fitter, Outline
from card_tracker.features.cards.shape import Shape
from card_tracker.features.edges import CHANNELS
from card_tracker.features.window import sample
from card_tracker.geometry import planar
from card_tracker.geometry.camera import Camera, lens_of

_LASTING = 0.5  # of an edge's contrast, still there a few blurs away if it parts two regions


@dataclass(frozen=True, eq=False)
class Border:
    """The cues (n,) that a fitted outline gives with no further look at the image."""

    size: np.ndarray  # pixels of diagonal
    facing: np.ndarray  # cosine of the tilt
    misfit: np.ndarray  # of the corners to a rigid card's, in sigmas
    support: np.ndarray  # share of the outline that has an edge
    solid: np.ndarray  # share of the worst side that parts two regions, and is not just a line or nothing
    lines: np.ndarray  # share of the outline that is just a line, as between keys or tiles
    reversals: np.ndarray  # share of the samples where the contrast turns over, as it does round a chessboard


@dataclass(frozen=True, eq=False)
class Details:
    """The cues (n,) that do take another look."""

    roundness: np.ndarray  # log odds of the corners
    running_on: np.ndarray  # ends of sides whose edge carries on
    stripe: np.ndarray  # contrast of a stripe, negative if it lies toward -y
    printed: np.ndarray  # share of the face with fine detail


class Examiner:
    def __init__(self, camera: Camera, shape: Shape, fitter: Fitter) -> None:
        self._lens, self._striped = lens_of(camera), shape.card.stripe
        self._corners = Corners(fitter, shape, self._lens.focal)
        self._side_mean = fitter.on_side / fitter.on_side.sum(0)
        self._grid = stripe.grid(shape.half)

    def border(self, outline: Outline, size: np.ndarray, facing: np.ndarray, misfit: np.ndarray) -> Border:
        contrast = perceived(outline.inside + outline.contrast) - perceived(outline.inside)
        parts = outline.agrees & (outline.lasting > _LASTING)
        return Border(
            size,
            facing,
            misfit,
            outline.support.mean(1),
            (parts @ self._side_mean).min(1),
            (outline.agrees & ~parts).mean(1),
            (dot(contrast, np.roll(contrast, 1, axis=1)) < 0).mean(1),
        )

    def details(self, image: np.ndarray, light: np.ndarray, outline: Outline) -> Details:
        pixels = self._lens.pixels(planar.warp(outline.homography, self._grid.ravel()))
        face = sample(image, pixels).reshape(-1, *self._grid.shape, 3).astype(np.float32)
        brightest = np.maximum(np.maximum(face[..., 0], face[..., 1]), face[..., 2])  # a blue face is dark in luminance
        return Details(
            self._corners.roundness(image, light, outline),
            self._corners.running_on(image, light, outline),
            stripe.stripe(brightest) * self._striped,
            stripe.printed(face @ CHANNELS[:, 0]),
        )
