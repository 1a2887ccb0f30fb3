"""The simulated clips for meshes. Each is a recipe, as in `simulation.catalogue`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from card_tracker.geometry import se3
from card_tracker.simulation import faces
from card_tracker.simulation.meshes import HOME, MODELS, MeshScene, handled, solid_scene, write_obj
from card_tracker.simulation.motion import DEPTH, RAY_X, RAY_Y, ROLL, TILT_Y, excursion, moving, shake, swing
from card_tracker.simulation.stage import Stage
from card_tracker.targets.mesh import Mesh

SIZE = (640, 480)
BACK = 23  # the first frame in which a returning object is in view again
_TYPING = np.array([0.005, 0.005, 0.015, 0.05, 0.05, 0.05])  # metres and radians: sigmas of a typed initial_pose


def _held(name: str) -> Callable[[Stage], MeshScene]:
    return lambda stage: solid_scene(stage, handled(stage), name)


def _shaken(stage: Stage) -> MeshScene:
    stage.use_lens("plumb_bob", readout_time=0.028)
    stage.sensor = replace(stage.sensor, exposure=0.008)
    return solid_scene(stage, handled(stage, shake(0.2 * RAY_X + 0.06 * RAY_Y, 0.9, ramp=0.6)))


def _tumbling(stage: Stage) -> MeshScene:
    return solid_scene(stage, moving(HOME, lambda times: times[:, None] ** 2 * (1.2 * TILT_Y + 0.4 * ROLL)))


def _fisheye(stage: Stage) -> MeshScene:
    stage.use_lens("equidistant")
    return solid_scene(stage, handled(stage, excursion(1.1 * RAY_X - 0.3 * DEPTH, 0.1, 1.2, 2, 8)))


def _crossed(stage: Stage) -> MeshScene:
    passing = moving([0, 0.07, 0.4, 0.2, 0.1, 0.3], swing(0.25 * RAY_X, 3.2, -np.pi / 2))
    return solid_scene(stage, handled(stage, rate=0.15), decoys=(stage.card(passing, faces.bank_front),))


def _returning(name: str, turn: float = 0.0) -> Callable[[Stage], MeshScene]:
    def recipe(stage: Stage) -> MeshScene:
        away = excursion(1.3 * RAY_X, start=0.5, travel=0.02, stay=0.2, period=8)
        elsewhere = excursion(-0.2 * RAY_X + 0.1 * RAY_Y + 0.08 * DEPTH + turn * TILT_Y, 0.6, 0.02, 5, 8)
        motion = moving(HOME, swing(0.3 * TILT_Y + 0.05 * RAY_X, 2.0), away, elsewhere)
        roll = stage.rng.uniform(-np.pi, np.pi) * ROLL

        def rolled(times: np.ndarray) -> np.ndarray:
            return se3.perturb(motion(times), (times > 0.6)[:, None] * roll)

        return solid_scene(stage, rolled, name)

    return recipe


CASES: dict[str, Callable[[Stage], MeshScene]] = {
    "Plain bracket": _held("bracket"),
    "Printed box": _held("box"),
    "Smooth gourd": _held("gourd"),
    "Round bottle": _held("bottle"),
    "Shaken, rolling shutter": _shaken,
    "Tumbling": _tumbling,
    "Side of a fisheye": _fisheye,
    "Behind a card": _crossed,
}
RETURNS = {
    "Plain bracket, about the same side": _returning("bracket"),
    "Printed box, about the same side": _returning("box"),
    "Smooth gourd, about the same side": _returning("gourd"),
    "Plain bracket, turned 35 degrees further": _returning("bracket", -0.6),
}


def staged(recipe: Callable[[Stage], MeshScene], seed: int, folder: Path) -> tuple[MeshScene, Mesh]:
    """A scene, and its target with a first pose that is about as wrong as a typed one."""
    rng = np.random.default_rng(seed)
    scene = recipe(Stage(rng, SIZE, None))
    pose = se3.perturb(scene.poses(0)[scene.name], rng.normal(0, _TYPING))
    file = write_obj(MODELS[scene.name](), folder / f"{scene.name}.obj")
    return scene, Mesh(
        name=scene.name, file=str(file), initial_pose=(*pose[:3, 3], *se3.quaternion_from_rotation(pose[:3, :3]))
    )
