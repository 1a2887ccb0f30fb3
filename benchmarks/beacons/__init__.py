"""The camera's pose from LEDs that are lit one at a time: Rijpkema and others' experiment, and what spoils it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from benchmarks.beacons.trials import Score, Trial, baseline, filter_alone, whole_product
from benchmarks.graph import cores, has_ros, probe
from benchmarks.report import Report, figure_text, label_plainly, machine, panels, percent_text
from card_tracker import Tracker
from card_tracker.rendering.overlay import draw_overlay
from card_tracker.simulation import make_scene
from card_tracker.simulation.leds import SCHEDULE, carried

_HEADER = ["First pose (s)", "Frames with a pose (%)", "Median (mm)", "Median (deg)", "95 % (mm)", "95 % (deg)"]
_COUNTS, _RATES, _NOISES = (1, 2, 4, 6, 8), (30, 90, 300, 900), (0.25, 0.5, 1, 2, 4)
_GRAPH_CASES = {
    "Schedule, 1 px added": (1, "schedule"),
    "Topic, 1 px added": (1, "topic"),
    "Schedule, the sensor's noise alone": (0, "schedule"),
}
_SHORT = 2.5  # seconds


def run(report: Report) -> None:
    _tabulate(report)
    _sweep(report)
    report.picture("beacons", _picture())
    if has_ros():
        results = {label: probe(f"{__name__}.probe", report.seeds[0], *case) for label, case in _GRAPH_CASES.items()}
        rows = [[label, *_cells([Score(**r["score"])]), f"{r['rate']:.0f}"] for label, r in results.items()]
        report.table("beacons-graph", ["Rendered, 640x480", *_HEADER, "Rate (Hz)"], rows, cores())


def missing(_: float, step: int, rays: np.ndarray, rng: np.random.Generator) -> list[complex]:
    """Three in ten sightings are missed, and one frame in five has a stray flash."""
    strays = rng.uniform(-1, 1, (int(rng.random() < 0.2), 2)) @ [0.85, 0.64j]
    return [*strays] if rng.random() < 0.3 else [*strays, rays[SCHEDULE[step % len(SCHEDULE)]]]


def slipping(stamp: float, step: int, rays: np.ndarray, _: np.random.Generator) -> list[complex]:
    """The schedule jumps three steps on, every 0.7 seconds."""
    return [rays[SCHEDULE[(step + 3 * int(stamp / 0.7)) % len(SCHEDULE)]]]


def _tabulate(report: Report) -> None:
    def in_hand(trial: Trial) -> Trial:
        return replace(trial, motion=carried(np.random.default_rng(trial.seed)))

    cases = {
        "Ours, one LED a frame": whole_product,
        "DLT and LM, four LEDs a frame": lambda trial: baseline(trial, 4),
        "Ours with `filter: ekf`": lambda trial: whole_product(replace(trial, filter="ekf")),
        "30 % missed, and stray flashes": lambda trial: whole_product(trial, missing),
        "Schedule slips every 0.7 s": lambda trial: whole_product(trial, slipping),
        "Camera in the hand": lambda trial: whole_product(in_hand(trial)),
        "Camera in the hand, 30 fps": lambda trial: whole_product(replace(in_hand(trial), rate=30)),
    }
    rows = []
    for label, case in cases.items():
        scores = [case(Trial(seed)) for seed in report.seeds]
        rows.append([label, *_cells(scores), figure_text(1e3 * np.mean([score.seconds for score in scores]))])
    report.table("beacons", ["Method or trouble", *_HEADER, "Frame (ms)"], rows, machine())


def _cells(scores: Sequence[Score]) -> list[str]:
    errors = [error for score in scores for error in score.errors]
    sizes = np.percentile(errors or [(np.nan, np.nan)], [50, 95], axis=0).ravel()
    share = len(errors) / sum(score.frames for score in scores)
    return [f"{max(score.first for score in scores):.2f}", percent_text(share), *map(figure_text, sizes)]


def _sweep(report: Report) -> None:
    trial = Trial(report.seeds[0], duration=_SHORT)
    by_rate = {rate: (replace(trial, rate=rate, duration=1 + max(150 / rate, 0.5)), 1, 4) for rate in _RATES}
    # For each value: the trial, and the LEDs a frame for our filter and for the baseline.
    sweeps: dict[str, dict[Any, tuple[Trial, int, int]]] = {
        "LEDs a frame": {count: (trial, count, count) for count in _COUNTS},
        "Frames a second": by_rate,
        "Noise (px)": {noise: (replace(trial, noise=noise), 1, 4) for noise in _NOISES},
    }
    results = {
        title: {
            "Ours": {value: filter_alone(trial, count).errors for value, (trial, count, _) in cases.items()},
            "DLT and LM": {value: baseline(trial, n).errors for value, (trial, _, n) in cases.items() if n >= 4},
        }
        for title, cases in sweeps.items()
    }
    for column, (name, unit) in enumerate((("position", "mm"), ("angle", "deg"))):
        figure, axes = panels(len(sweeps), 2.7, sharey=True)
        for axis, (title, methods) in zip(axes, results.items(), strict=True):
            for (label, errors), colour in zip(methods.items(), ("#1f77b4", "#999999"), strict=True):
                low, median, high = np.array(
                    [np.percentile(e, [25, 50, 75], axis=0)[:, column] for e in errors.values()]
                ).T
                axis.plot(list(errors), median, "o-", color=colour, label=label)
                axis.fill_between(list(errors), low, high, color=colour, alpha=0.2, linewidth=0)
            axis.set(xlabel=title, xscale="log", yscale="log")
            axis.set_xticks(list(sweeps[title]), [f"{value:g}" for value in sweeps[title]])
            axis.set_xticks([], minor=True)
        label_plainly(axes[0].yaxis)
        axes[0].set_ylabel(f"Error in {name} ({unit})")
        axes[0].legend(frameon=False)
        report.plot(f"beacons-{name}", figure)


def _picture() -> np.ndarray:
    """Each pixel's brightest in eight frames, beside the last of them with its overlay."""
    scene = make_scene("beacons", size=(640, 480))
    tracker = Tracker(scene.camera, [replace(Trial(0, scene.rate).target, model="none")])
    frames = list(scene.frames(32))
    for image, stamp in frames:
        tracks = tracker.step(image, stamp)
    merged = np.max([frame.image for frame in frames[-len(SCHEDULE) :]], axis=0)
    return np.hstack([merged, draw_overlay(image, scene.camera, tracks)])
