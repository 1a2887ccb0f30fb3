"""Reads a picture or a mesh file as parts to draw."""

from __future__ import annotations

from pathlib import Path

import cv2
import numpy as np

from card_tracker.errors import InputError
from card_tracker.files.limits import check_file_size
from card_tracker.files.pictures import decode_picture
from card_tracker.formats import meshes
from card_tracker.rendering.parts import Part, sheet, with_normals
from card_tracker.rendering.solids import paint
from card_tracker.targets.base import rectangle

_PICTURES = (".png", ".jpg", ".jpeg", ".webp", ".bmp", ".tif", ".tiff")
_LARGEST_FILE = 64 * 2**20  # bytes
_LARGEST_TEXTURE = 2048  # pixels a side that are kept, which is more than a target ever covers
_UNPAINTED = 0xC8CDD6


def is_picture(name: str) -> bool:
    return name.lower().endswith(_PICTURES)


def read_model(path: Path) -> list[Part]:
    """In the file's own units. A picture lies in the plane z = 0 about the origin, with x right and y up."""
    if is_picture(path.name):
        picture = _read_picture(path)
        half = np.array(picture.shape[1::-1]) / 2
        return [sheet(rectangle(-half, half), _texture(picture))]
    if path.suffix.lower() not in meshes.SUFFIXES:
        kinds = ", ".join((*_PICTURES, *meshes.SUFFIXES))
        raise InputError(f"{path} is neither a picture nor a mesh. Give a file that ends in one of: {kinds}.")
    found = [mesh for mesh in meshes.read_parts(path) if len(mesh.faces)]
    if not found:
        raise InputError(f"{path} has lines and no faces. Export a surface.")
    pictures = {id(mesh.texture): mesh.texture for mesh in found if mesh.texture is not None}
    textures = {key: _texture(picture) for key, picture in pictures.items()}
    parts = [_part(mesh, textures.get(id(mesh.texture))) for mesh in found]
    return sorted(parts, key=lambda part: not part.is_solid)  # what can be seen through is drawn last


def _part(mesh: meshes.MeshData, texture: np.ndarray | None) -> Part:
    if mesh.colours is None:
        colours = np.tile(paint(_UNPAINTED if texture is None else 0xFFFFFF), (len(mesh.vertices), 1))
    else:
        colours = mesh.colours / 255
        colours[:, :3] *= colours[:, 3:]
    uv = None if mesh.uv is None else np.nan_to_num(mesh.uv) * [1, -1] + [0, 1]
    return with_normals(Part(mesh.vertices, mesh.faces, colours, None, uv, texture))


def _read_picture(path: Path) -> np.ndarray:
    """BGRA uint8. A photograph is turned as its camera noted."""
    check_file_size(path, _LARGEST_FILE, "Scale it down.")
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the file.") from None
    picture = decode_picture(data, cv2.IMREAD_COLOR if data[:2] == b"\xff\xd8" else cv2.IMREAD_UNCHANGED, str(path))
    if picture is None or picture.dtype not in (np.uint8, np.uint16) or picture.shape[2:] not in ((), (3,), (4,)):
        raise InputError(f"{path} is damaged, or is not a picture. Save it again as PNG.")
    picture = picture if picture.dtype == np.uint8 else (picture >> 8).astype(np.uint8)
    if picture.shape[2:] != (4,):
        return cv2.cvtColor(picture, cv2.COLOR_GRAY2BGRA if picture.ndim == 2 else cv2.COLOR_BGR2BGRA)
    return picture


def _texture(picture: np.ndarray) -> np.ndarray:
    """Multiplied by its alpha first, so that the colour of what is transparent never bleeds."""
    texture = cv2.cvtColor(np.ascontiguousarray(picture), cv2.COLOR_RGBA2mRGBA)
    shrink = _LARGEST_TEXTURE / max(texture.shape[:2])
    size = [max(1, round(side * shrink)) for side in texture.shape[1::-1]]
    return cv2.resize(texture, size, interpolation=cv2.INTER_AREA) if shrink < 1 else texture
