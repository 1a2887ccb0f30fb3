"""Rendered scenes in which an object is first seen whole, and then with 40 % of its edges hidden."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from benchmarks.report import ROOT
from card_tracker import load_targets
from card_tracker.geometry import se3
from card_tracker.simulation import Scene, faces, make_scene
from card_tracker.simulation.covered import CLOSED
from card_tracker.simulation.meshes import handled, solid_scene
from card_tracker.simulation.stage import Stage
from card_tracker.targets.base import Target
from card_tracker.targets.card import Card

DURATION = 3.0  # seconds
_HIDDEN = 0.4
_SHEET, _DEPTH = (0.09, 0.17), 0.3  # metres: a picture's size, and its distance, well in front of the object
_ASIDE = 0.25  # rays by which it stands aside at first


def bracket(seed: int) -> tuple[Scene, Target]:
    """A picture slides over a machined part, and then follows it so as to hide the same share of its edges."""
    [target] = load_targets(ROOT / "config/scenes/mesh/targets.yaml")
    stage = Stage(np.random.default_rng([seed, 40]), (1280, 720), None)
    motion, ends = handled(stage), target.outline
    points = np.linspace(ends[:, 0], ends[:, 1], 8, axis=1)
    lengths = np.repeat(np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1), points.shape[1])
    points = points.reshape(-1, 3)[stage.rng.choice(len(lengths), 2000, p=lengths / lengths.sum())]

    def sheet(times: np.ndarray) -> np.ndarray:
        seen = se3.transform(motion(times), points)
        rays = seen[..., :2] / seen[..., 2:]
        edge = np.quantile(rays[..., 0], _HIDDEN, axis=1) - _ASIDE * np.clip(2 * (1 - times / CLOSED), 0, 1)
        place = np.column_stack([edge * _DEPTH - _SHEET[0] / 2, rays[..., 1].mean(1) * _DEPTH, 0 * times + _DEPTH])
        return se3.make_pose(np.tile(np.diag([1.0, -1.0, -1.0]), (len(times), 1, 1)), place)

    return solid_scene(stage, motion, target.name, decoys=(stage.card(sheet, faces.landscape, size=_SHEET),)), target


SCENES: dict[str, Callable[[int], tuple[Scene, Target]]] = {
    "Card, in plain view": lambda seed: (make_scene("handheld", seed), Card()),
    "Card, under three fingers": lambda seed: (make_scene("covered", seed), Card()),
    "Bracket, behind a picture": bracket,
}
