"""A model as bare coloured triangles, for a viewer that neither lights nor textures them."""

from __future__ import annotations

from dataclasses import replace

import cv2
import numpy as np

from card_tracker.rendering.models import Model
from card_tracker.rendering.parts import Part, texels, unit
from card_tracker.targets.simplify import clustered

_MOST_TRIANGLES = 12_000  # 1.4 MB as a marker, which RViz rebuilds in every frame
_STEPS = 50  # edges along a textured model's diagonal, each of which carries the texture's colour at its ends
_FACING = np.diag([1.0, -1, -1])  # it is lit as when its target faces the camera
_CLEAR = 0.02  # alpha below which a triangle is left out


def baked(model: Model) -> tuple[np.ndarray, np.ndarray]:
    """Each triangle's corners (n, 3, 3) and their BGRA colours (n, 3, 4), which are not multiplied by their alpha."""
    total, step = sum(len(part.faces) for part in model.parts), np.linalg.norm(np.ptp(model.bounds, axis=0)) / _STEPS
    corners, colours = [], []
    for whole in model.parts:
        most = max(_MOST_TRIANGLES * len(whole.faces) // total, 12)
        part = _thinned(_painted(whole if whole.texture is None else whole.split(float(step), most // 2)), most)
        shows = part.colours[part.faces, 3].max(1) > _CLEAR
        corners.append(part.vertices[part.faces[shows]])
        colours.append(part.lit(_FACING, np.array([0, 0, -1.0]))[part.faces[shows]])
    paint = np.concatenate(colours)
    paint[..., :3] /= np.maximum(paint[..., 3:], 1e-6)
    return np.concatenate(corners), np.minimum(paint, 1)


def _painted(part: Part) -> Part:
    """With the texture averaged about each vertex."""
    if part.texture is None or part.uv is None:
        return part
    shrink = min(2 * np.sqrt(len(part.uv)) / max(part.texture.shape[:2]), 1)
    size = [max(1, round(side * shrink)) for side in part.texture.shape[1::-1]]
    texture = cv2.resize(part.texture, size, interpolation=cv2.INTER_AREA)
    return replace(part, colours=part.colours * texels(texture, part.uv), uv=None, texture=None)


def _thinned(part: Part, most: int) -> Part:
    if len(part.faces) <= most:
        return part
    vertices, labels = clustered(part.vertices, part.faces, most)
    faces, counts = labels[part.faces], np.bincount(labels)[:, None]

    def mean(values: np.ndarray) -> np.ndarray:
        return np.stack([np.bincount(labels, column) for column in values.T], axis=1) / counts

    normals = None if part.normals is None else unit(mean(part.normals))
    return Part(vertices, faces[(faces != np.roll(faces, 1, axis=1)).all(1)], mean(part.colours), normals)
