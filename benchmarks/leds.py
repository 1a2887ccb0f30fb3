"""LED constellations at 0.8 m in 1280x720 images, with one LED hidden and two stray lights."""

from __future__ import annotations

import time
from dataclasses import replace

import cv2
import numpy as np

from benchmarks.report import Report, figure_text, machine
from card_tracker import Tracker
from card_tracker.features.extractor import FeatureExtractor
from card_tracker.geometry import se3
from card_tracker.rendering.overlay import draw_overlay
from card_tracker.settings import Settings
from card_tracker.simulation.leds import RIG, LedScene, rig_scene
from card_tracker.simulation.stage import Stage
from card_tracker.tables import Tracks
from card_tracker.targets.leds import Leds

_FLAT = np.array(RIG) / 1000
_SOLID = _FLAT + np.outer([0, 0.02, 0, 0.035, 0.01, 0.05], [0, 0, 1])
_CASES = {  # the points, whether the room is dark, and the metres by which each coordinate is given wrongly
    "Six in a plane, dark room": (_FLAT, True, 0),
    "Six in a plane, lit room": (_FLAT, False, 0),
    "Six not in a plane, lit room": (_SOLID, False, 0),
    "The same, `points` out by 0.3 mm": (_SOLID, False, 3e-4),
}
_FRAMES = 150
_SAME_LED = 3.0  # pixels


def run(report: Report) -> None:
    rows = []
    for label, (points, is_dark, error) in _CASES.items():
        given = points + np.random.default_rng(0).normal(0, error, points.shape)
        runs = [_measure(_scene(seed, points, is_dark), given) for seed in report.seeds]
        identified, searching, tracking, *errors = np.concatenate(runs).T
        shares = (f"{100 * share.mean():.1f}" for share in (identified, np.isfinite(errors[0])))
        sizes = np.array([np.nanpercentile(error, [50, 95]) for error in errors])
        times = 1e3 * np.array([tracking.mean(), np.median(searching)])
        rows.append([label, *shares, *map(figure_text, [*sizes.T.ravel(), *times])])
    header = ["LEDs", "Identified alone (%)", "Tracked (%)", "Median (mm)", "Median (deg)", "95 % (mm)", "95 % (deg)"]
    note = f"{len(identified)} frames a row. {machine()}"
    report.table("leds", [*header, "Frame (ms)", "Search (ms)"], rows, note)
    report.picture("leds", _picture(_scene(1, _FLAT, is_dark=False)))


def _scene(seed: int, points: np.ndarray, is_dark: bool) -> LedScene:
    """The seed also chooses the camera, and the LEDs' colour and brightness."""
    stage = Stage(np.random.default_rng([seed, is_dark, len(set(points[:, 2]))]), (1280, 720), None)
    stage.room = replace(stage.room, distance=1.2)
    return rig_scene(stage, stage.hand(0.8, roam=0.6), points, is_dark=is_dark)


def _measure(scene: LedScene, points: np.ndarray) -> np.ndarray:
    """For each frame: whether it alone identifies the LEDs, the seconds for that and for a step, and the errors."""
    target, rows = Leds(points=tuple(map(tuple, points.tolist()))), []
    tracker = Tracker(scene.camera, [target])
    for image, stamp in scene.frames(_FRAMES + Settings().confirm_frames - 1):
        truth, fresh = scene.poses(stamp)["rig"], FeatureExtractor(scene.camera, [target], Settings())
        image, start = image.copy(), time.process_time()  # a camera's frame has just been written, too
        tracks = [track for track in tracker.step(image, stamp) if track.state == "tracking"]
        middle = time.process_time()
        found = fresh.measure(image, Tracks.empty(stamp))
        end = time.process_time()
        is_right = False
        if len(found):
            places = se3.transform(truth, found.point[0])
            is_right = np.abs((found.line[0] * places).sum(1) / places[:, 2]).max() < _SAME_LED
        error = se3.difference(tracks[0].pose, truth) if tracks else np.full(6, np.nan)
        sizes = 1e3 * np.linalg.norm(error[:3]), np.degrees(np.linalg.norm(error[3:]))
        rows.append([is_right, end - middle, middle - start, *sizes])
    return np.array(rows[-_FRAMES:], float)


def _picture(scene: LedScene) -> np.ndarray:
    tracker = Tracker(scene.camera, [Leds(points=tuple(map(tuple, _FLAT.tolist())), model="none")])
    for image, stamp in scene.frames(5):
        tracks = tracker.step(image, stamp)
    left, top = np.clip(tracks[0].corners.mean(0) - [250, 200], 0, [780, 320]).astype(int)
    views = [view[top : top + 400, left : left + 500] for view in (image, draw_overlay(image, scene.camera, tracks))]
    return cv2.hconcat(views)
