"""Scenes, rendered once and kept in the user's cache, and `measure`, which scores any tracker on one."""

from __future__ import annotations

import hashlib
import os
import shutil
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

import cv2
import numpy as np

import card_tracker
from benchmarks import tags
from card_tracker import Tracker
from card_tracker.formats.frames import Frame
from card_tracker.simulation import Scene, Score, make_scene, score
from card_tracker.simulation.scene import BACKDROPS
from card_tracker.simulation.scoring import Step

_RUN = 64  # bytes; a frame is stored as the runs in which it differs from the last one with the same backdrop


@dataclass(frozen=True)
class Clip:
    """With `tagged`, every card carries a tag instead of its print, and the frames are grey."""

    name: str
    seed: int
    tagged: bool = False
    size: tuple[int, int] = (1280, 720)
    cards: int | None = None
    length: int | None = None  # frames; by default the scene's own duration

    @cached_property
    def scene(self) -> Scene:
        """For its camera and truth. The frames come from a copy, so that this one stays small."""
        return self._make()

    def frames(self) -> Iterator[Frame]:
        path = _cache_folder() / hashlib.sha256(repr(self).encode()).hexdigest()[:16]
        count = self.length or round(self.scene.duration * self.scene.rate)
        shape = (*self.size[::-1], *(() if self.tagged else (3,)))
        if not path.exists():
            images = (frame.image for frame in self._make().frames(count))
            _store(path, (cv2.cvtColor(image, cv2.COLOR_BGR2GRAY) for image in images) if self.tagged else images)
        for index, image in enumerate(_load(path, count, shape)):
            yield Frame(image, index / self.scene.rate)

    def _make(self) -> Scene:
        scene = make_scene(self.name, self.seed, self.size, self.cards)
        return tags.tagged(scene) if self.tagged else scene


def ours(scene: Scene) -> Step:
    """The tracker as installed. It is given the calibration and nothing else."""
    return Tracker(scene.camera).step


def measure(clips: Iterable[Clip], make_step: Callable[[Scene], Step] = ours) -> Score:
    """The pooled score of a new tracker on each clip."""
    return sum((score(clip.scene, make_step(clip.scene), clip.frames()) for clip in clips), Score())


@cache
def _cache_folder() -> Path:
    """Named after all that decides the pixels. Footage from any other version is deleted."""
    package = Path(card_tracker.__file__).parent
    geometry = (package / "geometry" / name for name in ("camera.py", "lens.py", "se3.py"))
    sources = [
        path for path in sorted(package.glob("simulation/*.py")) if path.stem not in ("scoring", "clips", "mocap")
    ]
    digest = hashlib.sha256(f"{cv2.__version__} {np.__version__} {_RUN}".encode())
    for path in (*sources, *geometry, Path(tags.__file__)):
        digest.update(path.read_bytes())
    root = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "card_tracker", "footage")
    folder = root / digest.hexdigest()[:16]
    folder.mkdir(parents=True, exist_ok=True)
    for other in root.iterdir():
        if other != folder:
            shutil.rmtree(other, ignore_errors=True)
    return folder


def _store(path: Path, images: Iterable[np.ndarray]) -> None:
    recent: deque[np.ndarray] = deque(maxlen=BACKDROPS)
    draft = path.with_suffix(f".{os.getpid()}")
    try:
        with draft.open("wb") as file:
            for image in images:
                runs = np.resize(image, (-(-image.size // _RUN), _RUN))
                differs = (runs != recent[0]).any(1) if len(recent) == BACKDROPS else np.ones(len(runs), bool)
                np.save(file, differs)
                np.save(file, runs[differs])
                recent.append(runs)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _load(path: Path, count: int, shape: tuple[int, ...]) -> Iterator[np.ndarray]:
    recent: deque[np.ndarray] = deque(maxlen=BACKDROPS)
    with path.open("rb") as file:
        for _ in range(count):
            differs = np.load(file)
            runs = recent[0].copy() if len(recent) == BACKDROPS else np.empty((len(differs), _RUN), np.uint8)
            runs[differs] = np.load(file)
            runs.flags.writeable = False
            recent.append(runs)
            yield runs.ravel()[: np.prod(shape)].reshape(shape)
