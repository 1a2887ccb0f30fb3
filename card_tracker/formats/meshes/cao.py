"""ViSP's .cao models: points, lines, faces from lines, faces from points, cylinders and circles, in metres."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from card_tracker.errors import InputError
from card_tracker.files.text import read_lines
from card_tracker.formats.meshes.data import MeshData, check_count, file_size, join
from card_tracker.formats.meshes.polygons import triangulate
from card_tracker.geometry import se3

_MOST_NUMBERS = 500_000  # in a model with all that it loads; these files are written by hand
_MOST_TRIANGLES = 100_000
_MOST_FILES = 256
_MOST_CORNERS = 256  # of one face
_SIDES = 96  # of a circle, which then strays from round by 0.05 % of its radius
_TURNS = np.linspace(0, 2 * np.pi, _SIDES, endpoint=False)[:, None]
_RING = np.stack([np.arange(_SIDES), np.roll(np.arange(_SIDES), -1)], axis=1)
_LOAD = re.compile(r'load *\( *"([^"]+)"([^)#]*)\) *(#.*)?', re.IGNORECASE)
_PLACEMENT = re.compile(r" *, *(t|tu) *= *\[([^\]]*)\] *", re.IGNORECASE)
_REMARK = re.compile(r"#|\b[A-Za-z]{3,32} *=")  # a comment, or settings such as name="roof" and useLod=true
_NO_LINES = np.zeros((0, 2), int)


@dataclass
class _Spent:
    """What a model has used of its limits. Files that each load the next twice would otherwise multiply."""

    files: int = 0
    numbers: int = 0
    triangles: int = 0


class _Numbers:
    """A file's numbers in order, with the line of each."""

    def __init__(self, path: Path) -> None:
        self.path, self.line = path, 1
        self.waiting: list[tuple[int, str]] = []  # last first

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.path}, line {self.line}: {problem}")

    def real(self, what: str) -> float:
        if not self.waiting:
            raise self.error(f"the file ends before {what}. Check that each count matches the lines under it.")
        self.line, word = self.waiting.pop()
        return self.parsed(word, what)

    def parsed(self, word: str, what: str) -> float:
        try:
            if abs(value := float(word)) < 1e9:
                return value
        except ValueError:
            pass
        raise self.error(f"{what} is {word[:40]!r}. Give a number, with a decimal point and no unit.")

    def whole(self, what: str, end: int = _MOST_NUMBERS) -> int:
        value = self.real(what)
        if not (value.is_integer() and 0 <= value < end):
            allowed = f"Give a whole number from 0 to {end - 1}" if end else "List some first"
            raise self.error(f"{what} is {value:g}. {allowed}, and check that each count matches the lines under it.")
        return int(value)

    def section(self, what: str) -> range:
        """ViSP's older files stop before the later sections."""
        return range(self.whole(f"the number of {what}") if self.waiting else 0)


def read_cao(path: Path) -> MeshData:
    """A model and all that it loads. As in ViSP, a cylinder has no rims or ends unless circles give them."""
    return _read(path, (), _Spent())


def _read(path: Path, loaders: tuple[Path, ...], spent: _Spent) -> MeshData:
    file_size(path)
    if path.resolve() in loaders:
        raise InputError(f"{path} loads itself. Remove that load().")
    spent.files += 1
    check_count(spent.files, path, "loaded files", _MOST_FILES)
    numbers, parts, begun = _Numbers(path), [], False
    for numbers.line, text in enumerate(read_lines(path), start=1):
        text = text.replace("\t", " ").strip()
        if begun and text.lower().startswith("load"):
            name, pose = _load(text, numbers)
            part = _read(path.parent / name, (*loaders, path.resolve()), spent)
            parts.append(replace(part, vertices=se3.transform(pose, part.vertices)))
            continue
        words = _REMARK.split(text, maxsplit=1)[0].split()
        if words and not begun:
            if words.pop(0).upper() != "V1":
                raise numbers.error("a .cao file starts with V1. Add that line, or check the path.")
            begun = True
        spent.numbers += len(words)
        check_count(spent.numbers, path, "numbers", _MOST_NUMBERS)
        numbers.waiting.extend((numbers.line, word) for word in words)
    numbers.waiting.reverse()
    return join([*parts, *_shapes(numbers, spent)])


