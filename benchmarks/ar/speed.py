"""The time to draw a whole 720p overlay with one model of 5,000 triangles."""

from __future__ import annotations

import time
from dataclasses import replace

import numpy as np

from benchmarks.ar.props import torus, track_of
from benchmarks.report import Report, figure_text, machine
from card_tracker.geometry import se3
from card_tracker.rendering.batches import Painter
from card_tracker.rendering.overlay import Overlay
from card_tracker.rendering.software import SoftwarePainter
from card_tracker.simulation import make_scene
from card_tracker.simulation.stage import ID1

_ACROSS = (200, 400, 700)  # pixels
_FRAMES = 20


def run(report: Report) -> None:
    scene = make_scene("handheld", report.seeds[0])
    image, pose = scene.render(0.0), scene.poses(0.0)["card_0"]
    pose[:2, 3] = 0

    def cost(across: int, textured: bool, painter: Painter | None, frames: int) -> str:
        size = pose[2, 3] / (scene.camera.matrix[0, 0] / across + 1 / 6)  # its widest part is a sixth of that up
        target = replace(ID1, model=torus(textured), model_size=size)
        overlay, times = Overlay(scene.camera, painter), []
        for frame in range(frames):
            track = track_of(target, se3.perturb(pose, np.array([0, 0, 0, 0.002, 0.002, 0]) * frame))
            start = time.process_time()
            overlay.draw(image, [track])
            times.append(time.process_time() - start)
        return f"{figure_text(1e3 * np.median(times))} ms"

    ways = ((False, None, _FRAMES), (True, None, _FRAMES), (False, SoftwarePainter(), 3))
    rows = [[f"{across} px", *(cost(across, *way) for way in ways)] for across in _ACROSS]
    note = f"Median CPU time of the whole overlay, with Mesa's software OpenGL. {machine()}"
    report.table("ar_speed", ["Model's width", "Coloured", "Textured", "Coloured, no OpenGL"], rows, note)
