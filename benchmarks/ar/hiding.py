"""Pixels of a virtual picture that are wrongly hidden or shown, behind another card and behind fingers."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import cv2
import numpy as np

from benchmarks.ar.props import alpha_of, picture, track_of, true_cover
from benchmarks.report import Report, figure_text
from card_tracker import Tracker
from card_tracker.geometry import se3
from card_tracker.rendering.augment import Augmenter
from card_tracker.simulation import Scene, make_scene
from card_tracker.simulation.raster import View
from card_tracker.simulation.stage import ID1

_CROSSING = np.linspace(0.95, 1.55, 8)  # seconds at which the cards overlap
_OFFSETS = (0, 3)  # pixels
_FINGER_STAMPS = np.arange(24) / 15
_INSET = np.ones((7, 7), np.uint8)  # the picture's own edge is left out


def run(report: Report) -> None:
    scenes = [make_scene("crossing", seed) for seed in report.seeds]
    wrong = np.mean([behind_card(scene, _CROSSING, _OFFSETS) for scene in scenes], axis=0) / len(_CROSSING)
    rows = [[f"{offset} px", *map(round, counts)] for offset, counts in zip(_OFFSETS, wrong, strict=True)]
    report.table("ar_edges", ["Front card's pose is off by", "By the pose", "Refined"], rows, "Wrong pixels a frame.")
    hidden, spoilt = np.mean([behind_fingers(make_scene("fingers", s), _FINGER_STAMPS) for s in report.seeds], axis=0)
    header = ["Fingers' pixels that show through the picture", "Rest of the face wrongly uncovered"]
    report.table("ar_fingers", header, [[f"{figure_text(100 * share)} %" for share in (hidden, spoilt)]])


def behind_card(scene: Scene, stamps: Iterable[float], offsets: tuple[float, ...]) -> np.ndarray:
    """For each error in pixels of the front card's pose, the wrong pixels without refinement and with it."""
    camera, view, wrong = scene.camera, View(scene.camera), np.zeros((len(offsets), 2))
    pictured = replace(ID1, model=picture(dotted=False), model_size=2 * ID1.size[0])  # so that it shows all round
    for number, stamp in enumerate(stamps):
        image, (front, back) = scene.render(stamp), scene.poses(stamp).values()
        behind = track_of(pictured, back, 1)
        whole = cv2.erode(alpha_of(Augmenter(camera).layers(None, [behind]), camera), _INSET) > 0.99
        rim = front @ se3.make_pose(np.eye(3), np.array([0, 0, -ID1.thickness]))
        shows = ~true_cover(view, scene.cards[0], front, stamp) & ~true_cover(view, scene.cards[0], rim, stamp)
        for row, offset in enumerate(offsets):
            shift = offset * front[2, 3] / camera.matrix[0, 0] * np.exp(2.4j * number)  # in any direction
            before = track_of(replace(ID1, model="none"), se3.perturb(front, np.r_[shift.real, shift.imag, 0, 0, 0, 0]))
            for column, seen in enumerate((None, image)):
                alpha = alpha_of(Augmenter(camera).layers(seen, [behind, before]), camera)
                wrong[row, column] += (((alpha > 0.5) != shows) & whole).sum()
    return wrong


def behind_fingers(scene: Scene, stamps: Iterable[float]) -> tuple[float, float]:
    """With tracked poses, the shares of the fingers on a face, and of the rest of it, that are not painted over."""
    camera, view, counts = scene.camera, View(scene.camera), np.zeros((2, 2))
    tracker, augmenter = Tracker(camera, [replace(ID1, model=picture(dotted=False))]), Augmenter(camera)
    for stamp in stamps:
        image, pose = scene.render(stamp), scene.poses(stamp)["card_0"]
        if layers := augmenter.layers(image, tracker.step(image, stamp)):
            is_bare = alpha_of(layers, camera) < 0.5
            face = cv2.erode(true_cover(view, scene.cards[0], pose, stamp).astype(np.uint8), _INSET) > 0
            fingers = true_cover(view, scene.cards[0], pose, stamp, fingers=True)
            counts += [[(part & is_bare).sum(), part.sum()] for part in (face & fingers, face & ~fingers)]
    shown, spoilt = counts[:, 0] / np.maximum(counts[:, 1], 1)
    return float(shown), float(spoilt)
