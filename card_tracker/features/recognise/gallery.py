"""The library's faces, each in every way up, and which of them a view is most like."""

from __future__ import annotations

from dataclasses import dataclass

import cv2
import numpy as np

from card_tracker.features.image.filters import LIGHT, Detail, encoded, grey, interior, local, rectify, resized, smooth
from card_tracker.features.recognise.comparison import Agreement, judge
from card_tracker.features.recognise.registration import MARGIN, register
from card_tracker.geometry import planar
from card_tracker.geometry.lens import Lens
from card_tracker.targets.card import Card
from card_tracker.targets.faces import face_size, read_face

LENGTH = 160  # texels along a face at which it is compared: a bank card's digits are then six high
_SKETCH = (96, 60)  # texels, whatever the card's shape, since a tilt hides that
_SKETCH_BLUR, _SKETCH_DETAIL, _SKETCH_SPOT = 0.9, 6, 10  # texels
_SHIFTS = 0, -1, 1, -_SKETCH[0], _SKETCH[0]  # a texel each way, by which a face may have been cropped amiss
_SETTLING = 40, 56, 96  # texels along the face in each step toward its outline, which reaches a few of them
_FAINT = 0.3  # share of a sketch's mean energy below which a place is not brought up to the others
_NEARLY_SQUARE = 1.15  # ratio of sides up to which either may be found as the long one
_SKETCHER = Detail(interior(_SKETCH[::-1], MARGIN * _SKETCH[0] + 1), _SKETCH_DETAIL)


@dataclass(frozen=True, eq=False)
class Reference:
    """One face in one way up, with a long side on top."""

    target: int
    turns: int  # quarter turns to the left from the stored picture
    light: np.ndarray  # BGR

    @property
    def size(self) -> tuple[int, int]:
        return self.light.shape[1], self.light.shape[0]


@dataclass(frozen=True, eq=False)
class Comparison:
    """A reference against one outline in one image."""

    reference: Reference
    agreement: Agreement
    corners: np.ndarray  # (4,) rays at which the print puts the outline's corners


class Gallery:
    """Outlines are clockwise rays (4,) that start with a long side."""

    def __init__(self, cards: dict[int, Card], lens: Lens, light: np.ndarray) -> None:
        self._lens, self._light = lens, light
        ways = [
            references(index, read_face(path, card.size), card.size)
            for index, card in cards.items()
            for path in card.faces
        ]
        self.references, self.faces = [each for face in ways for each in face], [face[0] for face in ways]
        self._sketches = np.array([sketch(reference.light) for reference in self.references])

    def view(self, image: np.ndarray, outline: np.ndarray, size: tuple[int, int] = _SKETCH) -> np.ndarray:
        return rectify(image, self._light, self._lens, outline, size)

    def likeness(self, image: np.ndarray, outline: np.ndarray) -> np.ndarray:
        """Up to 1, for each reference. It picks those that are worth comparing, and proves nothing."""
        own = sketch(self.view(image, outline))
        return (self._sketches @ np.array([np.roll(own, shift) for shift in _SHIFTS]).T).max(1)

    def settle(self, image: np.ndarray, outline: np.ndarray, reference: Reference) -> np.ndarray | None:
        """Where the print puts an outline that is up to a tenth of the card off, unless that is no quadrilateral."""
        for length in _SETTLING:
            size = face_size(reference.size, length)
            outline = placed(outline, register(resized(reference.light, size), self.view(image, outline, size)).corners)
            if not planar.is_convex(outline[None])[0]:
                return None
        return outline


def compare(view: np.ndarray, outline: np.ndarray, reference: Reference) -> Comparison:
    """`view` is the light within the outline."""
    view = resized(view, reference.size)
    overlay = register(reference.light, view)
    return Comparison(reference, judge(overlay, view), placed(outline, overlay.corners))


def references(target: int, face: np.ndarray, size: tuple[float, float]) -> list[Reference]:
    """From the stored picture of a card of this size."""
    upright = Reference(target, 0, resized(cv2.LUT(face, LIGHT), face_size(size, LENGTH)))
    return [turned(upright, turns) for turns in range(4) if size[turns % 2] * _NEARLY_SQUARE > size[1 - turns % 2]]


def turned(reference: Reference, turns: int) -> Reference:
    return Reference(reference.target, turns, np.ascontiguousarray(np.rot90(reference.light, turns - reference.turns)))


def sketch(light: np.ndarray) -> np.ndarray:
    """A unit vector of a picture's print, in which faint characters weigh nearly as much as a stripe."""
    detail = _SKETCHER(encoded(smooth(resized(grey(light), _SKETCH), _SKETCH_BLUR)))
    energy = np.abs(local(detail * detail, _SKETCH_SPOT))
    even = (detail / np.sqrt(energy + np.float32(_FAINT * energy.mean() + 1e-12))).ravel()
    return even / (np.linalg.norm(even) + np.float32(1e-6))


def placed(outline: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The rays of points in a view, whose top right corner is 1 + 1j."""
    return planar.warp(planar.rectangle_homography(outline, 1 + 1j), points)
