"""The pictures in the docs: the demo's overlay, and a frame of every scene."""

from __future__ import annotations

import cv2
import numpy as np

from benchmarks.footage import Clip
from benchmarks.report import Report
from card_tracker import Tracker
from card_tracker.rendering.overlay import Overlay
from card_tracker.simulation import SCENES

_DEMO_FRAMES, _SCENE_FRAME = 135, 32
_TILE, _COLUMNS = (320, 180), 4


def run(report: Report) -> None:
    clip = Clip("demo", 1, length=_DEMO_FRAMES)
    tracker, overlay = Tracker(clip.scene.camera), Overlay(clip.scene.camera)
    for image, stamp in clip.frames():
        canvas = overlay.draw(image, tracker.step(image, stamp))
    report.picture("demo", canvas)

    tiles = [_tile(Clip(name, report.seeds[0])) for name in SCENES]
    tiles += [np.full_like(tiles[0], 255)] * (-len(tiles) % _COLUMNS)
    report.picture("scenes", np.vstack([np.hstack(tiles[n : n + _COLUMNS]) for n in range(0, len(tiles), _COLUMNS)]))


def _tile(clip: Clip) -> np.ndarray:
    tile = cv2.resize(clip.scene.render(_SCENE_FRAME / clip.scene.rate), _TILE, interpolation=cv2.INTER_AREA)
    cv2.rectangle(tile, (0, 0), (84, 22), (0, 0, 0), cv2.FILLED)
    cv2.putText(tile, clip.name, (6, 16), cv2.FONT_HERSHEY_SIMPLEX, 0.5, (255, 255, 255), 1, cv2.LINE_AA)
    return cv2.copyMakeBorder(tile, 1, 1, 1, 1, cv2.BORDER_CONSTANT, value=(255, 255, 255))
