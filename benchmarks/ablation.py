"""What each idea buys: the tracker with one of them taken out, on the scenes that it is for."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from typing import Any
from unittest.mock import patch

import cv2
import numpy as np
from card_tracker.features.cards import alignment, bias, catch, face, follower, learning, measurement, watch

from benchmarks.footage import Clip, measure, ours
from benchmarks.report import Report, figure_text, percent_text
from card_tracker import Settings, Tracker
from card_tracker.estimation import ambiguity, motion
from card_tracker.features import search
from card_tracker.simulation import Scene, Score
from card_tracker.simulation.scoring import Step
from card_tracker.targets.card import Card

_HELD = ("handheld", "front", "picture", "far")


@dataclass(frozen=True)
class Ablation:
    scenes: tuple[str, ...]
    patches: list[tuple[Any, str, Any]] = field(default_factory=list)  # an owner, an attribute and its stand-in
    make_step: Callable[[Scene], Step] = ours


def _grey(scene: Scene) -> Step:
    step = ours(scene)
    return lambda image, stamp: step(cv2.cvtColor(image, cv2.COLOR_BGR2GRAY), stamp)


def _only_model(rung: int) -> list[tuple[Any, str, Any]]:
    return [(motion, "_MODELS", np.tile(motion._MODELS[rung], (motion.MODEL_COUNT, 1)))]


def _ablations() -> dict[str, Ablation]:
    features, learn_blur = measurement.Measurer.features, learning._learn_blur

    def without_shared(*arguments: Any) -> Any:
        measured = features(*arguments)
        return replace(measured, shared=0 * measured.shared)

    def without_exposure(card: Any, *arguments: Any) -> None:
        learn_blur(card, *arguments)
        card.exposure = 1e-12

    def first_pose(outcome: Any, odds: np.ndarray, *_: Any) -> Any:
        return outcome.belief, odds, np.zeros((len(odds), 6))

    fixed_bias = [(bias, "_PRIOR", bias._PRIOR * np.where(np.arange(bias.TERMS) < 8, 1, 1e-8))]
    return {
        "Linear light": Ablation(_HELD, fixed_bias, lambda s: Tracker(s.camera, settings=Settings(gamma=1.0)).step),
        "Colour": Ablation((*_HELD, "blank"), make_step=_grey),
        "The rim": Ablation(_HELD, make_step=lambda scene: Tracker(scene.camera, [Card(thickness=0)]).step),
        "Learning rim and tone": Ablation(_HELD, fixed_bias),
        "A heavy tail for the rim": Ablation(("still", "picture", "fisheye"), [(bias, "_TAIL", 0 * bias._TAIL)]),
        "Colour that bleeds": Ablation(("front", "picture", "far"), [(alignment, "_TO_BGR", np.zeros((3, 3)))]),
        "Doubting stray edges": Ablation(
            ("covered",), [(alignment, "_STRANGE_ERROR", 0.0), (follower, "_LEAP", np.inf)]
        ),
        "Motion blur": Ablation(("fast", "dim"), [(learning, "_learn_blur", without_exposure)]),
        "The print": Ablation((*_HELD, "fingers", "crossing"), [(face, "_FAINTEST", 1e6)]),
        "Relearning the print": Ablation(
            ("fast", "dim", "fingers", "leaving"), [(face.Face, "learn", lambda *_: None)]
        ),
        "The wide catch": Ablation(("fast", "rolling"), [(catch.Catcher, "catch", lambda *_: None)]),
        "Rigidity teaching the bias": Ablation(("far", "frontal", "many"), [(alignment, "_SHAPE_ERROR", 1.0)]),
        "Both poses of a plane": Ablation(("far", "frontal", "many"), [(ambiguity, "weigh", first_pose)]),
        "Adaptive noise, against a brisk hand's": Ablation(("still", "frontal"), _only_model(4)),
        "Adaptive noise, against constant velocity": Ablation(("handheld", "fast"), _only_model(1)),
        "Rolling shutter": Ablation(("rolling",), make_step=lambda s: Tracker(replace(s.camera, readout_time=0)).step),
        "Shared errors": Ablation((*_HELD, "still"), [(measurement.Measurer, "features", without_shared)]),
        "Watching near misses": Ablation(("far", "many"), [(watch.Watch, "note", lambda *_: None)]),
        "Looking where things change": Ablation(("leaving",), [(search.Novelty, "update", lambda *_: None)]),
    }


def run(report: Report) -> None:
    whole: dict[str, Score] = {}
    rows = []
    for name, ablation in _ablations().items():
        clips = {scene: [Clip(scene, seed) for seed in report.seeds] for scene in ablation.scenes}
        whole |= {scene: measure(each) for scene, each in clips.items() if scene not in whole}
        with ExitStack() as stack:
            for owner, attribute, stand_in in ablation.patches:
                stack.enter_context(patch.object(owner, attribute, stand_in))
            motion.transitions.cache_clear()
            without = sum((measure(each, ablation.make_step) for each in clips.values()), Score())
        motion.transitions.cache_clear()
        rows.append([name, ", ".join(clips), _cell(sum((whole[scene] for scene in clips), Score())), _cell(without)])
    report.table("ablation", ["Idea", "Scenes", "With", "Without"], rows)


def _cell(score: Score) -> str:
    steps = np.diff(np.reshape(score.errors, (-1, 6))[:, :3], axis=0)
    jitter = np.median(np.linalg.norm(steps, axis=1)) if len(steps) else np.nan
    figures = (1e3 * score.position_error, np.degrees(score.rotation_error), 1e3 * jitter, score.nees)
    return " / ".join([percent_text(score.tracked), *map(figure_text, figures)])
