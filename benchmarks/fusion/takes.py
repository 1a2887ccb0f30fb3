"""The two simulated takes: a hand's sway, then some jerks, then rest."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from card_tracker.estimation.fusion.mounts import Mount
from card_tracker.graph.fused import Fused
from card_tracker.graph.resources import scene_library
from card_tracker.simulation import Scene, pairs
from card_tracker.simulation.motion import Gesture, Motion, excursion, moving
from card_tracker.simulation.stage import Stage

RATE = 30.0
LATE = 3  # frames, or 100 ms, by which the second camera's images are held back
PHASE = 0.4  # frames by which its exposures come before the first camera's
SWAY, JERKS, REST = (4.0, 8.0), (8.1, 8.85, 9.6, 10.35), (12.0, 13.0)  # seconds; the first four are for calibration
FOCAL_ERROR = 0.001  # of each camera's calibration, too long for the first and too short for the second
JERK_TIME = 0.13
FRAMES = round(REST[1] * RATE)
_FADE = (11.0, 0.5)  # when the sway starts to die, and how long that takes
# As in `Gesture`. Each is made there and back: the first turns by about 45 degrees, and the second by about 80.
_TABLET_JERKS = np.array([[0.3, 0.1, 0.05, 0.15, 0.2, 0.5], [0.25, 0.1, 0.1, -0.5, 0.4, 1.0]])
_CARD_JERKS = np.array([[0.05, 0.22, 0.0, 0.3, 0.1, 0.7], [0.05, 0.22, 0.0, 0.3, 0.1, 1.4]])
_NEVER = 1e3  # seconds


@dataclass(frozen=True)
class Take:
    setup: str
    first: Scene
    second: Scene
    motion: Motion  # the first camera's view of the track
    track: str
    fused: Fused
    mount: Mount
    arguments: tuple[str, ...] = ()


def make_take(setup: str, seed: int) -> Take:
    first, second = (Stage(np.random.default_rng([seed, side]), pairs.SIZE, None) for side in range(2))
    if setup == "tablet":
        motion = _acted(pairs.TABLET_VIEW, pairs.tablet_sway(seed), _TABLET_JERKS)
        return Take(
            setup,
            pairs.tablet(first, motion),
            pairs.tablet_leds(second, motion),
            motion,
            "bracket",
            Fused("camera", "second/card_tracker/rig/pose"),
            Mount(pairs.MODEL_FROM_WATCHER, pairs.TABLET_FROM_RIG),
            (f"targets:={scene_library('tablet')}", f"second_targets:={scene_library('tablet_leds')}"),
        )
    motion = _acted(pairs.CARD_VIEW, pairs.card_sway(seed), _CARD_JERKS)
    scenes = pairs.two_cameras(first, motion), pairs.second_camera(second, motion)
    fused = Fused("card_0", "second/card_tracker/card_0/pose")
    return Take(setup, *scenes, motion, "card_0", fused, Mount(pairs.FIRST_FROM_SECOND, np.eye(4)))


def _acted(view: tuple[float, ...], sway: Gesture, trips: np.ndarray) -> Motion:
    fade = excursion(np.ones(6), *_FADE, _NEVER, 2 * _NEVER)
    jerks = [excursion((-1) ** n * trips[n // 2], at, JERK_TIME, _NEVER, 2 * _NEVER) for n, at in enumerate(JERKS)]
    return moving(view, lambda times: sway(times) * (1 - fade(times)), *jerks)
