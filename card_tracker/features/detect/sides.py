"""Moves the sides of a quadrilateral from where the network put them onto their edges."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from card_tracker.features.image.edges import CLEAR_EDGE
from card_tracker.features.planar import outline
from card_tracker.features.planar.rectangle import Rectangle, retract
from card_tracker.features.robust import OUTLIER, robust_fit
from card_tracker.geometry import planar
from card_tracker.geometry.camera import Camera, lens_of

_SQUARE = Rectangle((2.0, 2.0), 0.1)
_STEPS = 3  # each can widen the profiles by half, to reach a motion blur
_RAGGED = 0.15  # blurs by which even a clean edge strays from its line
_BOW = 0.002  # plane units by which a bend or a poor lens model moves it more
_LEAST_BLUR = 0.8  # pixels: the pixel itself, and interpolation
_INDEPENDENT = 4.0  # samples that one side is worth, since neighbours err together


@dataclass(frozen=True, eq=False)
class Sides:
    """Numbered top, right, bottom, left, from the first corner on."""

    corners: np.ndarray  # (4,) rays
    sigma: np.ndarray  # (4,) pixels, of each side's place
    support: np.ndarray  # (4,) share of each that lies on an edge
    blur: np.ndarray  # (4,) sigma of each one's edge, in pixels


def fit_sides(image: np.ndarray, light: np.ndarray, camera: Camera, corners: np.ndarray, errors: np.ndarray) -> Sides:
    """`errors` are the network's, in half sides. A side with no edge stays where it was, and keeps its error."""
    lens, centre, square = lens_of(camera), complex(camera.width - 1, camera.height - 1) / 2, _SQUARE
    start = homography = square.homography(corners[None])
    unsure = 1.5 * errors  # from a Laplace scale to a sigma
    prior = np.linalg.inv(square.side_moves * np.tile(unsure, 2) ** 2 @ square.side_moves.T)[None]
    total, blur = np.zeros((1, 8)), np.zeros(4)
    for _ in range(_STEPS):
        profiles = outline.lay(lens, square, homography)
        slack = unsure[square.side] * profiles.across
        blur = np.maximum(slack[0] @ square.on_side / 2, _LEAST_BLUR) if not blur.any() else blur
        step = blur[None, square.side]
        found, feet = outline.find(image, light, lens, profiles, step, 0.0)
        design = square.design * profiles.across[..., None]
        offset = found.offset * step + (design @ total[..., None])[..., 0]  # from the network's sides
        is_framed = (np.abs((feet - centre).real) + 2 * step < centre.real) & (
            np.abs((feet - centre).imag) + 2 * step < centre.imag
        )
        usable = is_framed & (np.abs(offset) < step + OUTLIER * slack)
        variance = np.where(usable, (found.sigma**2 + _RAGGED**2) * step * step + (_BOW * profiles.across) ** 2, np.inf)
        total, _, weight, misses = robust_fit(
            np.dstack([design, offset]), variance, prior * len(square.side) / 4 / _INDEPENDENT, blur.mean(keepdims=True)
        )
        homography = start @ retract(total)
        agrees = (usable & (misses < OUTLIER**2) & (found.sigma < 1.5 * CLEAR_EDGE))[0]
        support = agrees @ square.on_side
        widening = (agrees * found.variance[0].clip(0.3, 2.5)) @ square.on_side
        blur = np.maximum(blur * np.sqrt((widening + 0.05) / (support + 0.05)), _LEAST_BLUR)
    information = _INDEPENDENT * support * (weight[0] @ square.on_side) + 1 / (slack[0] @ square.on_side) ** 2
    return Sides(planar.warp(homography[0], square.corners), information**-0.5, support, blur)
