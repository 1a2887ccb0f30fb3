"""Tables with one pose a row: TUM, EuRoC, our own poses.csv, and any table whose header names its columns."""

from __future__ import annotations

import re
from array import array
from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

import numpy as np

from card_tracker.errors import InputError
from card_tracker.files.limits import check_poses
from card_tracker.formats.delimited import Rows, is_number
from card_tracker.formats.trajectory import METRES_PER_UNIT, Take, Trajectory

_TIME = r"(field)?(header)?(t|ts|time|stamp|timestamp)(s|sec|secs|seconds|ms|us|ns)?"
_POSITION = r"(t|p|pos|prsr|.*position|.*translation)?{}(m|cm|mm)?"
_QUATERNION = r"(q|qrs|quat|quaternion|.*orientation|.*rotation){}"
_POSE = (_TIME, *map(_POSITION.format, "xyz"), *map(_QUATERNION.format, "xyzw"))
_NAMES = ("time", "x", "y", "z", "qx", "qy", "qz", "qw")
_MOST_ABSENT = 4  # of those, from a row that is still meant as the header, such as one with Euler angles
_UNIT = re.compile(r"|m|cm|mm|s|sec|ms|us|ns|1")
_AXES = ("x", "y", "z", "rx", "ry", "rz")
_UPPER = np.triu_indices(6)
_COVARIANCE = [f"cov{_AXES[row]}{_AXES[column]}" for row, column in zip(*_UPPER, strict=True)]
_TICKS_PER_SECOND = {"ns": 1e9, "us": 1e6, "ms": 1e3}
_EARLIEST_EPOCH = 1e8  # seconds, in 1973: a count of ticks is known for Unix time by its size
_TUM_COLUMNS, _EUROC_COLUMNS = 8, 17
_W_FIRST = [0, 1, 2, 3, 5, 6, 7, 4]
_EXPECTED = "Expected Motive CSV, TUM (timestamp tx ty tz qx qy qz qw), EuRoC, poses.csv or a bag."


@dataclass(frozen=True)
class _Layout:
    format: str
    pose: list[int]  # the columns of time, position and quaternion xyzw
    words: list[str]  # the header's, in lower case and without punctuation

    def column(self, word: str) -> int | None:
        return self.words.index(word) if word in self.words else None

    def unit(self, value: int, pattern: str) -> str | None:
        """The unit that ends the name of one of the pose's columns."""
        found = re.search(pattern, self.words[self.pose[value]]) if self.words else None
        return found[1] if found else None


def read_pose_table(rows: Rows, unit: str | None = None) -> Take:
    """Every body of a table: by its `name` column, or else one, named after the file. `unit` is m, cm or mm."""
    layout, first = _read_header(rows)
    name, state, frame = layout.column("name"), layout.column("state"), layout.column("frame")
    columns = list(layout.pose)
    if layout.format == "poses.csv" and frame is not None:
        columns += [frame, *(layout.words.index(word) for word in _COVARIANCE)]
    tables: dict[str, array[float]] = defaultdict(lambda: array("d"))
    stem = Path(rows.path).stem
    for count, row in enumerate(chain(first, rows)):
        check_poses(rows.path, len(tables), count)
        if not row[0].lstrip().startswith("#"):
            cells = tables[stem if name is None else _cell(row, name)]
            cells.extend(rows.numbers(row, columns))
            cells.append(state is not None and _cell(row, state).lower() == "coasting")
    tables.pop("", None)  # a last row that was cut short
    if not tables:
        raise InputError(f"{rows.path} has a header and no poses. Check that the body was tracked.")
    values = {body: np.frombuffer(table).reshape(-1, len(columns) + 1) for body, table in tables.items()}
    for table in values.values():
        table[:, 0] /= _ticks_per_second(layout, table[:, 0])
        table[:, 1:4] *= METRES_PER_UNIT[layout.unit(1, "x(m|cm|mm)$") or unit or "m"]
    bodies = {body: _trajectory(rows, table) for body, table in values.items()}
    if len(columns) == len(layout.pose):
        return Take(layout.format, bodies)
    return Take(
        layout.format, bodies, image_times=_image_times(np.vstack([table[:, [0, 8]] for table in values.values()]))
    )


def _cell(row: list[str], column: int) -> str:
    return row[column].strip() if column < len(row) else ""


def _read_header(rows: Rows) -> tuple[_Layout, list[list[str]]]:
    """Pass over titles and comments. Returns the layout, and the first row of data if that had to be read."""
    data = [[is_number(cell) for cell in row] for row in rows.head if not row[0].startswith("#")]
    width = max((column + 1 for row in data for column, is_filled in enumerate(row) if is_filled), default=0)
    for index, row in zip(range(len(rows.head)), rows, strict=False):
        cells = [cell.strip() for cell in row]
        numbers = sum(map(is_number, cells))
        if numbers > len(_POSE) // 2 and not cells[0].startswith("#"):
            return _unnamed_layout(rows, cells[0], width), [row]
        if not numbers and (layout := _named_layout(rows, cells, width)):
            units = [_word(cell) for below in rows.head[index + 1 : index + 2] for cell in below]
            if any(units) and all(_UNIT.fullmatch(unit) for unit in units):
                next(iter(rows))
                layout = _with_units(layout, units)
            return layout, []
    raise InputError(f"{rows.path} holds no poses that can be read. {_EXPECTED}")


