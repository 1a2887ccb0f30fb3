"""From a target's keys `model`, `model_pose` and `model_size` to the parts that are drawn on it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path

import cv2
import numpy as np

from card_tracker.errors import InputError, unknown
from card_tracker.geometry import se3
from card_tracker.rendering.builtin import BUILT_IN
from card_tracker.rendering.model_files import is_picture, read_model
from card_tracker.rendering.parts import Part, sheet
from card_tracker.targets import keys
from card_tracker.targets.base import Target, rectangle

_NONE, _GEM = "none", "gem"
_IN_TURN = {"_0": "skeleton", "_1": "rocket", "_2": "planet"}  # the default, by the end of a track's name
_MESH_SIZE = 0.75  # of the target's longest side
_MOST_MISFIT = 50.0  # times the target's size; millimetres taken for metres are 1000
_FLAT = 0.1  # the most thickness, over its length, of a target that is a plate
_Y_UP = (".gltf", ".glb")
_LIFT = 0.002  # of the target's size: a model stands clear of its own shadow
_SHADOW_TEXELS, _SHADOW_FACES = 96, 20_000
_SHADOW_SLANT = np.array([0.22, -0.3])  # sideways for each unit of height
_SHADOW_LAYERS = ((0.06, 1.2, 0.35), (np.inf, 3.0, 0.42))  # up to this height over the size: blur in texels, darkness


@dataclass(frozen=True, eq=False)
class Model:
    """In its target's frame."""

    parts: tuple[Part, ...]
    shadow: Part | None  # on the target's face

    @cached_property
    def bounds(self) -> np.ndarray:
        return bounds_of(np.concatenate([part.vertices for part in self.parts]))


def model_of(target: Target, track_name: str) -> Model | None:
    """What a track carries. By default a plate carries a built-in model, and any other shape nothing."""
    default = _IN_TURN.get(track_name.removeprefix(target.name), _GEM) if is_plate(target) else _NONE
    name = target.model or default
    return None if name == _NONE else _placed(target, name)


def check_models(targets: Iterable[Target]) -> None:
    """Read the models now, so that a bad one is reported before anything is tracked or written."""
    for target in targets:
        try:
            if target.model:
                model_of(target, target.name)
        except InputError as error:
            raise InputError(f"The model of '{target.name}' cannot be shown. {error}") from None


@lru_cache(maxsize=1024)
def extent(target: Target) -> np.ndarray:
    """The lowest and highest x, y and z (2, 3) of a target."""
    return bounds_of(np.concatenate([target.corners, target.outline.reshape(-1, 3), target.surface[0]]))


@lru_cache(maxsize=1024)
def is_plate(target: Target) -> bool:
    """It is thin, and its face fills the rectangle of its corners, as a card's does."""
    (low, high), (vertices, faces) = extent(target), target.surface
    first, second, third = (vertices[:, 0] + 1j * vertices[:, 1])[faces].T
    area = np.abs(((second - first).conj() * (third - first)).imag).sum() / (4 if high[2] > low[2] else 2)
    length, width, thickness = high - low
    return bool(thickness <= _FLAT * max(length, width) and area > 0.9 * length * width)


def bounds_of(points: np.ndarray) -> np.ndarray:
    return np.array([points.min(0), points.max(0)])


@lru_cache(maxsize=256)
def _placed(target: Target, name: str) -> Model:
    if name not in BUILT_IN and not Path(name).is_absolute():
        raise unknown("built-in model", name, [*BUILT_IN, _NONE])
    parts, (low, high) = _parts(name), extent(target)
    size, pose = float((high - low).max()), keys.matrix(target.model_pose or keys.IDENTITY)
    if not target.model_pose:
        length, width = np.ptp(parts[0].vertices, axis=0)[:2]
        if name.lower().endswith(_Y_UP):
            pose[:3, :3] = se3.rotation_from_vector(np.array([np.pi / 2, 0, 0]))
        elif is_picture(name) and (length - width) * (high - low)[:2] @ [1, -1] < 0:  # long side to long side
            pose[:3, :3] = se3.rotation_from_vector(np.array([0, 0, np.pi / 2]))
    own = bounds_of(np.concatenate([part.vertices for part in parts]) @ pose[:3, :3].T)
    longest = np.ptp(np.concatenate([part.vertices for part in parts]), axis=0).max()
    if target.model_size:
        if not 1 / _MOST_MISFIT < target.model_size / size < _MOST_MISFIT:
            raise InputError(f"model_size is {target.model_size:g}, and the target is {size:.3g} m long. Give metres.")
        scale = target.model_size / longest
    elif is_picture(name) and not target.model_pose and (high > low)[:2].all():
        scale = ((high - low)[:2] / (own[1] - own[0])[:2]).min()
    else:
        scale = size * (BUILT_IN[name].size if name in BUILT_IN else 1 if is_picture(name) else _MESH_SIZE) / longest
    if not target.model_pose:
        pose[:2, 3] = ((low + high) / 2 - scale * own.mean(0) * (name not in BUILT_IN))[:2]
        pose[2, 3] = high[2] - scale * own[0, 2] + (0 if is_picture(name) else _LIFT * size)
    placed = tuple(part.moved(pose, scale) for part in parts)
    return Model(placed, _shadow(placed, target) if is_plate(target) and not is_picture(name) else None)


@lru_cache(maxsize=64)
def _parts(name: str) -> list[Part]:
    return [BUILT_IN[name].make()] if name in BUILT_IN else read_model(Path(name))


def _shadow(parts: tuple[Part, ...], target: Target) -> Part:
    """Dark and sharp where the model touches the face, and soft beneath the rest."""
    low, high = extent(target)
    size = (high - low).max()
    shape = np.maximum(np.rint(_SHADOW_TEXELS * (high - low)[:2] / size), 2).astype(int)

    def covered(triangles: np.ndarray) -> np.ndarray:
        mask = np.zeros(shape[::-1], np.uint8)
        places = (triangles - [low[0], high[1]]) / (high - low)[:2] * [1, -1] * shape - 0.5
        for triangle in np.rint(places).astype(np.int32):
            cv2.fillConvexPoly(mask, triangle, (1,))
        return mask.astype(np.float32)

    corners = np.concatenate([part.vertices[part.faces] for part in parts]) - [0, 0, high[2]]
    corners = corners[corners[..., 2].max(1) > 0][:: len(corners) // _SHADOW_FACES + 1]
    light = np.ones(shape[::-1], np.float32)
    for height, blur, darkness in _SHADOW_LAYERS:
        near = corners[corners[..., 2].min(1) < height * size]
        light *= 1 - darkness * cv2.GaussianBlur(covered(near[..., :2] + near[..., 2:] * _SHADOW_SLANT), (0, 0), blur)
    texture = np.zeros((*light.shape, 4), np.uint8)
    texture[..., 3] = 255 * (1 - light) * covered(target.surface[0][target.surface[1]][..., :2])
    return sheet(rectangle(low, high, high[2]), texture)
