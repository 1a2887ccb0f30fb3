"""Scenes that come in pairs: one motion, as two cameras see it. The seed chooses neither it nor the mounts."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from card_tracker.geometry import se3
from card_tracker.simulation import faces
from card_tracker.simulation.leds import rig_scene
from card_tracker.simulation.meshes import solid_scene
from card_tracker.simulation.motion import Gesture, Motion, moving, sway
from card_tracker.simulation.scene import Scene
from card_tracker.simulation.stage import Stage


def _pose(position: list[float], turn: list[float]) -> np.ndarray:
    return se3.make_pose(se3.rotation_from_vector(np.array(turn)), np.array(position))


TABLET_VIEW = (0.0, 0.0, 0.55, 0.5, -0.55, 0.0)  # of the model from the tablet, as in `Gesture`
CARD_VIEW = (0.0, 0.0, 0.45, 0.1, -0.42, 0.0)  # from the first camera
_MODEL_FROM_TABLET = se3.invert(moving(TABLET_VIEW)(np.zeros(1))[0])
# The watcher stands 1 m away and 75 degrees aside, so that each camera sees across the other's depth.
MODEL_FROM_WATCHER = _MODEL_FROM_TABLET @ _pose([0.97, 0.05, 0.26], [0.0, -1.83, 0.0])
TABLET_FROM_RIG = _pose([0.02, 0.07, -0.01], [0.0, 0.8, 0.3])  # the LEDs face between it and the bracket
FIRST_FROM_SECOND = _pose([0.34, 0.0, 0.16], [0.0, -0.85, 0.0])  # 49 degrees around the card, at the same range
SIZE = (640, 480)  # pixels, at most: two live simulations must share the CPU with two trackers


def tablet(stage: Stage, motion: Motion | None = None) -> Scene:
    """A machined bracket, from a tablet in the hand."""
    return solid_scene(_shrunk(stage), motion or moving(TABLET_VIEW, tablet_sway()))


def tablet_leds(stage: Stage, motion: Motion | None = None) -> Scene:
    """The LEDs on that tablet, from a camera that stands to one side."""
    tablet_from_model = motion or moving(TABLET_VIEW, tablet_sway())
    stage.room = replace(stage.room, distance=1.5)
    watcher_from_model = se3.invert(MODEL_FROM_WATCHER)
    return rig_scene(
        _shrunk(stage), lambda t: watcher_from_model @ se3.invert(tablet_from_model(t)) @ TABLET_FROM_RIG, hidden=0
    )


def two_cameras(stage: Stage, motion: Motion | None = None) -> Scene:
    """A card in the hand, which a second camera sees too."""
    stage, rng = _shrunk(stage), stage.rng
    stage.rng = np.random.default_rng(0)  # the same card for both
    card = stage.card(motion or moving(CARD_VIEW, card_sway()), faces.striped_back)
    stage.rng = rng
    return stage.scene(card, duration=10.0)


def second_camera(stage: Stage, motion: Motion | None = None) -> Scene:
    """That card, from 49 degrees to the side."""
    first_from_card = motion or moving(CARD_VIEW, card_sway())
    return two_cameras(stage, lambda times: se3.invert(FIRST_FROM_SECOND) @ first_from_card(times))


def tablet_sway(seed: int = 0) -> Gesture:
    return sway(np.random.default_rng(seed), [0.15, 0.12, 0.06, 0.3, 0.3, 0.35], rate=0.2)


def card_sway(seed: int = 0) -> Gesture:
    return sway(np.random.default_rng(seed), [0.15, 0.12, 0.05, 0.5, 0.3, 0.6])


def _shrunk(stage: Stage) -> Stage:
    if stage.size[0] > SIZE[0]:
        stage.size = SIZE
        stage.use_lens("plumb_bob")
    return stage
