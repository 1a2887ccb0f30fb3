"""Inria's sequences for ViSP, from Debian's `visp-images-data`, or from where VISP_INPUT_IMAGE_PATH says."""

from __future__ import annotations

import os
from pathlib import Path
from xml.etree import ElementTree

import cv2
import numpy as np

from benchmarks.meshes.runs import follow
from benchmarks.report import Report, figure_text, machine, percent_text
from card_tracker.geometry import se3
from card_tracker.geometry.camera import Camera
from card_tracker.targets.mesh import Mesh

_SEQUENCES = {  # the folder, and in it the model, the settings, the images and the poses
    "Castle-simu": ("mbt-depth/Castle-simu", "Models/chateau.cao", "Config/chateau.xml", "Images/*", "CameraPose/*"),
    "Real cube": ("mbt", "cube.cao", "cube.xml", "cube/*", "cube.0.pos"),
    "Real cube and cylinder": ("mbt", "cube_and_cylinder.cao", "cube.xml", "cube/*", "cube.0.pos"),
    "Real castle": ("mbt-depth/castel", "chateau.cao", "chateau.xml", "castel/image*", "chateau.0.pos"),
}


def run(report: Report) -> None:
    root = Path(os.environ.get("VISP_INPUT_IMAGE_PATH", "/usr/share/visp-images-data"))
    root = next(root.glob("ViSP-images"), root)
    if not (root / "mbt").is_dir():
        print("ViSP's sequences are skipped. Install visp-images-data, or set VISP_INPUT_IMAGE_PATH.")
        return
    rows = [[name, *_measure(root / folder, *files)] for name, (folder, *files) in _SEQUENCES.items()]
    header = ["Sequence", "Frames", "Tracked, %", "Position, mm", "Rotation, deg", "Time, ms"]
    report.table("visp", header, rows, f"Means. {machine()}")


def _measure(folder: Path, model: str, settings: str, images: str, poses: str) -> list[object]:
    grey = [np.asarray(cv2.imread(str(path), cv2.IMREAD_GRAYSCALE)) for path in sorted(folder.glob(images))]
    tree = ElementTree.parse(folder / settings)
    fx, fy, cx, cy = (float(tree.findtext(f"camera/{name}", "")) for name in ("px", "py", "u0", "v0"))
    camera = Camera(grey[0].shape[1], grey[0].shape[0], np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]]))
    truth = [_read_pose(path) for path in sorted(folder.glob(poses))]
    first = (*truth[0][:3, 3], *se3.quaternion_from_rotation(truth[0][:3, :3]))
    run = follow(camera, Mesh(file=str(folder / model), initial_pose=first), grey)
    metres = radians = np.nan
    if len(truth) == len(grey):
        errors = np.array([se3.difference(track.pose, truth[index]) for index, track in run.tracks.items()])
        metres, radians = np.linalg.norm(errors.reshape(-1, 2, 3), axis=2).mean(0)
    figures = 1e3 * metres, np.degrees(radians), 1e3 * np.mean(run.seconds)
    return [len(grey), percent_text(run.held), *map(figure_text, figures)]


def _read_pose(path: Path) -> np.ndarray:
    """A matrix, or a position and a rotation vector."""
    values = np.loadtxt(path)
    return values if values.ndim == 2 else se3.make_pose(se3.rotation_from_vector(values[3:]), values[:3])
