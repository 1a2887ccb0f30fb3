"""Sorts the views of one card by face, keeps the sharpest, and merges those into one picture for each."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import cv2
import numpy as np

from card_tracker.features.image.filters import GAMMA, encoded, energies, grey, interior, resized, smooth
from card_tracker.features.recognise.comparison import judge
from card_tracker.features.recognise.gallery import LENGTH, sketch
from card_tracker.features.recognise.registration import register
from card_tracker.learning.views import View
from card_tracker.targets.faces import LONGEST, face_size

_SAME_FACE = 0.45  # likeness; the two faces of a card have under 0.3
_KEPT = 9  # views of a face, whose median is free of noise, and of the glare and fingers that move
_APART = 0.12  # seconds between them
_SHARP_ENOUGH = 0.75  # of the sharpest one's sharpness
_GLIMPSE = 0.15  # of the views of the face that was seen most; fewer are of something else
_PRINT_SLOPE, _LEAST_PRINT = 0.012, 0.004  # of a mark, as a share of the brightness a texel, and its share of the face
_WHITE = 0.85  # light of the brightest print in a stored face, at least


@dataclass(eq=False)
class Page:
    """The views of one face, sharpest first."""

    best: list[tuple[float, View]]
    sketch: np.ndarray
    count: int = 1

    @property
    def view(self) -> View:
        return self.best[0][1]

    def add(self, view: View, own_sketch: np.ndarray) -> None:
        self.count, sharpness = self.count + 1, _sharpness(view)
        near = [pair for pair in self.best if abs(pair[1].stamp - view.stamp) < _APART]
        if all(sharpness > other for other, _ in near):
            kept = [pair for pair in self.best if pair not in near] + [(sharpness, view)]
            self.best = sorted(kept, key=lambda pair: -pair[0])[:_KEPT]
            self.sketch = own_sketch if self.view is view else self.sketch

    def picture(self) -> np.ndarray:
        """The face as it is stored: BGR uint8, with no more pixels than the camera gave it."""
        sharpness, first = self.best[0]
        others = [view for other, view in self.best[1:] if other > _SHARP_ENOUGH * sharpness]
        stack = [first.light, *(light for view in others if (light := _laid_on(first, view)) is not None)]
        light = np.median(stack, axis=0) if len(stack) > 2 else first.light
        light = resized(light, face_size(first.card.size, min(max(1.25 * first.pixels, LENGTH), LONGEST)))
        gain = max(_WHITE / (float(np.percentile(light.max(2), 99.5)) + 1e-4), 1)
        return (255 * np.clip(light * gain, 0, 1) ** (1 / GAMMA) + 0.5).astype(np.uint8)


@dataclass(eq=False)
class Album:
    pages: list[Page] = field(default_factory=list)
    blank: int = 0  # views with no print

    def add(self, view: View) -> None:
        small = _small(view)
        if not _has_print(small):
            self.blank += 1
            return
        square = view.card.size[0] == view.card.size[1]
        ways = {turns: sketch(np.ascontiguousarray(np.rot90(small, turns))) for turns in range(0, 4, 2 - square)}
        # A face that is nearly the same either way up is not turned for a trifle.
        options = [
            (float(page.sketch @ own) - 0.01 * turns, turns, row)
            for row, page in enumerate(self.pages)
            if page.view.card.size == view.card.size
            for turns, own in ways.items()
        ]
        likeness, turns, row = max(options, default=(0.0, 0, 0))
        if likeness > _SAME_FACE:
            self.pages[row].add(replace(view, light=np.ascontiguousarray(np.rot90(view.light, turns))), ways[turns])
        else:
            self.pages.append(Page([(_sharpness(view), view)], ways[0]))

    def faces(self) -> list[Page]:
        """Those that were seen for more than a glimpse, in the order in which they were shown."""
        most = max((page.count for page in self.pages), default=0)
        return [page for page in self.pages if page.count > _GLIMPSE * most]


def _small(view: View) -> np.ndarray:
    return resized(view.light, face_size(view.card.size, LENGTH))


def _has_print(light: np.ndarray) -> bool:
    """Marks with edges both ways. A stripe alone, or the edge of a shadow, tells no card from another."""
    picture = smooth(encoded(grey(light)), 1.0)
    marks = energies(picture, interior(picture.shape, 0.05 * LENGTH), 3).min(0)
    return bool((marks > (_PRINT_SLOPE * picture.mean()) ** 2).mean() > _LEAST_PRINT)


def _sharpness(view: View) -> float:
    """The contrast at half a bank card's millimetre, over that at two."""
    picture = encoded(grey(resized(view.light, face_size(view.card.size, 2 * LENGTH))))
    fine, broad = ((smooth(picture, sigma) - smooth(picture, 2 * sigma))[16:-16, 16:-16].std() for sigma in (1.0, 3.0))
    return float(fine / (broad + 1e-6))


def _laid_on(first: View, view: View) -> np.ndarray | None:
    """A view in the first one's place and light, unless it shows other print."""
    known, seen = _small(first), _small(view)
    overlay = register(known, seen)
    if not judge(overlay, seen).is_match:
        return None
    height, width = view.light.shape[:2]
    corners = np.array([[-1 + 1j, 1 + 1j, 1 - 1j, -1 - 1j], overlay.corners])
    pixels = np.stack([(corners.real + 1) * width / 2, (1 - corners.imag) * height / 2], axis=-1).astype(np.float32)
    homography = cv2.getPerspectiveTransform(pixels[1] - 0.5, pixels[0] - 0.5)
    light = cv2.warpPerspective(view.light, homography, (width, height), borderMode=cv2.BORDER_REPLICATE)
    return light * np.median((known + 1e-3) / (seen + 1e-3), axis=(0, 1))
