"""Named cards: how soon each of fifty learned cards has its name, and whether any card ever has a wrong one."""

from __future__ import annotations

import tempfile
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np

from benchmarks.names.trials import FRAMES, RANGES, Outcome, appearances, learn, wallet
from benchmarks.report import Report, figure_text, machine
from card_tracker import Tracker, load_targets
from card_tracker.graph.resources import scene_library
from card_tracker.rendering.overlay import draw_overlay
from card_tracker.simulation import make_scene

_FEW = 12, 4  # learned cards and strangers in each condition but the usual one
_SIZE = (1280, 720)
_LABELS = {"usual": "In the hand", "fingers": "Under a thumb and a finger", "no outline": "With no outline"}
_LABELS |= {"far": "Far", "dim": "Dim and blurred"}


def run(report: Report) -> None:
    _picture(report)
    known, strangers = wallet()
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        scans = learn(known, library := Path(folder) / "targets.yaml")
        for condition, label in _LABELS.items():
            named: list[Outcome] = []
            others: list[Outcome] = []
            for seed in report.seeds[: None if condition == "usual" else 1]:
                rng, counts = np.random.default_rng(seed), (None, None) if condition == "usual" else _FEW
                own = [(name, known[name]) for name in rng.permutation(list(known))[: counts[0]]]
                unknown = [(None, strangers[row]) for row in rng.permutation(len(strangers))[: counts[1]]]
                outcomes = list(appearances(library, own + unknown, condition, seed, _SIZE))
                named, others = named + outcomes[: len(own)], others + outcomes[len(own) :]
            right = [each for each in named if each.frame and not each.upside_down]
            rows.append(
                [
                    label,
                    "{:g} to {:g}".format(*RANGES[condition]),
                    f"{len(right)} of {len(named)}",
                    sum(each.frame == 1 for each in right),
                    f"{sum(bool(each.wrong) for each in named + others)} of {len(named + others)}",
                    figure_text(1e3 * np.median([max(each.times) for each in named])),
                ]
            )
    header = [
        "Condition",
        "Range (m)",
        f"Named in {FRAMES} frames",
        "In the first",
        "Wrong names",
        "Slowest frame (ms)",
    ]
    note = f"{2 * len(known) - scans} of the {2 * len(known)} faces were learned from photos. {machine()}"
    report.table("names", header, rows, note)


def _picture(report: Report) -> None:
    scene = make_scene("named")
    tracker = Tracker(scene.camera, [replace(each, model="none") for each in load_targets(scene_library("named"))])
    for image, stamp in scene.frames(FRAMES):
        tracks = tracker.step(image, stamp)
    report.picture(
        "named", cv2.resize(draw_overlay(image, scene.camera, tracks), (960, 540), None, 0, 0, cv2.INTER_AREA)
    )
