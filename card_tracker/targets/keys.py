"""The keys of a library entry. A kind of target declares each as a dataclass field, and this reads its value."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterable
from dataclasses import Field, field
from pathlib import Path
from typing import Any

import numpy as np

from card_tracker.errors import InputError, unknown
from card_tracker.geometry import se3

Pose = tuple[float, ...]  # x y z, then a quaternion as xyzw
IDENTITY: Pose = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0)
Reader = Callable[[Any, str, Path], Any]  # the value as typed, its key and the library's folder, to a hashable value
_WANTED = {
    float: "a bare number: lengths are in metres, and times in seconds",
    int: "one whole number",
    bool: "true or false",
    str: "text, in quotes if it could pass for a number, yes or no",
}
_UNIT_SLACK = 0.02  # by which a quaternion that was typed to two places can miss a length of 1


def key(default: Any, read: Reader) -> Any:
    """A field with a reader of its own. Any other field's value is read as the type of its default."""
    return field(default=default, metadata={"read": read})


def read(entry: Field[Any], value: Any, folder: Path) -> Any:
    if "read" in entry.metadata:
        return entry.metadata["read"](value, entry.name, folder)
    return like(entry.default, value, entry.name)


def known_keys(mapping: dict[Any, Any], known: Iterable[str]) -> dict[str, Any]:
    """The mapping with its keys in lower case, all of which must be known."""
    known, values = list(known), {str(name).lower(): value for name, value in mapping.items()}
    for name in mapping:
        if str(name).lower() not in known:
            if str(name).partition(":")[0].lower() in known:
                raise InputError(f"'{name}' is read as one word. Put a space after the colon.")
            raise unknown("key", name, known)
    if len(values) < len(mapping):
        raise InputError(f"A key is given twice, in two letter cases, among {list(mapping)}. Keep one.")
    return values


def like(default: Any, value: Any, name: str) -> Any:
    """The value, as the type of the default."""
    if isinstance(default, tuple):
        if not isinstance(value, list) or len(value) != len(default):
            raise InputError(
                f"{name} is {value!r}. Give {len(default)} numbers with decimal points, as {list(default)}."
            )
        return tuple(like(default[0], item, name) for item in value)
    if type(value) is type(default):
        return value
    if type(default) in (int, float) and type(value) in (int, str):  # quoted, or with leading zeros
        try:
            return type(default)(value)
        except (ValueError, OverflowError):
            pass
    if type(default) is int and type(value) is float and value.is_integer():  # as a spreadsheet or a script writes it
        return int(value)
    if type(default) is bool and str(value).lower() in ("true", "false"):
        return str(value).lower() == "true"
    raise InputError(f"{name} is {'empty' if value is None else repr(value)}. Give {_WANTED[type(default)]}.")


def choice(*choices: str) -> Reader:
    def read_choice(value: Any, name: str, _: Path) -> str:
        if str(value).lower() not in choices:
            raise unknown(name, value, choices)
        return str(value).lower()

    return read_choice


def read_path(value: Any, name: str, folder: Path) -> str:
    """A file that exists. A relative path starts at the library."""
    if not isinstance(value, str) or not value or "\0" in value:
        raise InputError(f"{name} is {value!r}. Give the path of a file.")
    for spelling in (value, value.replace("\\", "/")):  # as typed on Windows
        if os.path.isfile(path := folder / os.path.expanduser(spelling)):
            return os.path.abspath(path)
    raise InputError(
        f"{name} is '{value}', and there is no file {folder / value}. Paths start at the library's folder."
    )


def read_pose(value: Any, name: str, _: Path) -> Pose:
    pose = like(IDENTITY, value, name) if isinstance(value, list) and len(value) == len(IDENTITY) else ()
    if not pose or not all(map(math.isfinite, pose)) or abs(math.hypot(*pose[3:]) - 1) > _UNIT_SLACK:
        raise InputError(
            f"{name} is {value!r}. Give 7 numbers with decimal points: x, y and z in metres, then a unit quaternion "
            "as x, y, z, w."
        )
    return pose


def read_points(value: Any, name: str, _: Path) -> tuple[tuple[float, ...], ...]:
    if not isinstance(value, list) or not value:
        raise InputError(f"{name} is {value!r}. Give a list of points in metres, as [[0, 0, 0], [0.1, 0, 0]].")
    points = tuple(like((0.0, 0.0, 0.0), point, f"a point of {name}") for point in value)
    if not np.isfinite(points).all():
        raise InputError(f"{name} has a value that is not a number. Give each point as x, y and z in metres.")
    return points


def matrix(pose: Pose) -> np.ndarray:
    """A pose key's value as a 4x4 transform."""
    return se3.make_pose(se3.rotation_from_quaternion(np.array(pose[3:])), np.array(pose[:3]))
