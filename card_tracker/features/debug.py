"""What the measure stage did in one frame, as rows and as a picture."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import cv2
import numpy as np

from card_tracker.features.parts import Candidate, Instance, Search
from card_tracker.geometry.camera import Camera, lens_of
from card_tracker.geometry.planar import NEXT

_GREY, _RED, _AMBER, _GREEN = (160, 160, 160), (60, 60, 255), (0, 190, 255), (80, 220, 80)


@dataclass(frozen=True, eq=False)
class Trace:
    searches: list[Search] = field(default_factory=list)
    outcomes: dict[Candidate, str] = field(default_factory=dict)
    instances: list[Instance] = field(default_factory=list)  # as they are now, so valid only until the next frame

    def rows(self, camera: Camera) -> Iterator[tuple[float, str, np.ndarray]]:
        """Each candidate's probability, what became of it, and its corners as complex pixels."""
        for candidate, outcome in self.outcomes.items():
            yield probability(candidate.odds), outcome, lens_of(camera).pixels(candidate.corners)

    def draw(self, image: np.ndarray, camera: Camera) -> np.ndarray:
        """Regions in grey, dropped candidates in red, tentative instances in amber and confirmed ones in green."""
        picture = image.copy()
        for region in (region for search in self.searches for region in search.regions):
            cv2.rectangle(picture, (region.left, region.top), (region.right - 1, region.bottom - 1), _GREY)
        for candidate, outcome in reversed(self.outcomes.items()):
            if not outcome.endswith("a track"):
                mark(picture, camera, candidate.corners, f"{probability(candidate.odds):.0%} {outcome}", _RED)
        for each in self.instances:
            state, colour = ("tracked", _GREEN) if each.is_confirmed else ("tentative", _AMBER)
            if not each.missed:
                mark(picture, camera, each.corners, f"{probability(each.odds):.0%} {state}", colour)
        return picture


def probability(odds: float) -> float:
    return 1 / (1 + math.exp(min(-odds, 700)))


def mark(
    picture: np.ndarray, camera: Camera, corners: np.ndarray, label: str, colour: tuple[int, ...] = _AMBER
) -> None:
    if not np.isfinite(corners).all():
        return
    pixels = lens_of(camera).pixels(np.linspace(corners, corners[NEXT], 8, endpoint=False, axis=1).ravel())
    points = np.column_stack([pixels.real, pixels.imag]).clip(-1e4, 1e4).round().astype(np.int32)
    size = max(picture.shape[:2]) / 1280
    cv2.polylines(picture, [points], True, colour, math.ceil(size), cv2.LINE_AA)
    scale = max(0.5 * size, 0.35)
    (width, height), below = cv2.getTextSize(label, cv2.FONT_HERSHEY_SIMPLEX, scale, 1)
    left, top = np.clip(
        points.min(0) - [0, below], [0, height], [max(picture.shape[1] - width, 0), picture.shape[0]]
    ).tolist()
    cv2.rectangle(picture, (left, top - height), (left + width, top + below), (0, 0, 0), -1)
    cv2.putText(picture, label, (left, top), cv2.FONT_HERSHEY_SIMPLEX, scale, colour, 1, cv2.LINE_AA)