def _load(text: str, numbers: _Numbers) -> tuple[str, np.ndarray]:
    """The file that a load() names, and where it is put."""
    match = _LOAD.fullmatch(text)
    example = 'Write it as load("part.cao") or load("part.cao", t=[0.1; 0; 0], tu=[0; 0; 90 deg]).'
    if not match or _PLACEMENT.sub("", match[2]).strip():
        raise numbers.error(f"cannot understand this load(). {example}")
    vectors = {"t": np.zeros(3), "tu": np.zeros(3)}
    for key, listed in _PLACEMENT.findall(match[2].lower()):
        items = [item.strip() for item in listed.split(";")]
        if len(items) != 3:
            raise numbers.error(f"{key} needs three numbers. {example}")
        for axis, item in enumerate(items):
            unit = item[-3:] if key == "tu" and item.endswith(("deg", "rad")) else ""
            value = numbers.parsed(item.removesuffix(unit), f"a part of {key}")
            vectors[key][axis] = math.radians(value) if unit == "deg" else value
    return match[1].replace("\\", "/"), se3.make_pose(se3.rotation_from_vector(vectors["tu"]), vectors["t"])


def _shapes(numbers: _Numbers, spent: _Spent) -> list[MeshData]:
    points = np.array([numbers.real("a coordinate") for _ in numbers.section("points") for _ in "xyz"]).reshape(-1, 3)

    def indices(count: int, what: str = "point", end: int = len(points)) -> list[int]:
        return [numbers.whole(f"a {what}'s index", end) for _ in range(count)]

    def corners() -> int:
        return numbers.whole("a face's number of sides", _MOST_CORNERS + 1)

    def spend(triangles: int) -> None:
        spent.triangles += triangles
        check_count(spent.triangles, numbers.path, limit=_MOST_TRIANGLES)

    lines = [indices(2) for _ in numbers.section("lines")]
    chains = [indices(corners(), "line", len(lines)) for _ in numbers.section("faces from lines")]
    loops = [_chained([lines[index] for index in chain]) for chain in chains]
    loops += [indices(corners()) for _ in numbers.section("faces from points")]
    spend(sum(map(len, loops)))
    faces = [[loop[i] for i in corner] for loop in loops if len(loop) > 2 for corner in triangulate(points[loop])]
    lines += [[loop[i - 1], loop[i]] for loop in loops for i in range(len(loop))]
    shapes = [MeshData(points, np.array(faces, int).reshape(-1, 3), np.array(lines, int).reshape(-1, 2))]
    for _ in numbers.section("cylinders"):
        spend(2 * _SIDES)
        start, end = points[indices(2)]
        ring = _ring(end - start, numbers.real("a radius"), numbers, "the cylinder's two points must differ")
        one, other = _RING.T
        walls = np.concatenate([np.c_[one, other, one + _SIDES], np.c_[other, other + _SIDES, one + _SIDES]])
        shapes.append(MeshData(np.concatenate([start + ring, end + ring]), walls, _NO_LINES))
    for _ in numbers.section("circles"):
        spend(_SIDES)
        radius, (centre, *plane) = numbers.real("a radius"), points[indices(3)]
        ring = _ring(np.cross(*(plane - centre)), radius, numbers, "the circle's three points must not be in line")
        shapes.append(MeshData(np.vstack([centre + ring, centre]), np.c_[_RING, np.full(_SIDES, _SIDES)], _RING))
    if numbers.waiting:
        numbers.line = numbers.waiting[-1][0]
        raise numbers.error("there is more after the circles. Check that each count matches the lines under it.")
    return shapes


def _chained(lines: list[list[int]]) -> list[int]:
    """The corners of a face whose sides are listed in order, each either way round."""
    if len(lines) < 2:
        return [index for line in lines for index in line]
    loop = list(lines[0] if lines[0][1] in lines[1] else lines[0][::-1])
    for line in lines[1:]:
        loop += [index for index in (line[::-1] if line[1] == loop[-1] else line) if index != loop[-1]]
    return loop[:-1] if loop[0] == loop[-1] else loop


def _ring(axis: np.ndarray, radius: float, numbers: _Numbers, demand: str) -> np.ndarray:
    """Points (_SIDES, 3) round the origin, anticlockwise about an axis."""
    if radius <= 0 or not np.linalg.norm(axis):
        raise numbers.error(f"the radius must be above zero, and {demand}. Correct them.")
    across = np.linalg.svd(axis[None])[2][1]
    return radius * (np.cos(_TURNS) * across + np.sin(_TURNS) * np.cross(axis / np.linalg.norm(axis), across))
