"""Wu, Tsai and Chien's experiment: a marker at random distances and angles, where a plane's two poses compete."""

from __future__ import annotations

from dataclasses import dataclass, replace

import cv2
import numpy as np
from matplotlib.figure import Figure

from benchmarks import peers
from benchmarks.flips import baseline
from benchmarks.report import Report, figure_text, panels, percent_text
from benchmarks.solvers.corners import CornerFilter
from card_tracker import Tracker
from card_tracker.geometry import planar, se3
from card_tracker.simulation.fiducials import tag_scene
from card_tracker.simulation.stage import Stage
from card_tracker.targets.fiducial import Fiducial

MARKER = Fiducial(size=0.08)  # ARToolKit's usual size; the paper gives none
DEPTHS = (0.3, 0.5, 0.75, 1.0)  # metres, at which the marker is 133 to 40 px wide
PAPER, OURS = "The paper's filter", "Ours, on the images"
_SIZE, _FRAMES = (640, 480), 100
_CORNER_NOISE = 0.2  # pixels that our filter is told to expect of a detector's corners
_FLIP = 10.0  # degrees
_PUBLISHED = ("0.365", "0.181", "0.192")
_COLOURS = {"Lower error of the two": "#b5b5b5", PAPER: "#d9730d", OURS: "#0b66c3"}


@dataclass(frozen=True, eq=False)
class Take:
    """One clip. `rays` are the corners that ArUco found, in the frames that `seen` marks."""

    depth: float
    stamps: np.ndarray
    truth: np.ndarray
    seen: np.ndarray
    rays: np.ndarray
    sigma: float  # as a ray
    ours: np.ndarray  # from the images; NaN while there is no track


def run(report: Report) -> None:
    takes = [film(seed, depth) for seed in report.seeds for depth in DEPTHS]
    results = compare(takes)
    rows = [[name, *_summary(np.concatenate(errors))] for name, errors in results.items()]
    header = ["Method", "About X", "About Y", "About Z", "Flips", "Frames with a pose (%)"]
    note = f"{len(takes)} takes of {_FRAMES} frames."
    report.table("flips", header, [["Published, hardware", *_PUBLISHED, "", ""], *rows], note)
    rows = []
    for depth in DEPTHS:
        chosen = [index for index, take in enumerate(takes) if take.depth == depth]
        cells = (_summary(np.concatenate([results[name][index] for index in chosen])) for name in (PAPER, OURS))
        rows.append([str(depth), *(" / ".join(cell[:4]) for cell in cells)])
    report.table("flips_by_range", ["Range (m)", PAPER, OURS], rows)
    report.plot("flips", _plot(takes, results))


def film(seed: int, depth: float, frames: int = _FRAMES) -> Take:
    """Render a hand-held take, and show it to our tracker and to ArUco."""
    stage = Stage(np.random.default_rng([seed, round(100 * depth)]), _SIZE, None)
    stage.room = replace(stage.room, distance=1.2 * depth + 0.3)
    scene = tag_scene(stage, {MARKER: stage.hand(depth, roam=0.7)})
    tracker, stamps = Tracker(scene.camera, [MARKER]), np.arange(frames) / scene.rate
    ours, corners = np.full((frames, 4, 4), np.nan), np.full((frames, 4, 2), np.nan)
    for index, (image, stamp) in enumerate(scene.frames(frames)):
        for track in tracker.step(image, stamp):
            ours[index] = track.pose
        corners[index] = dict(peers.aruco(cv2.cvtColor(image, cv2.COLOR_BGR2GRAY))).get(MARKER.id, np.nan)
    seen, truth = np.isfinite(corners[:, 0, 0]), np.array([scene.poses(stamp)[MARKER.name] for stamp in stamps])
    rays = scene.camera.unproject(corners[seen])[..., :2]
    return Take(depth, stamps, truth, seen, rays, _CORNER_NOISE / scene.camera.matrix[0, 0], ours)


def compare(takes: list[Take]) -> dict[str, list[np.ndarray]]:
    """Each method's errors (frames, 3) in degrees about the camera's axes, by take, once the paper's vote is over."""
    pairs = [np.array([baseline.both_poses(MARKER.corners, view) for view in take.rays]) for take in takes]
    a, b, c, d = (np.concatenate([take.rays for take in takes]) @ np.array([1, 1j])).T
    truth = np.concatenate([take.truth[take.seen] for take in takes])
    law = baseline.noise_law(np.abs(planar.cross(c - a, d - b)) / 2, np.concatenate(pairs), truth)
    sigmas = np.split(law, np.cumsum([len(pair) for pair in pairs])[:-1])
    results: dict[str, list[np.ndarray]] = {}
    for take, pair, sigma in zip(takes, pairs, sigmas, strict=True):
        stamps = take.stamps[take.seen]
        found = {"Lower error of the two": pair[:, 0], PAPER: baseline.follow(pair, stamps, sigma)}
        for name, kind in (("Our EKF, on the same corners", "ekf"), ("Our particles, on the same corners", "particle")):
            found[name] = np.array(list(map(CornerFilter(MARKER.corners, take.sigma, kind).update, take.rays, stamps)))
        for name, poses in found.items():
            results.setdefault(name, []).append(_errors(take, take.seen, poses))
        tracked = np.isfinite(take.ours[:, 0, 0])
        results.setdefault(OURS, []).append(_errors(take, tracked, take.ours[tracked]))
    return results


def _errors(take: Take, frames: np.ndarray, poses: np.ndarray) -> np.ndarray:
    errors = np.full((len(frames), 3), np.nan)
    errors[frames] = np.degrees(se3.difference(poses, take.truth[frames])[:, 3:])
    return errors[baseline.VOTE :]


def _summary(errors: np.ndarray) -> list[str]:
    given = errors[np.isfinite(errors[:, 0])]
    flips = (np.linalg.norm(given, axis=1) > _FLIP).sum()
    return [*map(figure_text, np.abs(given).mean(0)), str(flips), percent_text(len(given) / len(errors))]


def _plot(takes: list[Take], results: dict[str, list[np.ndarray]]) -> Figure:
    """The take in which choosing by the error alone goes wrong most."""
    worst = int(np.argmax([np.nansum(np.abs(errors)) for errors in results["Lower error of the two"]]))
    figure, axes = panels(3, 2.8)
    for column, axis in enumerate(axes):
        for name, colour in _COLOURS.items():
            axis.plot(takes[worst].stamps[baseline.VOTE :], results[name][worst][:, column], color=colour, label=name)
        axis.set(xlabel="time (s)", ylabel=f"error about {'XYZ'[column]} (degrees)")
        axis.set_yscale("symlog", linthresh=1)
        axis.yaxis.set_major_formatter("{x:g}")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    return figure
