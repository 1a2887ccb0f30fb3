"""Scenes from the package's own simulator, whose desks, tiles, notes and books are rendered in three dimensions."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import cv2
import numpy as np

from card_tracker.features.detect.networks import pairs
from card_tracker.geometry import se3
from card_tracker.simulation import faces
from card_tracker.simulation.stage import ID1, Stage
from training.drawing.canvas import HEIGHT, WIDTH, Kind

_ARTISTS = faces.striped_back, faces.bank_front, faces.landscape, faces.panelled, faces.blank
_SIZE = np.array([2 * WIDTH, 3 * HEIGHT // 2])
_STAMPS, _CROPS = (0.0, 1.7, 3.9, 6.2), 3  # of one room, and of each frame


def draw(seed: int, room: int) -> Iterator[tuple[bytes, np.ndarray]]:
    """As `drawing.scenes.draw` gives them. The benchmarks' seeds make other rooms."""
    rng = np.random.default_rng([seed, room, WIDTH, HEIGHT])
    stage = Stage(rng, (int(_SIZE[0]), int(_SIZE[1])), None)
    stage.room = replace(stage.room, distance=rng.uniform(0.7, 1.6))
    depths = stage.room.distance * rng.uniform(0.35, 0.8, 5)
    scene = stage.scene(*(stage.card(stage.hand(depth, roam=1.2), _ARTISTS[rng.integers(9) % 5]) for depth in depths))
    for stamp in _STAMPS:
        image, poses = scene.render(stamp), sorted((each.pose for each in scene.truth(stamp)), key=lambda p: -p[2, 3])
        quads = np.array([scene.camera.project(se3.transform(pose, ID1.corners)) @ [1, 1j] for pose in poses])
        owners = np.zeros(image.shape[:2], np.uint8)
        for number, quad in enumerate(quads, start=1):
            cv2.fillConvexPoly(owners, np.rint(pairs(quad)).astype(np.int32), (number,))
        areas = np.array([cv2.contourArea(pairs(quad)) + 1 for quad in quads])
        for left, top in rng.integers(_SIZE - [WIDTH, HEIGHT], size=(_CROPS, 2)).tolist():
            crop = np.s_[top : top + HEIGHT, left : left + WIDTH]
            visible = np.minimum(np.bincount(owners[crop].ravel(), minlength=len(quads) + 1)[1:] / areas, 1)
            corners = pairs(quads - complex(left, top)).reshape(-1, 8)
            rows = np.column_stack([corners, np.full(len(quads), Kind.ROUNDED), visible])
            yield cv2.imencode(".jpg", image[crop])[1].tobytes(), rows[visible > 0].astype(np.float32)
