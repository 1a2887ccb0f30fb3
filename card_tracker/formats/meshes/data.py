"""A mesh as plain arrays, and the limits that every mesh file is held to."""

from __future__ import annotations

import stat
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from card_tracker.errors import InputError

MOST_TRIANGLES = 1_000_000
LARGEST_FILE = 128 * 2**20  # bytes; a million triangles take 50 MB as binary STL, and some 100 MB as OBJ
_FARTHEST = 1e9  # in the file's units; beyond it a coordinate is damage, and its cube nears overflow
SIMPLIFY = "Simplify it, for example with Blender's Decimate modifier or MeshLab's edge collapse."


@dataclass(frozen=True, eq=False)
class MeshData:
    """Triangles wind either way, and vertices may repeat. A point's colour is `colours` times `texture`."""

    vertices: np.ndarray  # (n, 3) float64
    faces: np.ndarray  # (m, 3) indices
    lines: np.ndarray | None = None  # (k, 2) indices of the sharp edges, if the file lists them itself
    colours: np.ndarray | None = None  # (n, 4) uint8 BGRA, display-encoded
    uv: np.ndarray | None = None  # (n, 2), from the texture's bottom left corner as in OBJ; it repeats past 0 and 1
    texture: np.ndarray | None = None  # (height, width, 4) uint8 BGRA, top row first; given if and only if `uv` is


def join(parts: Sequence[MeshData]) -> MeshData:
    """Several meshes as one shape, without their paint."""
    starts = np.cumsum([0] + [len(part.vertices) for part in parts[:-1]])
    lines = [part.lines + start for part, start in zip(parts, starts, strict=True) if part.lines is not None]
    return MeshData(
        np.concatenate([part.vertices for part in parts]),
        np.concatenate([part.faces + start for part, start in zip(parts, starts, strict=True)]),
        np.concatenate(lines) if lines else None,
    )


def file_size(path: Path) -> int:
    """The size of an ordinary file within the limit. A pipe or a device would never end."""
    try:
        status = path.stat()
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path}: {getattr(error, 'strerror', error)}. Check the path.") from None
    if not stat.S_ISREG(status.st_mode):
        raise InputError(f"{path} is not an ordinary file. Check the path.")
    if status.st_size > LARGEST_FILE:
        raise InputError(f"{path} is {status.st_size >> 20} MB, over the limit of {LARGEST_FILE >> 20} MB. {SIMPLIFY}")
    return status.st_size


def check_count(count: int, path: Path, what: str = "triangles", limit: int = MOST_TRIANGLES) -> None:
    """Refuse a count past its limit, before anything of that size is made."""
    if count > limit:
        raise InputError(f"{path} has {count:,} {what} or more, over the limit of {limit:,}. {SIMPLIFY}")


def check(parts: Sequence[MeshData], path: Path) -> None:
    """Refuse what no renderer or tracker could use."""
    check_count(sum(len(part.faces) for part in parts), path)
    extent = 0.0
    for part in parts:
        used = np.concatenate([part.faces.ravel(), *([] if part.lines is None else [part.lines.ravel()])])
        if not len(used):
            continue
        if used.min() < 0 or used.max() >= len(part.vertices):
            raise InputError(f"{path} is damaged: a face uses a vertex that the file lacks. Export it again.")
        if not (np.abs(part.vertices) < _FARTHEST).all():
            raise InputError(f"{path} is damaged: a coordinate is not a number, or is huge. Export it again.")
        extent = max(extent, np.ptp(part.vertices[used], axis=0).max())
    if not extent:
        raise InputError(f"{path} has no faces with any size. Export a surface, not points or curves.")
