"""CSV exports of OptiTrack's Motive: the column layout of format 1.2x, and the typed rows of 1.0 and 1.1."""

from __future__ import annotations

import logging
import math
import re
from array import array
from collections import defaultdict
from itertools import pairwise

import numpy as np

from card_tracker.errors import InputError
from card_tracker.files.limits import check_poses
from card_tracker.formats.delimited import Rows, is_number
from card_tracker.formats.trajectory import METRES_PER_UNIT, Take, Trajectory
from card_tracker.geometry import se3

_UNITS = {"meters": "m", "centimeters": "cm", "millimeters": "mm"}
_UNITS |= {name.replace("ers", "res"): unit for name, unit in _UNITS.items()} | {unit: unit for unit in METRES_PER_UNIT}
_DEFINITIONS = ("rigidbody", "trackable")
_BODY_CELLS = 11  # in a typed frame row: id, position, quaternion, and yaw, pitch and roll
_ROUNDED_TIME = 1e-5, 5.1e-4  # seconds: some exports round their times to the millisecond
_NO_BODY = "has no rigid body. In Motive, create one from the markers, solve it, and export with Rigid Bodies on."


def is_motive(rows: Rows) -> bool:
    """By the first word of a row, or by the row of column types if someone cut off the first line."""
    starts = {next((word for word in map(_word, row[:4]) if word not in ("", "type")), "") for row in rows.head}
    return bool(starts & {"formatversion", "righthanded", "lefthanded", *_DEFINITIONS})