def _word(cell: str) -> str:
    return re.sub(r"[\W_]", "", cell.lower().replace("\xb5", "u").replace("\u03bc", "u"))


def _with_units(layout: _Layout, units: list[str]) -> _Layout:
    """The layout of a header that has a row of units below it."""
    words = list(layout.words)
    for column, name in zip(layout.pose, "txyz", strict=False):
        if column < len(units) and units[column]:
            words[column] = name + units[column]
    return replace(layout, words=words)


def _named_layout(rows: Rows, cells: list[str], width: int) -> _Layout | None:
    """The layout that a row names, if it is the header of a table with so many columns."""
    is_comment = cells[0].startswith("#")
    if cells[0] in ("#", "%"):
        cells = cells[1:]
    if len(cells) < len(_POSE):  # a comment's words may be set apart differently from the data
        cells = re.split(r"[\s,;]+", re.sub(r"(?<!\s)\s+(?=[\[(])", "", " ".join(cells).lstrip("#% ")))
    words = [_word(cell) for cell in cells]
    found = [[index for index, word in enumerate(words) if re.fullmatch(pattern, word)] for pattern in _POSE]
    absent = [name for name, indices in zip(_NAMES, found, strict=True) if not indices]
    if 0 < len(absent) <= _MOST_ABSENT and not is_comment:
        raise rows.error(f"the header has no column for {', '.join(absent)}. Name the columns {', '.join(_NAMES)}.")
    if absent:
        return None
    # `rostopic echo -p` gives the time of arrival before the header's stamp.
    pose = [max(found[0], key=lambda index: "header" in words[index]), *(indices[0] for indices in found[1:])]
    if {"frame", "name", *_COVARIANCE} <= set(words):
        return _Layout("poses.csv", pose, words)
    if "qrsw" in words:
        return _Layout("EuRoC", pose, words)
    if pose == list(range(len(words))):
        return _Layout("TUM", pose, words)
    # A comment that only describes the columns, as in "# format: t x y z ...", does not say where they are.
    return _Layout("table of poses", pose, words) if max(pose) < width or not is_comment else None


def _unnamed_layout(rows: Rows, stamp: str, width: int) -> _Layout:
    nanoseconds = stamp.isdecimal() and float(stamp) > _EARLIEST_EPOCH * _TICKS_PER_SECOND["ns"]
    if width == _EUROC_COLUMNS and nanoseconds:
        return _Layout("EuRoC", _W_FIRST, [])
    if width == _TUM_COLUMNS and not (nanoseconds and rows.separator == ","):
        return _Layout("TUM", list(range(_TUM_COLUMNS)), [])
    cause = (
        "stamps in nanoseconds may go with EuRoC's quaternion order (w first) or TUM's (w last)"
        if width == _TUM_COLUMNS
        else f"{width} columns are not TUM's {_TUM_COLUMNS}"
    )
    raise rows.error(f"{cause}. Add a header that names the columns, with: time, x, y, z, qx, qy, qz, qw.")


def _ticks_per_second(layout: _Layout, times: np.ndarray) -> float:
    if unit := layout.unit(0, "(ms|us|ns)$"):
        return _TICKS_PER_SECOND[unit]
    known = times[np.isfinite(times)]
    typical = np.median(known) if len(known) else 0
    default = _TICKS_PER_SECOND["ns"] if layout.format == "EuRoC" and typical > 100 * _EARLIEST_EPOCH else 1.0
    return next((ticks for ticks in _TICKS_PER_SECOND.values() if typical > ticks * _EARLIEST_EPOCH), default)


def _trajectory(rows: Rows, table: np.ndarray) -> Trajectory:
    covariances = None
    if table.shape[1] > len(_COVARIANCE):
        covariances = np.empty((len(table), 6, 6))
        covariances[:, _UPPER[0], _UPPER[1]] = covariances[:, _UPPER[1], _UPPER[0]] = table[:, 9:-1]
    trajectory = Trajectory.from_rows(table[:, :8], covariances=covariances, coasting=table[:, -1] > 0)
    if trajectory.left_out["repeated"] > 10 * len(trajectory):
        raise InputError(
            f"{rows.path}: {trajectory.left_out['repeated']} rows repeat another row's time. A spreadsheet may have "
            "rounded the stamps. Use the original file."
        )
    return trajectory


def _image_times(rows: np.ndarray) -> np.ndarray | None:
    """From rows of stamp and frame number: the time of every frame up to the last that has a row."""
    rows = rows[np.isfinite(rows).all(axis=1)]
    numbers, first = np.unique(rows[:, 1], return_index=True)
    if len(numbers) < 2 or not 0 < numbers[-1] < 1000 * len(numbers):  # nobody's frame numbers, at that
        return None
    times, every = rows[first, 0], np.arange(numbers[-1] + 1)
    period = np.median(np.diff(times) / np.diff(numbers))
    return np.interp(every, numbers, times) + np.minimum(every - numbers[0], 0) * period
