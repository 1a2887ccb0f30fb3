"""Inputs of the usual size, and of ten times that."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

import cv2
import numpy as np

from card_tracker.files.calibration import write_calibration
from card_tracker.geometry import se3
from card_tracker.simulation import make_scene
from card_tracker.simulation.meshes import gourd
from card_tracker.simulation.motion import moving, sway

Made = tuple[str, list[object]]  # the size in words, and the command
_FRAMES = 10


def images(folder: Path, scale: int) -> Made:
    """The same ten frames of a hand-held card, enlarged."""
    scene, size = make_scene("handheld", 1), (round(128 * scale**0.5) * 10, round(72 * scale**0.5) * 10)
    for number, frame in enumerate(scene.frames(_FRAMES)):
        cv2.imwrite(str(folder / f"{number}.jpg"), cv2.resize(frame.image, size))
    write_calibration(folder / "camera.yaml", scene.camera.resized(*size))
    return f"{size[0]}x{size[1]}", ["track", folder, "--out", folder / "out"]


def tags(folder: Path, scale: int) -> Made:
    entries = [f"  - {{name: tag{n}, type: fiducial, id: {n}, size: 0.05}}" for n in range(50 * scale)]
    return f"{len(entries)} tags", _with_library(folder, entries)


def mesh(folder: Path, scale: int) -> Made:
    model = gourd(round(159 * scale**0.5))
    triangles = np.zeros(len(model.faces), [("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")])
    triangles["corners"] = model.vertices[model.faces]
    (folder / "part.stl").write_bytes(bytes(80) + len(triangles).to_bytes(4, "little") + triangles.tobytes())
    entry = "  - {name: part, type: mesh, file: part.stl, initial_pose: [0, 0, 0.5, 0, 0, 0, 1]}"
    return f"{round(len(triangles), -4):,} triangles", _with_library(folder, [entry])


def take(folder: Path, scale: int) -> Made:
    """Tracked at 30 Hz, with truth at 120 Hz."""
    rng, minutes = np.random.default_rng(0), 6 * scale
    motion = moving([0, 0, 0.5, 0, 0, 0], sway(rng, [0.3, 0.2, 0.1, 0.5, 0.5, 0.5]))
    for name, rate, noise in (("estimate", 30, 3e-4), ("truth", 120, 0)):
        times = np.arange(60 * minutes * rate) / rate
        poses = se3.perturb(motion(times), rng.normal(0, noise, (len(times), 6)))
        table = np.column_stack([times, poses[:, :3, 3], se3.quaternion_from_rotation(poses[:, :3, :3])])
        np.savetxt(folder / f"{name}.tum", table, "%.6f")
    return f"{minutes} minutes", ["evaluate", folder / "estimate.tum", folder / "truth.tum", "--out", folder / "out"]


def calibration(folder: Path, scale: int) -> Made:
    """OpenCV's sample saves each view's corners with the result."""
    views, file = 20 * scale, cv2.FileStorage(str(folder / "camera.yaml"), cv2.FILE_STORAGE_WRITE)
    file.write("image_size", np.array([640, 480], np.int32))
    file.write("camera_matrix", np.array([[500.0, 0, 320], [0, 500, 240], [0, 0, 1]]))
    file.write("image_points", np.random.default_rng(0).uniform(0, 480, (views, 108)))
    file.release()
    return f"{views} views", ["inspect", folder / "camera.yaml"]


def _with_library(folder: Path, entries: list[str]) -> list[object]:
    (folder / "targets.yaml").write_text("\n".join(["targets:", *entries]))
    cv2.imwrite(str(folder / "frame.png"), np.full((720, 1280), 128, np.uint8))
    return ["track", folder / "frame.png", "--targets", folder / "targets.yaml", "--out", folder / "out"]


JOBS: dict[str, Callable[[Path, int], Made]] = {
    "Track ten frames": images,
    "Start with a library": tags,
    "Start with a mesh": mesh,
    "Evaluate a take": take,
    "Read a calibration with its corners": calibration,
}
