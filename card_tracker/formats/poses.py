"""Tracked poses as files: poses.csv for everything, and <name>.tum for evo and its kin."""

from __future__ import annotations

import csv
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TextIO

import numpy as np

from card_tracker.geometry import se3
from card_tracker.tracker import Track

_AXES = ("x", "y", "z", "rx", "ry", "rz")
_UPPER = np.triu_indices(6)
POSE_COLUMNS = ("x", "y", "z", "qx", "qy", "qz", "qw")
# In metres, seconds and radians, in the camera's optical frame. `frame` counts images from 0, and `cov_*` is the
# upper triangle of the pose covariance, row by row.
COLUMNS = (
    *("stamp", "frame", "name", "id", "state"),
    *POSE_COLUMNS,
    *("vx", "vy", "vz", "wx", "wy", "wz"),
    *(f"cov_{_AXES[row]}_{_AXES[column]}" for row, column in zip(*_UPPER, strict=True)),
)
_TABLE, _TUM_HEADER = "poses.csv", "# timestamp tx ty tz qx qy qz qw\n"


def pose_fields(pose: np.ndarray) -> list[str]:
    """The text of `POSE_COLUMNS`."""
    return [f"{value:.9f}" for value in (*pose[:3, 3], *se3.quaternion_from_rotation(pose[:3, :3]))]


def written_files(folder: Path) -> list[Path]:
    """The poses.csv of an earlier run in this folder, and the .tum files of the tracks that it names."""
    if not (table := folder / _TABLE).is_file():
        return []
    with table.open(encoding="utf-8", errors="replace") as file:
        names = {name for line in file for name in line.split(",")[2:3]}
    return [table, *(path for path in sorted(folder.glob("*.tum")) if path.stem in names)]


class PoseWriter:
    """Writes a row for each track and frame. Coasting poses are only predictions, and stay out of the .tum files.

    Use it in a `with` block. Each frame is flushed, so a run that is killed keeps what it had tracked.
    """

    def __init__(self, folder: Path) -> None:
        self._folder, self._files, self._frame = folder, ExitStack(), 0
        self._table = self._open(_TABLE)
        self._rows = csv.writer(self._table, lineterminator="\n")
        self._rows.writerow(COLUMNS)
        self._trajectories: dict[str, TextIO] = {}

    def write(self, stamp: float, tracks: Sequence[Track]) -> None:
        """Add one frame. Call it for frames without tracks too, so that they are counted."""
        for track in tracks:
            labels = [f"{stamp:.9f}", self._frame, track.name, track.id, track.state]
            rates = [f"{value:.6f}" for value in track.velocity]
            # A plane's covariance is nearly singular, and with fewer digits would not stay positive definite.
            spread = [f"{value:.9e}" for value in track.covariance[_UPPER]]
            self._rows.writerow([*labels, *pose_fields(track.pose), *rates, *spread])
            if track.state == "tracking":
                self._trajectory(track.name).write(" ".join([f"{stamp:.9f}", *pose_fields(track.pose)]) + "\n")
        self._frame += 1

    def __enter__(self) -> PoseWriter:
        return self

    def __exit__(self, *_: object) -> None:
        self._files.close()

    def _trajectory(self, name: str) -> TextIO:
        if name not in self._trajectories:
            self._trajectories[name] = self._open(f"{name}.tum")
            self._trajectories[name].write(_TUM_HEADER)
        return self._trajectories[name]

    def _open(self, name: str) -> TextIO:
        return self._files.enter_context((self._folder / name).open("w", buffering=1, encoding="utf-8", newline=""))
