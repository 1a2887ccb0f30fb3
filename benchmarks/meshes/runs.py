"""One mesh through one clip."""

from __future__ import annotations

import time
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from card_tracker.formats.frames import USUAL_RATE
from card_tracker.geometry.camera import Camera
from card_tracker.settings import Settings
from card_tracker.targets.mesh import Mesh
from card_tracker.tracker import Track, Tracker


@dataclass(frozen=True)
class Run:
    tracks: dict[int, Track]  # by frame, where it was seen
    seconds: list[float]  # of each step

    @property
    def held(self) -> float:
        """The share of the frames from the first in which a track can be confirmed."""
        return len(self.tracks) / (len(self.seconds) - Settings().confirm_frames + 1)


def follow(camera: Camera, target: Mesh, images: Iterable[np.ndarray]) -> Run:
    tracker, run = Tracker(camera, [target]), Run({}, [])
    for index, image in enumerate(list(images)):
        start = time.process_time()
        tracks = tracker.step(image, index / USUAL_RATE)
        run.seconds.append(time.process_time() - start)
        if tracks and tracks[0].state == "tracking":
            run.tracks[index] = tracks[0]
    return run
