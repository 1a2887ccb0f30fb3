"""The colours and the texture that a file gives a mesh, without those that trimesh makes up where it gives none."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from card_tracker.errors import InputError
from card_tracker.files.text import read_lines
from card_tracker.formats.meshes.data import MeshData

_LARGEST_TEXTURE = 8192  # pixels a side
_MOST_TEXELS = 2 * _LARGEST_TEXTURE**2  # of all textures together, which then take 512 MB
_BGRA = [2, 1, 0, 3]
_GLTF_GAMMA = 2.2  # glTF's colours are linear light, unlike its textures and every other format's colours
_GREY = re.compile(r"^([ \t]*K[ads])[ \t]+(\S+)[ \t]*$", re.IGNORECASE | re.MULTILINE)


def read_materials(path: Path) -> bytes:
    """An MTL file for trimesh, which drops all its materials if one has a grey that is written as a single number."""
    return _GREY.sub(r"\1 \2 \2 \2", "".join(read_lines(path))).encode()


def with_paint(shape: MeshData, mesh: Any, path: Path, textures: dict[int, np.ndarray]) -> MeshData:
    """`shape`, painted as trimesh's `mesh` is. `textures` keeps those that the file's parts share."""
    visual, count = mesh.visual, len(shape.vertices)
    if visual is None or visual.kind is None:
        return shape
    if visual.kind == "face":
        colours = np.repeat(np.asarray(visual.face_colors), 3, axis=0)[:, _BGRA]
        corners = np.arange(shape.faces.size).reshape(-1, 3)
        return MeshData(shape.vertices[shape.faces.ravel()], corners, colours=colours)
    uv = texture = None
    if visual.kind == "vertex":
        factors = [visual.vertex_colors]
    else:
        material = visual.material
        image = getattr(material, "baseColorTexture", None) or getattr(material, "image", None)
        # trimesh stands in a grey picture of 2x2 pixels, which no file opened, for a missing one.
        if getattr(image, "format", None) and np.shape(visual.uv) == (count, 2):
            uv, texture = np.nan_to_num(np.array(visual.uv, float)), _texture(image, path, textures)
        has_diffuse = uv is None and "kd" in getattr(material, "kwargs", {})  # or else it is trimesh's dark grey
        own = getattr(visual, "vertex_attributes", {}).get("color", mesh.vertex_attributes.get("color"))
        factors = [material.diffuse if has_diffuse else getattr(material, "baseColorFactor", None), own]
    given = [np.asarray(factor) for factor in factors if factor is not None]
    if not given and texture is None:
        return shape
    tint = np.ones((count, 4))
    for factor in given:
        tint[:, : factor.shape[-1]] *= factor / (np.iinfo(factor.dtype).max if factor.dtype.kind == "u" else 1)
    if path.suffix.lower() in (".gltf", ".glb"):
        tint[:, :3] **= 1 / _GLTF_GAMMA
    colours = np.rint(255 * np.nan_to_num(tint).clip(0, 1)).astype(np.uint8)[:, _BGRA]
    return replace(shape, colours=colours, uv=uv, texture=texture)


def _texture(image: Any, path: Path, decoded: dict[int, np.ndarray]) -> np.ndarray:
    if id(image) not in decoded:
        texels = image.width * image.height + sum(texture.size // 4 for texture in decoded.values())
        if max(image.size) > _LARGEST_TEXTURE or texels > _MOST_TEXELS:
            raise InputError(
                f"{path} has a texture of {image.width}x{image.height}. The limit is {_LARGEST_TEXTURE} pixels a "
                f"side, and {_MOST_TEXELS >> 20} megapixels in all. Scale its textures down."
            )
        decoded[id(image)] = np.ascontiguousarray(np.asarray(image.convert("RGBA"))[..., _BGRA])
    return decoded[id(image)]
