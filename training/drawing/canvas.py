"""A scene being composed, with a record of each rectangle in it."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

import cv2
import numpy as np

from card_tracker.features.detect.networks import pairs
from training.drawing.faces import Flat
from training.drawing.studio import Studio, blend, filled, resized, shade

WIDTH, HEIGHT = 512, 384
_UNIT = np.array([0, 1, 1 + 1j, 1j])


class Kind(IntEnum):
    """The verifier's classes, in the order of its outputs."""

    OTHER = 0
    ROUNDED = 1
    SHARP = 2


@dataclass(frozen=True)
class Finish:
    """How a flat thing lies in its scene. Lengths are shares of its diagonal."""

    gain: float = 1.0
    shadow: complex = 0j  # its offset
    darkness: float = 0.0  # of the shadow
    rim: complex = 0j  # the offset of the far face of a thick thing
    streak: complex = 0j  # motion blur


class Canvas:
    """Corners are complex pixels, clockwise."""

    def __init__(self, studio: Studio, pixels: np.ndarray) -> None:
        self.studio, self.pixels = studio, pixels
        self._owner = np.zeros((HEIGHT, WIDTH), np.uint16)
        self._outlines: list[tuple[np.ndarray, Kind, int, float]] = []  # corners, kind, owner and area

    def paste(self, flat: Flat, corners: np.ndarray, finish: Finish, kind: Kind | None = Kind.OTHER) -> None:
        """With no kind, the thing is not a rectangle and has no label."""
        size = float(np.abs(corners[:2] - corners[2:]).max())
        margin = size * (2 * abs(finish.shadow) + abs(finish.rim) + abs(finish.streak)) + 4
        left, top = max(int(corners.real.min() - margin), 0), max(int(corners.imag.min() - margin), 0)
        right, bottom = min(int(corners.real.max() + margin), WIDTH), min(int(corners.imag.max() + margin), HEIGHT)
        if right - left < 4 or bottom - top < 4:
            return
        under, owner = self.pixels[top:bottom, left:right], self._owner[top:bottom, left:right]
        colour, alpha = _warped(flat, corners - complex(left, top), under.shape[1::-1])
        colour = cv2.convertScaleAbs(colour, alpha=finish.gain)
        if finish.darkness:
            softness = 2 * int(size * abs(finish.shadow) * self.studio.between(0.2, 1)) + 1
            shadow = cv2.blur(_shifted(alpha, size * (finish.shadow + finish.rim)), (softness, softness))
            shade(under, 1 - finish.darkness * shadow)
        if finish.rim:
            tone = np.array(self.studio.pick([self.studio.white(), cv2.mean(flat.pixels)[:3]])) * finish.gain
            side = np.maximum(_shifted(alpha, size * finish.rim), _shifted(alpha, size * finish.rim / 2))
            blend(under, filled(under.shape[1], under.shape[0], tuple(tone * self.studio.between(0.45, 1))), side)
        if size * abs(finish.streak) > 1.5:
            colour, alpha = streaked(colour, size * finish.streak), streaked(alpha, size * finish.streak)
        blend(under, colour, alpha)
        number = len(self._outlines) + 1
        if flat.alpha.max() > 0.5:
            owner[alpha > 0.5] = number if kind is not None else 0
        if kind is not None:
            area = cv2.contourArea(pairs(corners))
            self._outlines.append((corners, kind, number, area))
            homography = cv2.getPerspectiveTransform(pairs(_UNIT), pairs(corners))
            for row in self.studio.rng.permutation(len(flat.panels))[:3]:
                x0, y0, x1, y1 = flat.panels[row]
                panel = cv2.perspectiveTransform(
                    np.array([[[x0, y0], [x1, y0], [x1, y1], [x0, y1]]], float), homography
                )
                self._outlines.append((panel[0] @ [1, 1j], Kind.OTHER, number, area))

    def capsules(self, bones: list[tuple[complex, complex, float]], colour: np.ndarray) -> None:
        """Rounded, shaded rods from one point to another, each with its radius: fingers, pens and cables."""
        for start, end, radius in bones:
            ends = [(round(16 * point.real), round(16 * point.imag)) for point in (start, end)]
            dim = self.studio.between(0.6, 0.9)
            for share in (1.0, 0.9, 0.75, 0.55, 0.3):
                tone = tuple(colour * (1 - (1 - dim) * share**3))
                cv2.line(self.pixels, ends[0], ends[1], tone, max(round(2 * radius * share), 1), cv2.LINE_AA, 4)
            cv2.line(self._owner, ends[0], ends[1], (0,), max(round(2 * radius), 1), cv2.LINE_8, 4)

    def labels(self) -> np.ndarray:
        """Rows of four corners as x and y, the kind, and the share that is visible."""
        seen = np.bincount(self._owner.ravel(), minlength=len(self._outlines) + 1)
        rows = [[*pairs(quad).ravel(), kind, seen[owner] / (area + 1e-6)] for quad, kind, owner, area in self._outlines]
        return np.array(rows, np.float32).reshape(-1, 10)


def streaked(picture: np.ndarray, streak: complex) -> np.ndarray:
    reach = min(int(abs(streak) / 2 + 1), 12)
    end = streak / 2 * min(2 * reach / abs(streak), 1)
    ends = [(round(16 * (reach + point.real)), round(16 * (reach + point.imag))) for point in (end, -end)]
    kernel = cv2.line(np.zeros((2 * reach + 1,) * 2, np.uint8), ends[0], ends[1], (255,), 1, cv2.LINE_8, 4)
    return cv2.filter2D(picture, -1, kernel / np.float32(kernel.sum()))


def _warped(flat: Flat, corners: np.ndarray, size: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    sides = np.abs(corners - np.roll(corners, -1))
    width, height = (max(min(round(1.2 * sides[axis::2].max()), flat.alpha.shape[1 - axis]), 2) for axis in (0, 1))
    source = (_UNIT.real * width + 1j * _UNIT.imag * height) - 0.5 - 0.5j
    homography = cv2.getPerspectiveTransform(pairs(source), pairs(corners))
    colour = cv2.warpPerspective(resized(flat.pixels, width, height), homography, size, borderMode=cv2.BORDER_REPLICATE)
    return colour, cv2.warpPerspective(resized(flat.alpha, width, height), homography, size)


def _shifted(alpha: np.ndarray, offset: complex) -> np.ndarray:
    return cv2.warpAffine(alpha, np.array([[1, 0, offset.real], [0, 1, offset.imag]]), alpha.shape[::-1])
