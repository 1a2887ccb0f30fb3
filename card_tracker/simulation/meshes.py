"""Scenes with a solid object, and the objects: a machined bracket, a printed box, a smooth gourd and a bottle."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from card_tracker.formats.meshes.data import MeshData, join
from card_tracker.geometry import se3
from card_tracker.simulation import solids
from card_tracker.simulation.motion import Gesture, Motion, moving, sway
from card_tracker.simulation.scene import Scene, Truth
from card_tracker.simulation.slab import Layer, Slab
from card_tracker.simulation.solids import Solid, prism, subdivided, tube
from card_tracker.simulation.stage import Stage

HOME = (0.0, 0.0, 0.5, 0.5, -0.55, 0.0)  # where every seed starts, as in `Gesture`: the library's initial_pose
_HOMECOMING = 8.0  # seconds between returns to it, for a tracker that starts late
_FACET = 0.012  # metres; under 25 px at the usual range
_PATCHES = 60  # of colour in a print


@dataclass(frozen=True, eq=False, kw_only=True)
class MeshScene(Scene):
    """A scene with one solid. Its decoys and cards pass in front of it or behind it, as their depth says."""

    solid: Solid
    name: str = "bracket"

    def poses(self, stamp: float) -> dict[str, np.ndarray]:
        return super().poses(stamp) | {self.name: self.solid.motion(np.array([stamp]))[0]}

    def truth(self, stamp: float) -> list[Truth]:
        """The solid comes last. Its `visible` is the share of its vertices that are in the image."""
        pose, vertices = self.poses(stamp)[self.name], self.solid.mesh.vertices
        pixels = self.camera.project(se3.transform(pose, vertices))
        framed = ((pixels >= 0) & (pixels <= [self.camera.width - 1, self.camera.height - 1])).all(1)
        width, height, _ = np.ptp(vertices, axis=0)
        return [*super().truth(stamp), Truth(self.name, pose, (width, height), True, float(framed.mean()), 0.0)]

    def _layers(self, stamp: float) -> list[Layer]:
        layer = solids.expose(self.solid, self.camera, stamp, self.sensor.exposure)
        return super()._layers(stamp) + ([layer] if layer else [])


def mesh(stage: Stage) -> Scene:
    """A plain machined bracket, turned by hand over a cluttered desk."""
    return solid_scene(stage, handled(stage))


def solid_scene(
    stage: Stage, motion: Motion, name: str = "bracket", cards: tuple[Slab, ...] = (), decoys: tuple[Slab, ...] = ()
) -> MeshScene:
    """One of `MODELS` in any motion. The box is printed, and the others are of one colour."""
    stage.room = replace(stage.room, distance=max(stage.room.distance, 0.8))
    surface = subdivided(MODELS[name](), _FACET / 3 if name == "box" else _FACET)
    palette = stage.rng.uniform(0.08, 0.8, (_PATCHES if name == "box" else 1, 3))
    centres = surface.vertices[surface.faces].mean(1)
    seeds = centres[stage.rng.integers(len(centres), size=len(palette))]
    colours = palette[np.linalg.norm(centres[:, None] - seeds, axis=2).argmin(1)]
    plain = stage.scene(*cards, decoys=decoys, duration=_HOMECOMING)
    return MeshScene(**vars(plain), solid=Solid(surface, colours, motion), name=name)


def handled(stage: Stage, *gestures: Gesture, rate: float = 0.3) -> Motion:
    """From `HOME`, about the view and turning by up to 50 degrees each way, and back again."""
    wander = sway(stage.rng, [*(0.5 * stage.field), 0.09, 0.9, 0.9, 0.9], rate)

    def outing(times: np.ndarray) -> np.ndarray:
        return wander(times) * np.tanh(8 * np.sin(np.pi * times / _HOMECOMING) ** 2)[:, None]

    return moving(HOME, outing, *gestures)


def bracket() -> MeshData:
    """A stepped block with a ramp, 120 mm long, with a round boss on its foot."""
    profile = np.array([(-60, -35), (60, -35), (60, -15), (0, -15), (-25, 35), (-60, 35)]) / 1000
    boss = _turned(np.array([0.014, 0.014]), np.array([-0.015, 0.01]), 48) + np.array([0.033, 0, 0.008])
    return join([prism(profile, 0.06), tube(boss)])


def box() -> MeshData:
    return prism(np.array([(-0.055, -0.04), (0.055, -0.04), (0.055, 0.04), (-0.055, 0.04)]), 0.05)


def gourd(rings: int = 80) -> MeshData:
    """Bent, flattened and lumpy, with no sharp edge, in 2 rings^2 triangles."""
    along = -np.cos(np.linspace(0.02, np.pi - 0.02, rings))
    radii = 0.04 * np.sqrt(1 - along**2) * (1 - 0.3 * along - 0.4 * np.exp(-(((along - 0.25) / 0.25) ** 2)))
    x, y, z = np.moveaxis(_turned(radii, 0.07 * along, rings), -1, 0)
    lumps = 1 + 0.16 * np.cos(3 * np.arctan2(z, x) + 30 * y)
    return tube(np.stack([x * lumps + 7 * y * y - 0.012, y, 0.8 * z * lumps], axis=-1))


def bottle() -> MeshData:
    """A solid of revolution about y, so that nothing shows its turn about that axis."""
    return tube(_turned(np.array([0.03, 0.03, 0.012, 0.012]), np.array([-0.07, 0.02, 0.045, 0.07]), 64))


def _turned(radii: np.ndarray, heights: np.ndarray, sides: int) -> np.ndarray:
    """Rings about y, for `tube`."""
    turns = np.linspace(0, 2 * np.pi, sides, endpoint=False)
    return np.stack(
        [np.outer(radii, np.sin(turns)), np.outer(heights, turns * 0 + 1), np.outer(radii, np.cos(turns))], -1
    )


def write_obj(model: MeshData, path: Path) -> Path:
    """Save a model, for a library to name."""
    lines = [f"v {x:.7g} {y:.7g} {z:.7g}" for x, y, z in model.vertices.tolist()]
    path.write_text("\n".join([*lines, *(f"f {a} {b} {c}" for a, b, c in (model.faces + 1).tolist()), ""]), "ascii")
    return path


MODELS: dict[str, Callable[[], MeshData]] = {model.__name__: model for model in (bracket, box, gourd, bottle)}
