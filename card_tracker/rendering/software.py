"""Fills in batches without OpenGL. It is slower, its edges are rougher, and triangles that cross may swap places."""

from __future__ import annotations

from collections.abc import Sequence

import cv2
import numpy as np

from card_tracker.geometry.box import Box
from card_tracker.rendering.batches import Batch
from card_tracker.rendering.parts import texels

_SHIFT = 4  # OpenCV draws in fixed point: sixteenths of a pixel
_MOST_TRIANGLES = 20_000  # of a batch in one frame: the largest, since each costs a call


class SoftwarePainter:
    def paint(self, batches: Sequence[Batch], box: Box) -> np.ndarray:
        shape = box.bottom - box.top, box.right - box.left
        layer = np.zeros((shape[0] * shape[1], 4), np.float32)
        nearest, owners = np.full(len(layer), np.inf, np.float32), np.zeros(len(layer), np.uint8)
        for batch in batches:
            where, values = _fragments(batch, box, shape)
            depths, colours = values[:, 0], values[:, 1:5]
            if batch.texture is not None and len(where):
                colours = colours * texels(batch.texture, values[:, 5:])
            shows = (depths < nearest[where]) & (colours[:, 3] > 0)
            if batch.is_real:
                shows &= owners[where] != batch.owner
            where, colours = where[shows], colours[shows]
            layer[where] = layer[where] * (1 - colours[:, 3:]) + (0 if batch.is_real else colours)
            if not batch.is_real:
                nearest[where], owners[where] = depths[shows], batch.owner
        return cv2.convertScaleAbs(layer.reshape(*shape, 4), alpha=255)


def _fragments(batch: Batch, box: Box, shape: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    """The pixels that a batch covers, and at each the depth, colour and place in the texture of its nearest face."""
    corners = (batch.pixels - [box.left, box.top])[batch.faces] @ np.array([1, 1j])
    areas = ((corners[:, 1] - corners[:, 0]).conj() * (corners[:, 2] - corners[:, 0])).imag
    sizes = -areas if batch.is_solid else np.abs(areas)
    drawn = np.flatnonzero(sizes > 1e-6)
    drawn = drawn[np.argsort(sizes[drawn])[-_MOST_TRIANGLES:]]
    drawn = drawn[np.argsort(-batch.depths[batch.faces[drawn]].sum(1))]
    numbers = np.full(shape, -1, np.int32)
    fixed = np.rint(np.stack([corners.real, corners.imag], axis=-1)[drawn] * 2**_SHIFT).astype(np.int32)
    for number, triangle in zip(drawn.tolist(), fixed, strict=True):
        cv2.fillConvexPoly(numbers, triangle, (number,), cv2.LINE_8, _SHIFT)

    where = np.flatnonzero(numbers >= 0)
    faces = numbers.ravel()[where]
    spokes = corners[faces] - (where % shape[1] + 1j * (where // shape[1]))[:, None]
    shares = (spokes[:, [1, 2, 0]].conj() * spokes[:, [2, 0, 1]]).imag / areas[faces, None]
    shares = np.maximum(shares, 0).astype(np.float32)  # OpenCV also fills the pixels that an edge only touches
    columns = np.column_stack([batch.depths, batch.colours, *([] if batch.uv is None else [batch.uv])])
    values = np.einsum("pc,pcv->pv", shares, columns.astype(np.float32)[batch.faces[faces]])
    return where, values / shares.sum(1, keepdims=True)
