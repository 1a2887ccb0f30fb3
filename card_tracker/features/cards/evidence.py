"""Measures how much each of some quadrilaterals looks like a card."""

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

_EVERY = 2  # of the outline's samples are enough here
_BEYOND = np.array([0.12, 0.22, 0.32])  # of the shorter half side, past a corner
_FACE = (np.linspace(-0.92, 0.92, 15), np.linspace(0.96, -0.96, 33))  # of the half sides


@dataclass(eq=False)
class Outline:
    """Quadrilaterals fitted to their edges, one row each."""

    homography: np.ndarray
    step: np.ndarray  # (n, 4) each side's blur, in pixels
    support: np.ndarray  # (n, 4) share of each side that is a clean, straight step
    wobble: np.ndarray  # (n,) rms distance of those steps from their lines, in taps
    plain: np.ndarray  # (n,) share of the border that has one colour
    solid: np.ndarray  # (n,) share of it that parts two regions, and is not just a line

    def take(self, rows: np.ndarray) -> Outline:
        return Outline(*(column[rows] for column in vars(self).values()))


class Examiner:
    def __init__(self, camera: Camera, shape: Shape) -> None:
        self._lens, self._shape = lens_of(camera), shape
        self._centre = complex(camera.width - 1, camera.height - 1) / 2
        self._side = shape.side[::_EVERY]
        self._on_side = np.eye(4)[self._side]
        corners, short = shape.corners, min(shape.half.real, shape.half.imag)
        diagonals = (np.sign(corners.real) + 1j * np.sign(corners.imag)) / np.sqrt(2)
        self._arc = shape.radius * (np.sqrt(2) - 1)
        self._arcs = corners - self._arc * diagonals, diagonals
        headings = np.roll(corners, -1) - corners
        headings = (headings / np.abs(headings))[:, None]
        past = np.array(
            [corners[:, None] - headings * _BEYOND * short, np.roll(corners, -1)[:, None] + headings * _BEYOND * short]
        )
        self._extensions = past.ravel(), np.broadcast_to(1j * headings, past.shape).ravel()
        self._face = (_FACE[0] * shape.half.real + 1j * _FACE[1][:, None] * shape.half.imag).ravel()

    def fit(self, image: np.ndarray, light: np.ndarray, homography: np.ndarray, step: np.ndarray) -> Outline:
        """Move each side onto its edge, given a guess at its blur."""
        shape, steps = self._shape, step[:, self._side]
        found, across, visible = self._probe(
            image, light, homography, shape.points[::_EVERY], shape.normals[::_EVERY], steps
        )
        rows = np.concatenate([shape.design[::_EVERY] * across[..., None], (found.offset * steps)[..., None]], axis=2)
        variance = np.where(visible, (found.sigma.clip(0, 1e3) ** 2 + 0.02) * steps * steps, np.inf)
        tap = step.mean(1)
        prior = np.eye(8) * ((across.mean(1) / (4 * tap)) ** 2)[:, None, None]
        change, _, _, misses = robust_fit(rows, variance, prior, tap)
        distance = np.abs(rows[..., 8] - (rows[..., :8] @ change[..., None])[..., 0]) / steps
        agrees = visible & (misses < OUTLIER**2) & (found.sigma < 0.8) & (distance < 0.8)
        seen, total = agrees @ self._on_side, np.maximum(agrees.sum(1), 1)
        variance = ((agrees * found.variance.clip(0.4, 2.5)) @ self._on_side + 1) / (seen + 1)
        shade = np.sqrt(found.inside[..., :1].clip(1e-4))
        colour = found.inside / shade
        usual = np.sort(np.where(agrees[..., None], colour, np.inf), axis=1)[np.arange(len(total)), total // 2]
        alike = ((colour - usual[:, None].clip(-9, 9)) ** 2 @ np.array([1.0, 6.0, 6.0])) < (
            0.03 + 0.15 * usual[:, :1]
        ) ** 2
        return Outline(
            homography @ nudge(change),
            np.maximum(step * np.sqrt(variance), 0.8),
            seen / np.maximum(visible @ self._on_side, 0.6 * self._on_side.sum(0)),
            np.sqrt((agrees * distance**2).sum(1) / total),
            (alike & agrees).sum(1) / total,
            (agrees & (found.lasting > 0.5)).sum(1) / total,
        )

    def corners(self, image: np.ndarray, light: np.ndarray, outline: Outline) -> tuple[np.ndarray, np.ndarray]:
        """The log odds (n, 4) that each corner has the card's radius, and how many sides run on past a corner."""
        step = np.sqrt((outline.step**2 + np.roll(outline.step, 1, axis=1) ** 2) / 2)
        steps = np.concatenate([step, np.tile(outline.step.repeat(len(_BEYOND), 1), 2)], axis=1)
        points, normals = (np.concatenate(pair) for pair in zip(self._arcs, self._extensions, strict=True))
        found, across, visible = self._probe(image, light, outline.homography, points, normals, steps)
        runs_on = visible[:, 4:] & (np.abs(found.offset[:, 4:]) < 0.9) & (found.sigma[:, 4:] < 0.9)
        # Blur rounds a sharp corner too. Gaps are from where the sides meet, in taps.
        arc = self._arc * across[:, :4] / step
        gap, sigma = arc - found.offset[:, :4], np.where(visible[:, :4], found.sigma[:, :4].clip(0, 9), 9)
        rounded = _bell(gap - np.hypot(arc, 0.62) - 0.05, 0.03 + (0.17 * arc) ** 2 + sigma**2 / 4)
        sharp = _bell(gap - 0.6, 0.09 + sigma**2 / 4)
        odds = np.log((0.85 * rounded + 0.02) / (0.5 * sharp + 0.07))
        return np.where(sigma < 1.5, odds, np.where(visible[:, :4], -0.7, 0.0)), (
            runs_on.reshape(-1, 8, len(_BEYOND)).sum(2) >= 2
        ).sum(1)

    def face(self, image: np.ndarray, homography: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How clearly a stripe lies toward +y (positive) or -y, from 0 to 1, and how much print there is."""
        pixels = self._lens.pixels(planar.warp(homography, self._face))
        grey = (sample(image, pixels).astype(np.float32) @ edges.CHANNELS[:, 0]).reshape(
            -1, len(_FACE[1]), len(_FACE[0])
        )
        ordered = np.sort(grey, axis=2)
        brightest, typical = ordered[..., -3], ordered[..., len(_FACE[0]) // 2]
        stripes = []
        for order in (slice(None), slice(None, None, -1)):
            bright, usual = brightest[:, order], typical[:, order]
            band = np.lib.stride_tricks.sliding_window_view(bright[:, 2:11], 4, axis=1).mean(2).min(1)
            around = np.minimum(usual[:, :3].max(1), np.sort(usual[:, 10:], axis=1)[:, 11])
            stripes.append((1 - (band + 8) / (around + 8)).clip(0))
        bends = np.abs(np.diff(grey[:, 3:-3, 1:-1], 2, axis=1))
        return stripes[0] - stripes[1], (bends > 8 + 0.1 * grey.mean((1, 2), keepdims=True)).mean((1, 2))

    def _probe(
        self, image: np.ndarray, light: np.ndarray, homography: np.ndarray, points: np.ndarray, normals: np.ndarray,
        step: np.ndarray,
    ) -> tuple[edges.Edges, np.ndarray, np.ndarray]:  # fmt: skip
        """The edges nearest to some points of the card, the pixels per card unit across them, and which are in view."""
        lens = self._lens
        ray, line, across = image_lines(
            homography, planar.homogeneous(points), plane_lines(points, normals), lens.focal
        )
        foot, tip = lens.pixels(np.array([ray, ray + (line[..., 0] + 1j * line[..., 1]) * step / lens.focal**2]))
        taps = foot.astype(np.complex64).ravel() + (tip - foot).astype(np.complex64).ravel() * edges.TAPS[:, None]
        profiles = cv2.LUT(sample(image, taps), light).reshape(len(taps), *ray.shape, 3)
        apart = foot - self._centre
        visible = (np.abs(apart.real) + 2 * step < self._centre.real) & (
            np.abs(apart.imag) + 2 * step < self._centre.imag
        )
        return edges.locate(profiles), across, visible


def _bell(distance: np.ndarray, variance: np.ndarray) -> np.ndarray:
    return np.exp(-distance * distance / (2 * variance)) / np.sqrt(2 * np.pi * variance)
