"""Drawn scenes, kept on disk in chunks that each have a seed of their own."""

from __future__ import annotations

import pickle
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

from training import rooms
from training.assets import Assets
from training.drawing.canvas import Kind
from training.drawing.scenes import draw
from training.drawing.studio import Studio

CHUNK, ROOMS = 1000, 50  # drawn scenes in a chunk, or simulated rooms


@dataclass(frozen=True, eq=False)
class Scene:
    jpeg: bytes
    corners: np.ndarray  # (n, 4) complex pixels of each rectangle
    kind: np.ndarray
    visible: np.ndarray  # the share that is in the image and not covered

    @property
    def cards(self) -> np.ndarray:
        return np.flatnonzero(self.kind != Kind.OTHER)

    def image(self, halved: bool = False) -> np.ndarray:
        image = cv2.imdecode(
            np.frombuffer(self.jpeg, np.uint8), cv2.IMREAD_REDUCED_COLOR_2 if halved else cv2.IMREAD_COLOR
        )
        assert image is not None
        return image


def write_chunk(assets: Assets, seed: int, path: Path) -> None:
    studio, draft = Studio(assets, seed), path.with_suffix(".draft")
    draft.write_bytes(pickle.dumps([draw(studio) for _ in range(CHUNK)]))
    draft.rename(path)


def write_rooms(seed: int, chunk: int, path: Path) -> None:
    draft, numbers = path.with_suffix(".draft"), range(chunk * ROOMS, (chunk + 1) * ROOMS)
    draft.write_bytes(pickle.dumps([scene for number in numbers for scene in rooms.draw(seed, number)]))
    draft.rename(path)


def read(paths: list[Path]) -> list[Scene]:
    drawn = (each for path in paths for each in pickle.loads(path.read_bytes()))
    return [
        Scene(jpeg, rows[:, :8:2] + 1j * rows[:, 1:8:2], rows[:, 8].astype(int), rows[:, 9]) for jpeg, rows in drawn
    ]


def recoloured(picture: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Under another lamp, and with another camera's saturation and black level."""
    saturation = rng.uniform(0.5, 1.3) * (rng.random() > 0.04)
    mixing = (saturation * np.eye(3) + (1 - saturation) / 3) * np.exp(rng.normal(0, 0.06, 3) + rng.normal(0, 0.12))
    mixing = mixing[rng.permutation(3)] if rng.random() < 0.2 else mixing
    return cv2.transform(picture, np.column_stack([mixing, np.full(3, rng.normal(0, 6))]))
