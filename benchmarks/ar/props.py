"""Models to measure with, and the simulator's truth in the form that the overlay takes."""

from __future__ import annotations

import tempfile
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import cv2
import numpy as np

from card_tracker import Camera, Track
from card_tracker.geometry.box import Box
from card_tracker.simulation.raster import View, coverage, rounded_distance
from card_tracker.simulation.slab import Slab
from card_tracker.simulation.stage import ID1
from card_tracker.targets.base import Target

_PER_METRE = 10_000  # texels
DOTS = np.array([(x, y, 0) for x in (-0.036, -0.018, 0, 0.018, 0.036) for y in (-0.02, 0, 0.02)])
_DOT_RADIUS = 0.0016


@cache
def _folder() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory()


@cache
def picture(dotted: bool) -> str:
    """A PNG the shape of a card: white `DOTS` on nothing, or all white."""
    width, height = np.rint(np.multiply(ID1.size, _PER_METRE)).astype(int)
    x, y = np.meshgrid(np.arange(width) - (width - 1) / 2, (height - 1) / 2 - np.arange(height))
    pixels = np.full((height, width, 4), 255, np.uint8)
    if dotted:
        apart = np.min([np.hypot(x - a, y - b) for a, b, _ in DOTS * _PER_METRE], axis=0)
        pixels[..., 3] = 255 * np.clip(_DOT_RADIUS * _PER_METRE - apart, 0, 1)
    path = Path(_folder().name, f"{dotted}.png")
    cv2.imwrite(str(path), pixels)
    return str(path)


@cache
def sticker() -> str:
    """A PNG the shape of a card: coloured ripples, with tinted glass between them."""
    radius = np.hypot(*np.meshgrid(np.linspace(-1.586, 1.586, 856), np.linspace(-1, 1, 540)))
    colours = cv2.applyColorMap((240 - 110 * radius).astype(np.uint8), cv2.COLORMAP_PLASMA)
    pixels = np.dstack([colours, np.clip(150 + 1500 * (np.cos(13 * radius) + 0.3), 50, 255)])
    cv2.imwrite(path := str(Path(_folder().name, "sticker.png")), pixels.astype(np.uint8))
    return path


@cache
def torus(textured: bool) -> str:
    """An OBJ of 5,000 triangles."""
    folder, (around, across) = Path(_folder().name), np.meshgrid(np.linspace(0, 1, 101), np.linspace(0, 1, 26))
    tube = np.exp(2j * np.pi * (across % 1))
    ring = (2 + tube.real) * np.exp(2j * np.pi * (around % 1))
    lines = ["mtllib torus.mtl", "usemtl skin"] * textured
    lines += [f"v {a.real} {a.imag} {b.imag}" for a, b in zip(ring.ravel(), tube.ravel(), strict=True)]
    lines += [f"vt {u} {v}" for u, v in zip(around.ravel(), across.ravel(), strict=True)]
    for first in np.arange(1, ring.size + 1).reshape(ring.shape)[:-1, :-1].ravel():
        lines.append("f " + " ".join(f"{n}/{n}" for n in (first, first + 1, first + 102, first + 101)))
    squares = (np.indices((256, 1024)) // 43).sum(0) % 2
    cv2.imwrite(str(folder / "skin.png"), np.array([[200, 120, 30], [245, 245, 245]], np.uint8)[squares])
    (folder / "torus.mtl").write_text("newmtl skin\nKd 1 1 1\nmap_Kd skin.png\n")
    (path := folder / f"torus_{textured}.obj").write_text("\n".join(lines))
    return str(path)


def track_of(target: Target, pose: np.ndarray, number: int = 0) -> Track:
    return Track(
        number, f"card_{number}", "tracking", pose, np.eye(6), np.zeros(6), np.eye(6), np.zeros((4, 2)), target
    )


def alpha_of(layers: Sequence[tuple[Box, np.ndarray]], camera: Camera) -> np.ndarray:
    """How much of each pixel is virtual, from 0 to 1."""
    alpha = np.zeros((camera.height, camera.width), np.float32)
    for box, layer in layers:
        alpha[box.region] = layer[..., 3] / 255
    return alpha


def true_cover(view: View, card: Slab, pose: np.ndarray, stamp: float, fingers: bool = False) -> np.ndarray:
    """The pixels of a card's face or of the fingers on it, by the simulator's own ray casting."""
    camera = view.camera
    cover, pixels = (
        np.zeros((camera.height, camera.width), bool),
        camera.project(card.grid @ pose[:3, :3].T + pose[:3, 3]),
    )
    box = Box(*pixels.min(0).astype(int), *pixels.max(0).astype(int)).grown(8, camera)
    if min(box.right - box.left, box.bottom - box.top) > 1:
        hits = view.cast(box, pose[None])
        alpha = coverage(rounded_distance(*hits.at(0), card.size, card.radius)) * (not fingers)
        for finger in card.fingers * fingers:
            alpha = finger.cover(np.zeros((*alpha.shape, 3), np.float32), alpha, hits, stamp)[1]
        cover[box.region] = alpha > 0.5
    return cover
