"""What each idea buys: the tracker with one of them taken out, on the scenes that it is for."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import cv2
import numpy as np

from benchmarks.footage import Clip, measure, ours
from benchmarks.report import Report, figure_text, percent_text
from card_tracker import Settings, Track, Tracker
from card_tracker.estimation import motion
from card_tracker.estimation.estimator import Estimator
from card_tracker.features.extractor import FeatureExtractor
from card_tracker.features.parts import Switches
from card_tracker.simulation import Scene, Score
from card_tracker.simulation.scoring import Step
from card_tracker.targets.card import Card
from card_tracker.targets.library import DEFAULT_TARGETS
from card_tracker.tracker import report as tracks_of

_HELD = ("handheld", "front", "picture", "far")


@dataclass(frozen=True)
class Ablation:
    scenes: tuple[str, ...]
    make_step: Callable[[Scene], Step] = ours
    model: int | None = None  # the only row of the motion models that is kept


def _loop(switches: Switches, gamma: float = Settings.gamma, shared: float = 1.0) -> Callable[[Scene], Step]:
    """The tracker's loop, with these switches, and with the shared errors scaled."""

    def make_step(scene: Scene) -> Step:
        extractor = FeatureExtractor(scene.camera, DEFAULT_TARGETS, Settings(gamma=gamma), switches)
        estimator = Estimator(scene.camera, DEFAULT_TARGETS, Settings())

        def step(image: np.ndarray, stamp: float) -> list[Track]:
            features = extractor.measure(image, motion.predict(estimator.tracks, stamp))
            tracks = estimator.update(replace(features, shared=features.shared * np.float32(shared)))
            return tracks_of(tracks, scene.camera, DEFAULT_TARGETS)

        return step

    return make_step


def _grey(scene: Scene) -> Step:
    step = ours(scene)
    return lambda image, stamp: step(cv2.cvtColor(image, cv2.COLOR_BGR2GRAY), stamp)


_ABLATIONS = {
    "Linear light": Ablation(_HELD, _loop(Switches(learned_bias=False), gamma=1.0)),
    "Colour": Ablation((*_HELD, "blank"), _grey),
    "The rim": Ablation(_HELD, lambda scene: Tracker(scene.camera, [Card(thickness=0)]).step),
    "Learning rim and tone": Ablation(_HELD, _loop(Switches(learned_bias=False))),
    "Motion blur": Ablation(("fast", "dim"), _loop(Switches(motion_blur=False))),
    "The template": Ablation((*_HELD, "fingers", "crossing"), _loop(Switches(template=False))),
    "The coarse search": Ablation(("fast", "rolling"), _loop(Switches(coarse_search=False))),
    "Adaptive noise, against a brisk hand's": Ablation(("still", "frontal"), model=4),
    "Adaptive noise, against constant velocity": Ablation(("handheld", "fast"), model=1),
    "Rolling shutter": Ablation(("rolling",), lambda scene: Tracker(replace(scene.camera, readout_time=0)).step),
    "Shared errors": Ablation((*_HELD, "still"), _loop(Switches(), shared=0.0)),
    "Change detection": Ablation(("leaving",), _loop(Switches(change_detection=False))),
}


def run(report: Report) -> None:
    whole: dict[str, Score] = {}
    rows = []
    for name, ablation in _ABLATIONS.items():
        clips = {scene: [Clip(scene, seed) for seed in report.seeds] for scene in ablation.scenes}
        whole |= {scene: measure(each) for scene, each in clips.items() if scene not in whole}
        with _only_model(ablation.model):
            without = sum((measure(each, ablation.make_step) for each in clips.values()), Score())
        rows.append([name, ", ".join(clips), _cell(sum((whole[scene] for scene in clips), Score())), _cell(without)])
    report.table("ablation", ["Idea", "Scenes", "With", "Without"], rows)


@contextmanager
def _only_model(row: int | None) -> Iterator[None]:
    models = motion.MODELS.copy()
    motion.MODELS[:] = models if row is None else models[row]
    motion.transitions.cache_clear()
    try:
        yield
    finally:
        motion.MODELS[:] = models
        motion.transitions.cache_clear()


def _cell(score: Score) -> str:
    steps = np.diff(np.reshape(score.errors, (-1, 6))[:, :3], axis=0)
    jitter = np.median(np.linalg.norm(steps, axis=1)) if len(steps) else np.nan
    figures = (1e3 * score.position_error, np.degrees(score.rotation_error), 1e3 * jitter, score.nees)
    return " / ".join([percent_text(score.tracked), *map(figure_text, figures)])
