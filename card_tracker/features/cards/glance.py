"""Ranks many quadrilaterals from a few pixels each. Tiles, keys and wood grain have edges enough for any outline."""

from __future__ import annotations

import numpy as np

from card_tracker.features.cards.corners import dot
from card_tracker.features.cards.shape import Shape
from card_tracker.features.edges import CHANNELS
from card_tracker.features.window import sample
from card_tracker.geometry import planar
from card_tracker.geometry.lens import Lens
from card_tracker.native import compiled

_ALONG = np.linspace(-0.7, 0.7, 4)  # of the half sides
_ROWS = np.array([0.66, 0.2, -0.2, -0.66])  # the first and last are where a stripe would be
_ASIDE = 0.06  # card units each side of the outline: past a line's width, and short of a stripe
_COLOURS = (CHANNELS * [1, 2, 2]).astype(np.float32)  # away from an edge, colour is as sure as luminance
_CLEAR, _NOISE, _BLACK = 12.0, 4.0, 8.0  # grey levels: of a contrast that counts half, of none, and of flare
_UNEVEN, _ONE_WAY, _STRIPE = 0.65, 0.3, 0.15  # weights, where the weakest side's contrast has 1
_STRIPE_CONTRAST = (0.25, 0.6)  # from which a stripe begins to count, and counts in full
# An outline may end at a stripe's outer or inner edge. For each, in its own half heights from its middle:
_CUT_STRIPE = np.array([[0.9, 0.72], [1.15, 1.35]])  # two rows of the stripe
_CUT_EDGE = np.array([1.19, 1.84])  # and the card's real edge
_CUT_FACE = np.array([0.35, 0.0, -0.35])  # rows that are no stripe's
_CUT_DARKNESS = 0.55  # of the face's brightness


class Glance:
    def __init__(self, lens: Lens, shape: Shape) -> None:
        self._lens, self._shape = lens, shape
        normals = np.array([1j, 1, -1j, -1])[:, None]
        square = np.array([normals * (1 - 1j * _ALONG), _ALONG + 1j * _ROWS[:, None]])
        border, face = square.real * shape.half.real + 1j * square.imag * shape.half.imag
        self._points = np.array([border - _ASIDE * normals, border + _ASIDE * normals, face]).ravel()
        rows = np.concatenate([_CUT_STRIPE.ravel(), -_CUT_STRIPE.ravel(), _CUT_FACE])
        self._cut_points = (_ALONG * shape.half.real + 1j * rows[:, None] * shape.half.imag).ravel()
        whole = np.array([np.where(shape.corners.imag * end > 0, _CUT_EDGE[:, None], 1.0) for end in (1, -1)])
        self._whole = (shape.corners.real + 1j * shape.corners.imag * whole).reshape(-1, 4)

    @compiled
    def completed(self, image: np.ndarray, quads: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The whole cards for those quadrilaterals that end at a stripe, and the row that each comes from.

        The strip beyond a stripe is thin, and often too like the ground to give a line segment.
        """
        homography = self._shape.homography(quads)
        pixels = self._lens.pixels(planar.warp(homography, self._cut_points))
        grey = sample(image, pixels).reshape(-1, 3) @ CHANNELS[:, 0] + _BLACK
        grey = np.sort(grey.reshape(len(quads), -1, len(_ALONG)), axis=2)
        band = grey[:, : -len(_CUT_FACE), -2].reshape(len(quads), len(self._whole), -1).max(2)
        rows, kind = np.nonzero(band < _CUT_DARKNESS * grey[:, -len(_CUT_FACE) :, 1].min(1, keepdims=True))
        whole = planar.warp(homography[rows], self._whole[kind])
        convex = planar.is_convex(whole)
        return whole[convex], rows[convex]

    @compiled
    def merit(self, image: np.ndarray, quads: np.ndarray) -> np.ndarray:
        """Up to about 1 for a thing that stands out from its ground on every side, in the same way."""
        pixels = self._lens.pixels(planar.warp(self._shape.homography(quads), self._points))
        colours = (sample(image, pixels).reshape(-1, 3) @ _COLOURS).reshape(len(quads), 3, 4, len(_ALONG), 3)
        steps = colours[:, 0] - colours[:, 1]
        heights, overall = np.sqrt(dot(steps, steps)), np.einsum("nsai->ni", steps)
        sides = (heights / (heights + _CLEAR)).mean(2)
        one_way = np.sqrt(dot(overall, overall)) / (heights + _NOISE).sum((1, 2))
        merit = sides.min(1) - _UNEVEN * sides.mean(1) + _ONE_WAY * one_way
        if not self._shape.card.stripe:
            return merit.astype(float)
        grey = np.sort(colours[:, 2, ..., 0], axis=2) + _BLACK
        dark, light = grey[..., 1].T, grey[..., 2].T  # one column may be under a finger
        ratio = np.minimum(light[0] / dark[1:].min(0), light[-1] / dark[:-1].min(0))
        return merit + _STRIPE * np.interp(1 - ratio, _STRIPE_CONTRAST, (0, 1))
