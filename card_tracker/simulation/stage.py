"""The seeded choices that every scene makes, and the parts that it is assembled from."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from card_tracker.geometry.camera import Camera
from card_tracker.simulation import faces
from card_tracker.simulation.motion import Gesture, Motion, moving, sway
from card_tracker.simulation.raster import Texture
from card_tracker.simulation.room import Room
from card_tracker.simulation.scene import Scene
from card_tracker.simulation.sensor import Sensor
from card_tracker.simulation.slab import Slab
from card_tracker.targets.card import Card

ID1 = Card()
_USUAL_FOCAL = 0.78  # of the longer side: 1000 px at 1280x720
_RIMS = ((0.75, 0.75, 0.75), (0.75, 0.75, 0.75), (0.03, 0.03, 0.03), (0.1, 0.15, 0.6))  # most cards have a white core
# The focal length, relative to the longer side, and the distortion of each kind of lens.
_LENSES = {
    "plumb_bob": (_USUAL_FOCAL, (-0.09, 0.05, 0.0006, -0.0004, 0.0)),
    "rational_polynomial": (0.47, (0.42, 0.03, 0.0004, -0.0003, 0.0, 0.74, 0.1, 0.003)),
    "equidistant": (0.45, (-0.02, 0.012, -0.004, 0.0005)),
}


class Stage:
    """A scene under construction. A recipe changes the camera, sensor or room, adds cards, and calls `scene`."""

    def __init__(self, rng: np.random.Generator, size: tuple[int, int], count: int | None) -> None:
        self.rng, self.size, self.count = rng, size, count
        self.sensor = Sensor.random(rng)
        shadow = rng.uniform(0.2, 0.5) * int(rng.integers(2))
        self.room = Room(int(rng.integers(2**32)), rng.uniform(0.45, 0.85), rng.uniform(0.7, 0.9), shadow=shadow)
        self.use_lens("plumb_bob")
        self._striped: list[Texture] = []

    def use_lens(self, model: str, readout_time: float = 0.0) -> None:
        (width, height), (relative_focal, distortion) = self.size, _LENSES[model]
        focal = relative_focal * max(width, height)
        x, y = (np.array(self.size) - 1) / 2 + self.rng.uniform(-0.008, 0.008, 2) * self.size
        matrix = np.array([[focal, 0, x], [0, 1.001 * focal, y], [0, 0, 1]])
        self.camera = Camera(width, height, matrix, np.array(distortion), model, readout_time)

    @property
    def field(self) -> np.ndarray:
        """The rays X/Z and Y/Z at the sides of the image, were there no distortion."""
        return np.array(self.size) / 2 / self.camera.matrix[0, 0]

    def hand(self, depth: float, *gestures: Gesture, roam: float = 1.0, rate: float = 0.3) -> Motion:
        """Held at about this depth and at any roll, tilting by up to 45 degrees and staying in view."""
        free = np.maximum(self.field - 0.07 / depth, 0) * 0.8 * roam
        centre = [0, 0, depth, *self.rng.uniform(-0.2, 0.2, 2), self.rng.uniform(-np.pi, np.pi)]
        return moving(centre, sway(self.rng, [*free, 0.2 * depth, 0.5, 0.5, 0.5], rate), *gestures)

    def face(self, artist: faces.Artist) -> Texture:
        texture = Texture(partial(artist, np.random.default_rng(self.rng.integers(2**32))))
        if artist is faces.striped_back:
            self._striped.append(texture)
        return texture

    def card(self, motion: Motion, artist: faces.Artist = faces.striped_back, **changes: Any) -> Slab:
        """An ID-1 card that shows this face, with a stripe on one side or the other. `changes` are Slab's fields."""
        reverse = faces.bank_front if artist is faces.striped_back else faces.striped_back
        rim, glare = np.array(_RIMS[self.rng.integers(len(_RIMS))]), self.rng.uniform(0.05, 0.45)
        card = Slab(
            ID1.size, ID1.corner_radius, ID1.thickness, motion, self.face(artist), self.face(reverse), rim, glare
        )
        return replace(card, **changes)

    def scene(self, *cards: Slab, decoys: tuple[Slab, ...] = (), duration: float = 2.0) -> Scene:
        return Scene(self.camera, self.sensor, self.room, cards, decoys, tuple(self._striped), duration)
