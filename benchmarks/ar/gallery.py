"""The picture of docs/ar.md."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from benchmarks.ar.props import sticker, torus
from benchmarks.pictures import captioned
from benchmarks.report import Report
from card_tracker import Tracker
from card_tracker.rendering.overlay import Overlay
from card_tracker.rendering.redaction import Redactor
from card_tracker.simulation import make_scene
from card_tracker.simulation.stage import ID1
from card_tracker.tracker import all_tracks

_BARE = replace(ID1, model="none")
_TILE = (276, 276)
_LEAD = 12  # frames that are tracked before the one that is shown


def run(report: Report) -> None:
    tiles = [
        _tile("A built-in model", "demo", 1, 1.0, "skeleton"),
        _tile("A textured mesh", "handheld", 1, 0.8, torus(textured=True)),
        _tile("redact", "demo", 1, 1.0, "rocket", redact=True),
        _tile("A picture, under fingers", "fingers", 3, 0.9, sticker()),
        _tile("Behind another card", "crossing", 2, 1.1, "skeleton", card="card_1"),
        _tile("In a fisheye's corner", "fisheye", 1, 1.0, "planet"),
    ]
    report.picture("ar", np.vstack([np.hstack(tiles[:3]), np.hstack(tiles[3:])]))


def _tile(
    title: str, name: str, seed: int, end: float, model: str, card: str = "card_0", redact: bool = False
) -> np.ndarray:
    scene, targets = make_scene(name, seed), [replace(ID1, model=model)]
    tracker, overlay = Tracker(scene.camera, targets), Overlay(scene.camera)
    redactor = Redactor(scene.camera, targets, looks_back=False)
    for stamp in end - np.arange(_LEAD, -1, -1) / scene.rate:
        image = scene.render(stamp)
        tracks = tracker.step(image, stamp)
        place = scene.poses(stamp)[card][:3, 3]
        tracks = [t if np.linalg.norm(t.pose[:3, 3] - place) < 0.03 else replace(t, target=_BARE) for t in tracks]
        canvas = overlay.draw(image, tracks, redactor.add(image, all_tracks(tracker))[0][0] if redact else None)
    middle = scene.camera.project(scene.poses(end)[card][:3, 3])
    left, top = np.clip(middle - np.divide(_TILE, 2), 0, np.subtract(canvas.shape[1::-1], _TILE)).astype(int)
    return captioned(canvas[top : top + _TILE[1], left : left + _TILE[0]], title)
