"""CAD models: accuracy, honesty and recovery in simulation, and ViSP's sequences if they are installed."""

from __future__ import annotations

import tempfile
from pathlib import Path

import cv2
import numpy as np

from benchmarks.meshes import visp
from benchmarks.meshes.cases import BACK, CASES, RETURNS, SIZE, staged
from benchmarks.meshes.runs import Run, follow
from benchmarks.report import Report, figure_text, machine, percent_text
from card_tracker.geometry import se3
from card_tracker.rendering.overlay import draw_overlay
from card_tracker.simulation.meshes import MeshScene
from card_tracker.targets.mesh import Mesh

_FRAMES = 48
_BOLD = 3.0  # sigmas
_FALSE = (0.05, 0.35)  # metres and radians off, beyond which a pose is false
_SHOWN, _TILE = 14, 230  # the frame that is pictured, and pixels round the object


def run(report: Report) -> None:
    with tempfile.TemporaryDirectory() as folder:

        def runs_of(cases: dict) -> dict[str, list[tuple[MeshScene, Mesh, Run]]]:
            return {
                name: [_follow(*staged(recipe, 100 * seed + index, Path(folder))) for seed in report.seeds]
                for index, (name, recipe) in enumerate(cases.items())
            }

        held, returned = runs_of(CASES), runs_of(RETURNS)
    header = ["Case", "Tracked, %", "Position, mm", "Rotation, deg", "Worst, deg", "Within 3 sigma, %", "Time, ms"]
    note = f"Medians over {len(report.seeds)} seeds of {_FRAMES} frames at {SIZE[0]}x{SIZE[1]}. {machine()}"
    report.table("meshes", header, [[name, *_accuracy(runs)] for name, runs in held.items()], note)
    header = ["What comes back", "Frames until it is tracked, by seed", "False frames", "Time while lost, ms"]
    report.table("mesh-recovery", header, [[name, *_recovery(runs)] for name, runs in returned.items()])
    report.picture("meshes", np.hstack([_tile(*runs[0]) for runs in list(held.values())[:4]]))
    visp.run(report)


def _follow(scene: MeshScene, target: Mesh) -> tuple[MeshScene, Mesh, Run]:
    return scene, target, follow(scene.camera, target, (frame.image for frame in scene.frames(_FRAMES)))


def _errors(scene: MeshScene, target: Mesh, run: Run) -> tuple[np.ndarray, np.ndarray]:
    """Each tracked frame's error (n, 6), without a turn that does not show, and its stated sigmas."""
    errors = []
    for index, track in run.tracks.items():
        truth = scene.poses(index / scene.rate)[scene.name]
        errors.append(se3.difference(track.pose, truth))
        for axis in target.shape.symmetries[:, 3:]:
            errors[-1][3:] = np.cross(truth[:3, :3] @ axis, track.pose[:3, :3] @ axis)
    sigmas = np.sqrt([track.covariance.diagonal() for track in run.tracks.values()])
    return np.reshape(errors, (-1, 6)), sigmas.reshape(-1, 6)


def _accuracy(runs: list[tuple[MeshScene, Mesh, Run]]) -> list[str]:
    errors, sigmas = (np.concatenate(part) for part in zip(*(_errors(*run) for run in runs), strict=True))
    metres, radians = np.linalg.norm(errors.reshape(-1, 2, 3), axis=2).T
    figures = 1e3 * np.median(metres), np.degrees(np.median(radians)), np.degrees(radians.max())
    return [
        percent_text(float(np.mean([run.held for *_, run in runs]))),
        *map(figure_text, figures),
        percent_text((np.abs(errors) < _BOLD * sigmas).mean()),
        figure_text(1e3 * float(np.median([run.seconds for *_, run in runs]))),
    ]


def _recovery(runs: list[tuple[MeshScene, Mesh, Run]]) -> list[object]:
    waits, false, lost = [], 0, []
    for scene, target, run in runs:
        is_right = (np.linalg.norm(_errors(scene, target, run)[0].reshape(-1, 2, 3), axis=2) < _FALSE).all(1)
        back = [index - BACK for index in np.array(list(run.tracks))[is_right] if index >= BACK]
        waits.append(str(back[0]) if back else f"over {_FRAMES - BACK}")
        false += int((~is_right).sum())
        lost += [seconds for index, seconds in enumerate(run.seconds) if index > 2 and index not in run.tracks]
    return [", ".join(waits), false, figure_text(1e3 * float(np.mean(lost)))]


def _tile(scene: MeshScene, target: Mesh, run: Run) -> np.ndarray:
    track = run.tracks[_SHOWN]
    overlay = draw_overlay(scene.render(_SHOWN / scene.rate), scene.camera, [track])
    return cv2.getRectSubPix(overlay, (_TILE, _TILE), scene.camera.project(track.pose[:3, 3]).round().tolist())
