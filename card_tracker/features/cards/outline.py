"""Fits quadrilaterals to the edges near their sides."""

from __future__ import annotations

from dataclasses import dataclass

import cv2
import numpy as np

from card_tracker.features import edges
from card_tracker.features.cards.shape import Shape, image_lines, nudge, plane_lines
from card_tracker.features.robust import OUTLIER, robust_fit
from card_tracker.features.window import sample
from card_tracker.geometry import planar
from card_tracker.geometry.camera import Camera, lens_of
from card_tracker.native import compiled

_EVERY = 2  # of the shape's samples are enough here
_START_ERROR = 2.0  # blurs: a side with no edge stays about where it was
_RAGGED = 0.02  # squared blurs by which even a clean edge strays from its line
_BOW = 0.002  # card units by which a bend or a poor lens model moves it more
_MOST_OFFSET = (1.8, 0.01)  # blurs plus card units from the start; an edge further off is the stripe's, or print
_MOST_SIGMA, _MOST_DISTANCE = 1.2, 0.8  # blurs, for an edge that counts as the side's
_BLUR_CHANGE = (0.4, 2.5)  # the ratios of variance that one profile can measure
_LEAST_BLUR = 0.8  # pixels: the pixel itself, and interpolation
_LEAST_IN_VIEW = 0.6  # of a side; what is missing from that counts as unsupported
_IMAGE_MARGIN = 2.0  # blurs that a profile needs inside the image


@dataclass(frozen=True, eq=False)
class Outline:
    """Quadrilaterals fitted to their edges, one row each, with m samples clockwise from the top left corner."""

    homography: np.ndarray
    blur: np.ndarray  # (n, 4) sigma of each side's edge, in pixels
    support: np.ndarray  # (n, 4) share of each side's samples that agree
    agrees: np.ndarray  # (n, m) whether there is an edge on the side's line
    inside: np.ndarray  # (n, m, 3) and the next two, as in `edges.Edges`
    contrast: np.ndarray
    lasting: np.ndarray

    def take(self, rows: np.ndarray) -> Outline:
        return Outline(*(column[rows] for column in vars(self).values()))


class Fitter:
    """`side` says which side each sample is on, and `on_side` (m, 4) sums over them."""

    def __init__(self, camera: Camera, shape: Shape) -> None:
        self._lens = lens_of(camera)
        self._centre = complex(camera.width - 1, camera.height - 1) / 2
        self._probes = probes(shape.points[::_EVERY], shape.normals[::_EVERY])
        self._design = shape.design[::_EVERY].copy()
        self.side = shape.side[::_EVERY].copy()
        self.on_side = np.eye(4)[self.side]

    @compiled
    def fit(self, image: np.ndarray, light: np.ndarray, homography: np.ndarray, blur: np.ndarray) -> Outline:
        """Move each side onto its edge, given a guess (n, 4) at its blur."""
        steps, tap = blur[:, self.side], blur.mean(1)
        found, across, visible = self.locate(image, light, homography, self._probes, steps)
        rows = np.concatenate([self._design * across[..., None], (found.offset * steps)[..., None]], axis=2)
        near = visible & (np.abs(rows[..., 8]) < _MOST_OFFSET[0] * steps + _MOST_OFFSET[1] * across)
        variance = np.where(near, (found.sigma**2 + _RAGGED) * steps * steps + (_BOW * across) ** 2, np.inf)
        prior = np.eye(8) * ((across.mean(1) / (_START_ERROR * tap)) ** 2)[:, None, None]
        change, _, _, misses = robust_fit(rows, variance, prior, tap)
        distance = np.abs(rows[..., 8] - (rows[..., :8] @ change[..., None])[..., 0])
        agrees = near & (misses < OUTLIER**2) & (found.sigma < _MOST_SIGMA)
        agrees &= distance < _MOST_DISTANCE * steps + _BOW * across
        seen = agrees @ self.on_side
        spread = ((agrees * found.variance.clip(*_BLUR_CHANGE)) @ self.on_side + 1) / (seen + 1)
        return Outline(
            homography @ nudge(change),
            np.maximum(blur * np.sqrt(spread), _LEAST_BLUR),
            seen / np.maximum(visible @ self.on_side, _LEAST_IN_VIEW * self.on_side.sum(0)),
            agrees,
            found.inside,
            found.contrast,
            found.lasting,
        )

    @compiled
    def locate(
        self, image: np.ndarray, light: np.ndarray, homography: np.ndarray, places: Probes, blur: np.ndarray
    ) -> tuple[edges.Edges, np.ndarray, np.ndarray]:
        """The edges nearest to some places on the card, the pixels per card unit across them, and which are in view."""
        ray, line, across = image_lines(homography, *places, self._lens.focal)
        profiles, visible = self.profiles(image, light, ray, line, blur, edges.TAPS)
        return edges.locate(profiles), across, visible

    def profiles(
        self,
        image: np.ndarray,
        light: np.ndarray,
        ray: np.ndarray,
        line: np.ndarray,
        step: np.ndarray,
        taps: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """BGR light (taps, n, m, 3) across `image_lines`, at multiples of `step` pixels, and which are in view."""
        normal = (line[..., 0] + 1j * line[..., 1]) * (step / self._lens.focal**2)
        foot, tip = self._lens.pixels(np.array([ray, ray + normal]))
        pixels = foot.astype(np.complex64).ravel() + (tip - foot).astype(np.complex64).ravel() * taps[:, None]
        apart, margin = foot - self._centre, _IMAGE_MARGIN * step
        visible = (np.abs(apart.real) + margin < self._centre.real) & (np.abs(apart.imag) + margin < self._centre.imag)
        return cv2.LUT(sample(image, pixels), light).reshape(len(taps), *ray.shape, 3), visible


Probes = tuple[np.ndarray, np.ndarray]


def probes(points: np.ndarray, normals: np.ndarray) -> Probes:
    """Places on a card at which to look across an edge, as homogeneous points and lines."""
    return planar.homogeneous(points.ravel()), plane_lines(points.ravel(), normals.ravel())
