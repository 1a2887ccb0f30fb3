"""Searches the image for wanted codes, at a few sizes that take turns so that each costs alike."""

from __future__ import annotations

import cv2
import numpy as np

from card_tracker.features.fiducials.outlines import dark_quads
from card_tracker.features.fiducials.reading import Reader
from card_tracker.geometry.camera import Camera, lens_of
from card_tracker.geometry.planar import is_convex
from card_tracker.targets.fiducial import Fiducial

_LONGEST = 800  # pixels: every search looks at an image halved until it is no longer than this
_LEVELS = (0.5, 0.3)  # of the threshold, in turn; the lower keeps a margin white where a shadow's edge crosses it
_SHORTEST = 16  # pixels of a picture that is worth a look


class Finder:
    """`groups` hold the fiducials of each number of cells, by their index in the library."""

    def __init__(self, camera: Camera, groups: list[dict[int, Fiducial]]) -> None:
        self._lens, self._searches = lens_of(camera), 0
        self._readers = [Reader(self._lens, group) for group in groups]
        self._usual = 1
        while max(camera.width, camera.height) > _LONGEST * self._usual:
            self._usual *= 2

    def find(self, image: np.ndarray) -> list[tuple[int, np.ndarray]]:
        """Candidates: a target and its corner rays (4,). The finest look's come first, and one may come twice."""
        grey, scale, found = cv2.cvtColor(image, cv2.COLOR_BGR2GRAY), 1, []
        while scale <= 2 * self._usual and min(grey.shape) >= _SHORTEST:
            period = max(self._usual // scale, 1) ** 2
            if self._searches % period == period // 2 or not self._searches:
                level = _LEVELS[self._searches // period % len(_LEVELS)]
                quads = self._lens.rays((dark_quads(grey, level) + (0.5 + 0.5j)) * scale - (0.5 + 0.5j))
                if len(quads := quads[is_convex(quads)]):
                    found += [each for reader in self._readers for each in reader.read(grey, scale, quads)]
            grey, scale = cv2.resize(grey, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA), 2 * scale
        self._searches += 1
        return found
