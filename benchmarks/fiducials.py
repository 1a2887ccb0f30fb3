"""Fiducials beside the tag trackers, bundles, and how often a room shows a code."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import cv2
import numpy as np

from benchmarks import tags
from benchmarks.accuracy import OURS, summary
from benchmarks.footage import Clip, measure
from benchmarks.peers import PEERS
from benchmarks.report import Report, figure_text, machine, percent_text
from card_tracker import Settings, Tracker, load_targets
from card_tracker.graph.resources import scene_library
from card_tracker.rendering.overlay import draw_overlay
from card_tracker.simulation import Scene, Score, make_scene, score
from card_tracker.simulation.fiducials import cube, shifted, tag_scene
from card_tracker.simulation.scoring import Step
from card_tracker.simulation.stage import Stage
from card_tracker.targets.bundle import Bundle, Member
from card_tracker.targets.codes import SQUARE_16, codes
from card_tracker.targets.fiducial import Fiducial

_SCENES = ("handheld", "far", "fast", "fingers")
_RIVALS = ("AprilTag", "AprilTag, linear", "ArUco")
_TAG = Fiducial(size=float(2 * tags.CORNERS[1, 0]))
_BOARD = np.array([(-0.06, 0.045, 0), (0.06, 0.045, 0), (0.06, -0.045, 0), (-0.06, -0.045, 0)])  # metres
_RULER_ERROR = 0.001  # metres, one sigma along each axis
_FRAMES, _ROOMS = 30, 8  # of each bundle's clip, and rooms without a code


def run(report: Report) -> None:
    _against_peers(report)
    rows = [[name, *_cells(sum(scores, Score()))] for name, scores in _bundles(report)]
    header = ["Bundle", "Tracked (%)", "Error (mm)", "Error (degrees)", "Inside 99 % ellipsoid (%)", "CPU (ms a frame)"]
    report.table("bundles", header, rows, machine())
    squares = [Fiducial(family=SQUARE_16, id=number, size=0.05) for number in range(len(codes(SQUARE_16)))]
    rooms = (make_scene("empty", seed) for seed in range(_ROOMS))
    false = sum(
        len(Tracker(room.camera, squares, Settings(confirm_frames=1)).step(room.render(0), 0)) for room in rooms
    )
    report.text("false_codes", f"With all {len(squares):,} squares wanted, {_ROOMS} simulated rooms show {false}.")
    for name in ("fiducials", "bundle"):
        report.picture(name, _picture(name))


def _against_peers(report: Report) -> None:
    errors, details = [], []
    for name in _SCENES:
        clips = [Clip(name, seed, tagged=True) for seed in report.seeds]
        ours, peers = measure(clips, _tag_tracker), [measure(clips, PEERS[peer]) for peer in _RIVALS]
        errors.append([name, *map(summary, [ours, *peers])])
        distance = np.mean(
            [np.linalg.norm(c.scene.poses(t)["card_0"][:3, 3]) for c in clips for t in np.arange(0, 2, 0.1)]
        )
        times = " / ".join(figure_text(1e3 * each.cpu_time) for each in (ours, peers[0], peers[-1]))
        details.append([name, figure_text(100 * ours.position_error / distance), percent_text(ours.within_99), times])
    report.table("fiducials", ["Scene", OURS, *_RIVALS], errors, f"Seeds {', '.join(map(str, report.seeds))}.")
    header = ["Scene", "Error (% of range)", "Inside 99 % ellipsoid (%)", "CPU (ms): ours / AprilTag / ArUco"]
    report.table("fiducial_details", header, details, machine())


def _tag_tracker(scene: Scene) -> Step:
    return Tracker(scene.camera, [_TAG]).step


def _bundles(report: Report) -> Iterator[tuple[str, list[Score]]]:
    """The body is held in the hand at about 0.6 m. What the library says of it varies."""
    board, results = _board(_BOARD), dict[str, list[Score]]()
    for seed in report.seeds:
        rng = np.random.default_rng(seed)
        libraries = {
            "Four 40 mm codes on a board": board,
            "One of them alone": replace(board, members=board.members[:1]),
            "All four, each misplaced by about 1 mm": _board(_BOARD + rng.normal(0, _RULER_ERROR, _BOARD.shape)),
        }
        for body, told in ((board, libraries), (cube(), {"A 60 mm cube": cube()})):
            stage = Stage(rng, (1280, 720), None)
            scene = tag_scene(stage, {body: stage.hand(0.6, roam=0.5)})
            frames = list(scene.frames(_FRAMES))
            for name, target in told.items():
                results.setdefault(name, []).append(score(scene, Tracker(scene.camera, [target]).step, frames))
    yield from results.items()


def _board(places: np.ndarray) -> Bundle:
    return Bundle(
        members=tuple(Member(Fiducial(id=n, size=0.04), shifted(*at)) for n, at in enumerate(places.tolist()))
    )


def _cells(result: Score) -> list[str]:
    errors = map(figure_text, (1e3 * result.position_error, math.degrees(result.rotation_error)))
    return [percent_text(result.tracked), *errors, percent_text(result.within_99), figure_text(1e3 * result.cpu_time)]


def _picture(name: str) -> np.ndarray:
    scene = make_scene(name)
    tracker = Tracker(scene.camera, [replace(target, model="none") for target in load_targets(scene_library(name))])
    for image, stamp in scene.frames(6):
        tracks = tracker.step(image, stamp)
    return cv2.resize(draw_overlay(image, scene.camera, tracks)[120:640], (960, 390), interpolation=cv2.INTER_AREA)
