"""Chapter 6: one card along the axis, one card moved at random three times, and two cards at once.

The thesis did these on a phone, against OptiTrack. Here they are simulated: both filters get the true corners with
noise, and the whole tracker gets rendered images.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from benchmarks.footage import ours
from benchmarks.report import Report, figure_text, percent_text
from benchmarks.thesis import baseline
from benchmarks.thesis.corners import estimate
from card_tracker.geometry import se3
from card_tracker.simulation import Scene, score
from card_tracker.simulation.motion import DEPTH, moving, sway, swing
from card_tracker.simulation.stage import Stage

_RATE, _FRAMES, _SETTLING = 20.0, 100, 20  # Hz as on the phone, then frames in all and frames left out of the errors
_NOISE, _TAKES = 1.0, 5  # pixels
_THESIS_FROM_OURS = np.diag([1.0, -1.0, -1.0, 1.0])  # its card's z points away from the camera
# Tables 6-3 and 6-4: the mean absolute error along X, Y and Z in millimetres, and about the three axes in degrees.
_PUBLISHED = {
    "along Z": (6.13, 10.61, 19.14, 1.86, 1.29, 0.62),
    "random 1": (12.3, 13.37, 7.36, 6.01, 3.41, 0.94),
    "random 2": (21.41, 19.53, 21.58, 6.27, 9.78, 4.03),
    "random 3": (19.14, 11.73, 14.89, 7.17, 7.49, 5.11),
    "two cards": (23.99, 51.0, 25.14, 4.64, 5.67, 5.66),
}


def run(report: Report) -> None:
    rows = []
    rng = np.random.default_rng(report.seeds[0])
    for (name, published), scene in zip(_PUBLISHED.items(), _scenes(rng), strict=True):
        truth = np.array([list(scene.poses(frame / _RATE).values()) for frame in range(_FRAMES)]) @ _THESIS_FROM_OURS
        truth, focal = np.repeat(truth, _TAKES, axis=1), scene.camera.matrix[0, 0]
        corners = baseline.observe(truth, focal) + rng.normal(0, _NOISE, (*truth.shape[:2], 4, 2))
        states = baseline.filter_corners(corners, focal, 1 / _RATE, baseline.START, baseline.CORNER_VARIANCE)
        filtered = (baseline.poses_of(states), estimate(corners, focal, 1 / _RATE, _NOISE))
        whole = score(scene, ours(scene), scene.frames(_FRAMES))
        errors = [se3.difference(poses, truth)[_SETTLING:] for poses in filtered] + [np.array(whole.errors)]
        cells = [_text(np.abs(error.reshape(-1, 6)).mean(0) * np.repeat([1e3, 180 / np.pi], 3)) for error in errors]
        rows.append([name, _text(np.array(published)), *cells, percent_text(whole.tracked)])
    header = ["Trial", "Published, hardware", "Thesis, corners", "Ours, corners", "Ours, images", "Tracked (%)"]
    report.table("thesis_trials", header, rows)


def _text(errors: np.ndarray) -> str:
    return f"{figure_text(errors[:3].mean())} / {figure_text(errors[3:].mean())}"


def _scenes(rng: np.random.Generator) -> Iterator[Scene]:
    """About half a metre away and upright, where the thesis's filter expects to start."""
    along_z = [
        moving([0, 0, 0.5, 0.2, 0.15, 0], swing(0.15 * DEPTH, 5.0), sway(rng, [0.01, 0.01, 0, 0.03, 0.03, 0.03]))
    ]
    at_random = [
        [moving([0, 0, 0.5, 0.2, 0.15, 0], sway(rng, [0.3, 0.15, 0.12, 0.5, 0.5, 0.6], rate))]
        for rate in (0.2, 0.5, 0.3)
    ]
    pair = [moving([x, 0, 0.5, 0.2, 0.15, 0], sway(rng, [0.13, 0.15, 0.1, 0.5, 0.5, 0.6])) for x in (-0.28, 0.28)]
    for motions in (along_z, *at_random, pair):
        stage = Stage(rng, (1280, 720), None)
        yield replace(stage.scene(*map(stage.card, motions)), rate=_RATE)