def read_motive(rows: Rows, unit: str | None = None) -> Take:
    """Every rigid body. `unit` (m, cm or mm) is for a file that does not state its own."""
    if any(_word(row[0]) in ("righthanded", "lefthanded", "info", *_DEFINITIONS) for row in rows.head):
        return _read_typed_rows(rows, METRES_PER_UNIT[unit or "m"])
    header = []
    for _, row in zip(rows.head, rows, strict=False):
        header.append(row)
        if _word(row[0]) == "frame":
            break
    else:
        raise rows.error("the row that starts with Frame and Time is missing. Export from Motive with headers on.")
    details = {_word(key): value.strip() for row in reversed(header) for key, value in pairwise(row)}
    bodies = _body_columns(rows, header)
    if not bodies:
        raise InputError(f"{rows.path} {_NO_BODY}")
    scale = _scale(rows, details.get("lengthunits", ""), unit)
    time = next((index for index, cell in enumerate(header[-1]) if re.fullmatch("time(s.*)?", _word(cell))), 1)
    clock, tables = array("d"), {name: array("d") for name in bodies}
    for row in rows:
        clock.extend(rows.numbers(row, (0, time)))
        check_poses(rows.path, len(bodies), len(bodies) * len(clock) // 2)
        for name, columns in bodies.items():
            tables[name].extend(rows.numbers(row, columns))
    frames, written = np.frombuffer(clock).reshape(-1, 2).T
    times = _times(frames, written, details.get("exportframerate", ""))
    trajectories = {}
    for name, columns in bodies.items():
        table = np.frombuffer(tables.pop(name)).reshape(-1, len(columns))
        turns = table[:, 3:] if len(columns) == 7 else _from_euler(rows, table[:, 3:], details.get("rotationtype", ""))
        trajectories[name] = _trajectory(np.column_stack([times, table[:, :3] * scale, turns]))
    return Take(f"Motive CSV {details.get('formatversion', '').replace(',', '.')}".strip(), trajectories)


def _word(cell: str) -> str:
    return re.sub(r"[\W_]", "", cell.lower())


def _body_columns(rows: Rows, header: list[list[str]]) -> dict[str, list[int]]:
    """For each body, the columns of its position and then of its rotation.

    The rows of type, name and id come in that order, with or without labels. Later versions add rows after them.
    """
    words = [[_word(cell) for cell in row] for row in header]
    types = next((index for index, row in enumerate(words[:-2]) if "rigidbody" in row[1:]), None)
    if types is None:
        return {}
    names, ids = header[types + 1], header[types + 2] if types + 2 < len(header) - 2 else header[types + 1]
    found: dict[tuple[str, str], dict[tuple[str, str], int]] = defaultdict(dict)
    for column, cells in enumerate(zip(words[types], names, ids, words[-2], words[-1], strict=False)):
        kind, name, key, quantity, axis = cells
        if kind == "rigidbody":
            found[name.strip(), key][quantity, axis] = column
    check_poses(rows.path, len(found), 0)
    bodies: dict[str, list[int]] = {}
    for (name, _), columns in found.items():
        wanted = [(quantity, axis) for quantity in ("position", "rotation") for axis in "xyz"]
        if all(key in columns for key in wanted):
            bodies[_unused(name, bodies)] = [columns[key] for key in [*wanted, ("rotation", "w")] if key in columns]
    return bodies


def _unused(name: str, taken: dict[str, list[int]] | list[str]) -> str:
    """Motive lets bodies share a name."""
    used = set(taken)
    return next(each for each in [name, *(f"{name} ({n + 2})" for n in range(len(used)))] if each not in used)


def _scale(rows: Rows, stated: str, given: str | None) -> float:
    unit = _UNITS.get(_word(stated), given)
    if unit is None:
        cause = f"gives its length unit as '{stated}'" if stated else "does not state its length unit"
        raise InputError(f"{rows.path} {cause}. Say what it is with --unit m, cm or mm.")
    if given not in (None, unit):
        logging.getLogger("card_tracker").warning("%s states %s, so --unit is ignored.", rows.path, stated)
    return METRES_PER_UNIT[unit]


def _times(frames: np.ndarray, written: np.ndarray, rate: str) -> np.ndarray:
    """The times as written, or from the frame numbers where those are the same but finer."""
    hertz = float(rate.replace(",", ".")) if is_number(rate) else 0
    if hertz > 0 and _ROUNDED_TIME[0] < np.abs(frames / hertz - written).max(initial=0) < _ROUNDED_TIME[1]:
        return frames / hertz
    return written


def _from_euler(rows: Rows, degrees: np.ndarray, stated: str) -> np.ndarray:
    """Quaternions from angles about x, y and z. Motive turns about the moving axes, in the stated order."""
    order = _word(stated).replace("euler", "") or "xyz"
    if sorted(order) != ["x", "y", "z"]:
        raise InputError(f"{rows.path} has three angles and the rotation type '{stated}'. Export quaternions.")
    known = np.isfinite(degrees)
    angles, rotations = np.radians(np.where(known, degrees, 0)), np.eye(3)
    for axis in map("xyz".index, order):
        rotations = rotations @ se3.rotation_from_vector(angles * np.eye(3)[axis])
    return np.where(known.all(axis=1, keepdims=True), se3.quaternion_from_rotation(rotations), np.nan)


def _trajectory(table: np.ndarray) -> Trajectory:
    table[~table[:, 1:4].any(axis=1), 4:] = 0  # a body exactly at the origin is one that Motive lost
    return Trajectory.from_rows(table)


def _read_typed_rows(rows: Rows, scale: float) -> Take:
    names: dict[float, str] = {}
    tables: dict[float, array[float]] = defaultdict(lambda: array("d"))
    times, version, mirror = array("d"), "1.0", np.ones(7)
    for row in rows:
        kind = _word(row[0])
        check_poses(rows.path, len(names), len(names) * len(times))
        if kind == "frame":
            time, count = rows.numbers(row, (2, 3))
            for body in range(int(min(count, len(row))) if count > 0 else 0):
                key, *pose = rows.numbers(row, range(4 + body * _BODY_CELLS, 12 + body * _BODY_CELLS))
                if key in names:
                    tables[key].extend([len(times), *pose])
            times.append(time)
        elif (
            kind in _DEFINITIONS and not times and len(row) > 2
        ):  # later rows of this kind repeat a frame, stale ones included
            names[rows.numbers(row, (2,))[0]] = _unused(row[1].strip(), list(names.values()))
        elif kind == "info" and len(row) > 2 and _word(row[1]) == "version":
            version = row[2].strip().replace(",", ".")
        elif kind == "lefthanded":  # reversing z makes the frame right-handed
            mirror = np.array([1, 1, -1, -1, -1, 1, 1])
    if not names:
        raise InputError(f"{rows.path} {_NO_BODY}")
    bodies = {}
    for key, name in names.items():
        seen = np.frombuffer(tables[key]).reshape(-1, 8)
        table = np.full((len(times), 8), math.nan)
        table[:, 0], table[seen[:, 0].astype(int), 1:] = times, seen[:, 1:] * mirror
        table[:, 1:4] *= scale
        bodies[name] = _trajectory(table)
    return Take(f"Motive CSV {version}", bodies)
