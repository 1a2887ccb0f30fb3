"""OBJ, STL, PLY and glTF through trimesh. Sizes are checked first, since trimesh believes what a header says."""

from __future__ import annotations

import io
import json
import logging
import re
import struct
import warnings
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np

from card_tracker.errors import InputError
from card_tracker.files.text import read_lines
from card_tracker.formats.meshes.data import MOST_TRIANGLES, MeshData, check_count, file_size
from card_tracker.formats.meshes.paint import read_materials, with_paint

SUFFIXES = (".obj", ".stl", ".ply", ".gltf", ".glb")
_MOST_VERTICES = 3 * MOST_TRIANGLES
_MOST_PARTS = 10_000
_STL_HEADER, _STL_TRIANGLE = 84, 50  # bytes
_COMPRESSIONS = {"KHR_draco_mesh_compression", "EXT_meshopt_compression", "KHR_meshopt_compression"}
_LOG = logging.getLogger("card_tracker")


def read_exchange(path: Path, painted: bool) -> list[MeshData]:
    """Every placed mesh of a file. Materials and textures are read only if `painted`."""
    file_size(path)
    kind = path.suffix.lower()[1:]
    try:
        content = _CHECKS[kind](path)
        trimesh = _trimesh(path)
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            options = {"resolver": _Neighbours(path), "process": False, "skip_materials": not painted}
            scene = trimesh.load(io.BytesIO(content), kind, force="scene", **options)
            placed = [scene.graph[node] for node in scene.graph.nodes_geometry]
            meshes = [(pose, scene.geometry[name]) for pose, name in placed if hasattr(scene.geometry[name], "faces")]
            check_count(sum(len(mesh.faces) for _, mesh in meshes), path)
            check_count(sum(len(mesh.vertices) for _, mesh in meshes), path, "vertices", _MOST_VERTICES)
            textures: dict[int, np.ndarray] = {}
            return [_part(pose, mesh, path, textures if painted else None) for pose, mesh in meshes if len(mesh.faces)]
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}. Check the file.") from None
    except Exception as error:  # trimesh lets through whatever a damaged file makes NumPy or a parser raise
        problem = f"{type(error).__name__}: {str(error)[:120]}"
        raise InputError(f"{path} is damaged, or is not {kind.upper()} ({problem}). Export it again.") from None


def _trimesh(path: Path) -> Any:
    try:
        import trimesh
    except ImportError:
        raise InputError(f"Reading {path} needs trimesh. Run: pip install trimesh pillow") from None
    except TypeError:
        raise InputError(
            f"Reading {path} needs a trimesh that suits this NumPy. Run: pip install 'trimesh<5'"
        ) from None
    return trimesh


class _Neighbours:
    """The files that a mesh names: materials, textures and buffers. Only ordinary local files, within the limit."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def get(self, name: str) -> bytes:
        name, folder = name.strip().replace("\\", "/"), self._path.parent
        places = [folder / name, folder / unquote(name), folder / Path(name).name]  # exporters leave their own paths
        place = next((place for place in places if place.exists()), places[0])
        try:
            file_size(place)
        except InputError as error:
            _LOG.warning("%s names another file. %s", self._path, error)
            raise
        return read_materials(place) if place.suffix.lower() == ".mtl" else place.read_bytes()

    __getitem__ = get


def _obj(path: Path) -> bytes:
    content = path.read_bytes()
    check_count(content.count(b"\nf "), path)
    if not content.isascii() or re.search(rb"[\0\t]|\r[^\n]|\n ", content):
        content = "".join(line.replace("\t", " ").lstrip(" ") for line in read_lines(path)).encode()
    return content


def _stl(path: Path) -> bytes:
    content = path.read_bytes()
    count = int.from_bytes(content[_STL_HEADER - 4 : _STL_HEADER], "little")
    size = _STL_HEADER + _STL_TRIANGLE * count
    if len(content) != size and b"vertex" in content[:4096].replace(b"\0", b"").lower():
        check_count(content.count(b"endfacet"), path)
        content = "".join(read_lines(path)).encode()
        if b"endsolid" not in content[-1024:].lower():
            raise InputError(f"{path} is cut short: it has no endsolid. Copy or export it again.")
        return content
    if len(content) < size:
        raise InputError(f"{path} is cut short, or is not STL. Copy or export it again.")
    check_count(count, path)
    return content[:size]


def _ply(path: Path) -> bytes:
    content = path.read_bytes()
    header, _, body = content.partition(b"end_header")
    counts = {name: int(count) for name, count in re.findall(rb"element +(\w{1,64}) +(\d{1,18})", header)}
    check_count(counts.get(b"face", 0), path)
    check_count(max(counts.values(), default=0), path, "vertices", _MOST_VERTICES)
    if b"format ascii" in header and len(body.strip().splitlines()) < sum(counts.values()):
        raise InputError(f"{path} is cut short: it has fewer lines than its header says. Copy or export it again.")
    return content


def _gltf(path: Path) -> bytes:
    content = path.read_bytes()
    if path.suffix.lower() == ".glb":
        document = json.loads(content[20 : 20 + struct.unpack_from("<I", content, 12)[0]])
    else:
        document = json.loads(content)
        content = json.dumps(document).encode()
    if _COMPRESSIONS & set(document.get("extensionsRequired", [])):
        raise InputError(f"{path} is compressed with Draco or meshopt. Export it without mesh compression.")
    values = sum(abs(accessor["count"]) for accessor in document.get("accessors", []))
    check_count(values, path, "vertex attributes and indices", 5 * _MOST_VERTICES)
    primitives = sum(len(mesh["primitives"]) for mesh in document.get("meshes", []))
    check_count(max(len(document.get("nodes", [])), primitives), path, "parts", _MOST_PARTS)
    return content


_CHECKS = {"obj": _obj, "stl": _stl, "ply": _ply, "gltf": _gltf, "glb": _gltf}


def _part(pose: np.ndarray, mesh: Any, path: Path, textures: dict[int, np.ndarray] | None) -> MeshData:
    vertices = np.asarray(mesh.vertices, float) @ pose[:3, :3].T + pose[:3, 3]
    faces = np.array(mesh.faces, int).reshape(len(mesh.faces), 3)
    shape = MeshData(vertices, faces[:, ::-1] if np.linalg.det(pose[:3, :3]) < 0 else faces)
    return shape if textures is None else with_paint(shape, mesh, path, textures)
