"""The tablet and two-camera set-ups through the real graph, with the second camera 100 ms late.

Alone: python -m benchmarks fusion
"""

from __future__ import annotations

import os
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.fusion import scoring
from benchmarks.fusion.takes import FOCAL_ERROR, JERK_TIME, JERKS, LATE, RATE, SWAY, Take, make_take
from benchmarks.report import ROOT, Report, figure_text, panels, percent_text
from card_tracker.errors import InputError
from card_tracker.geometry import se3
from card_tracker.graph.resources import node_environment, private_environment
from card_tracker.graph.supervisor import require_ros

_SETUPS = {"tablet": "Tablet", "two_cameras": "Two cameras"}
_PLOTTED = {"Camera alone": "#999999", "Fused": "#1f77b4"}


def run(report: Report) -> None:
    try:
        require_ros()
    except InputError as error:
        print(f"Skipped. {error}")
        return
    accuracy, events, mounts, seed = [], [], [], report.seeds[0]
    figure, axes = panels(len(_SETUPS), 3.0, sharey=True)
    for (setup, title), axis in zip(_SETUPS.items(), axes, strict=True):
        take, heard = make_take(setup, seed), _probe(setup, seed)
        for label, series in scoring.all_series(take, heard).items():
            position, rotation, nees, covered = scoring.accuracy(take, series)
            figures = [*map(figure_text, (position, rotation, nees)), percent_text(covered)]
            if label == scoring.EXTRAPOLATED:  # the graph publishes no such pose, and so no covariance for it
                figures[2:] = "-", "-"
            accuracy.append([f"{title}: {label[0].lower()}{label[1:]}", *figures])
            if label in _PLOTTED:
                back = ", ".join(scoring.recovery(take, series, start + JERK_TIME) for start in JERKS)
                events.append([f"{title}: {label.lower()}", back, *map(figure_text, scoring.jitter(series))])
                sway = series.during(SWAY)
                depth = 1e3 * sway.errors(take)[:, 2]
                axis.plot(sway.times, depth, color=_PLOTTED[label], label=label, linewidth=1)
        axis.set(title=title, xlabel="Seconds")
        mounts.append([title, *_mount_errors(take, heard["mount"])])
    axes[0].set_ylabel("Error in depth (mm)")
    axes[0].legend(frameon=False)
    report.plot("fusion", figure)
    note = (
        f"Seed {seed}, 640x480 at {RATE:.0f} Hz, with the second camera {1e3 * LATE / RATE:.0f} ms late. The focal "
        f"lengths are wrong by {100 * FOCAL_ERROR:g} %, the default `focal_error`. RMS over {SWAY[1] - SWAY[0]:g} s."
    )
    header = ["Pose", "Position (mm)", "Rotation (deg)", "Mean NEES", "In the 95 % region (%)"]
    report.table("fusion", header, accuracy, note)
    report.table("fusion-jerks", ["Pose", "Back in frame", "Jitter (mm)", "Jitter (deg)"], events)
    header = ["Set-up", "Sensor (mm)", "Sensor (deg)", "Body (mm)", "Body (deg)", "Time offset (ms)"]
    report.table("fusion-mounts", header, mounts)


def _probe(setup: str, seed: int) -> dict[str, Any]:
    environment = os.environ | private_environment()
    environment |= node_environment(environment)
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "heard")
        command = [sys.executable, "-m", "benchmarks.fusion.probe", setup, str(seed), str(file)]
        probe = subprocess.run(command, capture_output=True, text=True, cwd=ROOT, env=environment)
        if probe.returncode:
            raise SystemExit(f"{setup}: the graph did not run.\n{probe.stderr}")
        return pickle.loads(file.read_bytes())


def _mount_errors(take: Take, found: Any) -> list[str]:
    if found is None:
        return ["-"] * 5
    truth: Any = take.mount
    gaps = se3.difference(
        np.array([found.sensor_pose, found.body_pose]), np.array([truth.sensor_pose, truth.body_pose])
    )
    sizes = np.linalg.norm(gaps.reshape(2, 2, 3), axis=2) * scoring.UNITS
    return [*map(figure_text, sizes.ravel()), f"{1e3 * found.time_offset:.1f}"]
