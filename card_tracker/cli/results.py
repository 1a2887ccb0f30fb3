"""The folder that `track` fills: poses.csv for everything, <name>.tum for evo and its kin, and what was used."""

from __future__ import annotations

import csv
import itertools
import logging
import os
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, TextIO

import cv2
import numpy as np
import yaml

from card_tracker import __version__
from card_tracker.errors import InputError
from card_tracker.formats.poses import COLUMNS, UPPER, pose_fields
from card_tracker.tracker import Track

SETTINGS = "settings.yaml"
_TABLE, _TUM_HEADER = "poses.csv", "# timestamp tx ty tz qx qy qz qw\n"


def prepare(folder: Path, files: dict[str, str], settings: dict[str, Any], outputs: list[str]) -> None:
    """Make the folder, move earlier results out of the way, and write the settings as a ROS parameter file."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give --out a folder.")
    folder.mkdir(parents=True, exist_ok=True)
    earlier = [path for path in (*written_files(folder), *map(folder.joinpath, [SETTINGS, *outputs])) if path.exists()]
    if earlier:
        aside = next(path for number in itertools.count(1) if not (path := folder / f"earlier_{number}").exists())
        aside.mkdir()
        for path in earlier:
            path.rename(aside / path.name)
        logging.getLogger("card_tracker").warning("The results that were in %s are now in %s.", folder, aside)
    values = {name: os.path.abspath(path) for name, path in files.items()} | settings
    text = yaml.safe_dump({"/**": {"ros__parameters": values}}, sort_keys=False, allow_unicode=True)
    (folder / SETTINGS).write_text(f"# As used by card-tracker {__version__}.\n{text}", encoding="utf-8")


def write_picture(path: Path, picture: np.ndarray) -> None:
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(cv2.imencode(".jpg", picture)[1].tobytes())


def append_rows(path: Path, header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    with path.open("a", encoding="utf-8", errors="backslashreplace", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(rows if file.tell() else [header, *rows])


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
            spread = [f"{value:.9e}" for value in track.covariance[UPPER]]
            self._rows.writerow([*labels, *pose_fields(track.pose), *rates, *spread, f"{track.confidence:.4f}"])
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
