"""Triangle meshes from OBJ, STL, PLY, glTF and ViSP's .cao files, in the file's own units and axes."""

from __future__ import annotations

from os import PathLike
from pathlib import Path

from card_tracker.errors import InputError
from card_tracker.formats.meshes import exchange
from card_tracker.formats.meshes.cao import read_cao
from card_tracker.formats.meshes.data import MeshData, check, join

__all__ = ["SUFFIXES", "MeshData", "read_mesh", "read_parts"]
SUFFIXES = (*exchange.SUFFIXES, ".cao")


def read_mesh(path: str | PathLike[str]) -> MeshData:
    """A file's whole shape as one mesh. Materials and textures are not read."""
    return join(_read(Path(path), painted=False))


def read_parts(path: str | PathLike[str]) -> list[MeshData]:
    """A file's meshes with their paint, one for each material, all in the file's frame."""
    return _read(Path(path), painted=True)


def _read(path: Path, painted: bool) -> list[MeshData]:
    suffix = path.suffix.lower()
    if suffix not in SUFFIXES:
        raise InputError(f"{path} is not a kind of mesh that can be read. Export it as one of: {', '.join(SUFFIXES)}.")
    parts = [read_cao(path)] if suffix == ".cao" else exchange.read_exchange(path, painted)
    check(parts, path)
    return parts
