"""Single-view solvers: the four that Ababsa and others compare, IPPE, and ours, on their four criteria."""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import partial

import numpy as np

from benchmarks.report import Report, figure_text, machine
from benchmarks.solvers import methods
from benchmarks.solvers.corners import CornerFilter
from card_tracker.geometry import se3
from card_tracker.simulation.motion import moving
from card_tracker.targets.base import rectangle

FOCAL, NOISE = 800.0, 0.5  # pixels
_VIEWS = 1000  # for each seed and experiment
_HELD, _BENCH = 0.06, 0.18  # metres a side: the paper's targets for the hand-held camera and for its robot bench
_NEIGHBOUR = np.array([0.15, 0, 0])  # from the held target to the second one, which no solver sees
_FLIP = np.radians(10)
Solver = Callable[[np.ndarray, np.ndarray], np.ndarray]

# Each solver, and the paper's microseconds, reprojection error in pixels and distance error in per cent.
SOLVERS: dict[str, tuple[Solver, str]] = {
    "Analytical": (methods.analytical, "20 / 0.84 / 0.81"),
    "Hybrid orthogonal iteration": (methods.hybrid_orthogonal_iteration, "240 / 0.77 / 0.84"),
    "EKF": (methods.ekf, "6022 / 0.2 / 2.6"),
    "Hybrid EKF": (methods.hybrid_ekf, "1910 / 0.12 / 0.72"),
    "IPPE": (methods.ippe, ""),
    "IPPE, refined": (partial(methods.ippe, refine=True), ""),
    "Ours, closed form": (methods.closed_form, ""),
    "Ours, a track's first pose": (lambda model, rays: CornerFilter(model, NOISE / FOCAL).update(rays, 0.0), ""),
}


def run(report: Report) -> None:
    rng = np.random.default_rng(list(report.seeds))
    count = _VIEWS * len(report.seeds)
    held, bench = views(rng, count, _HELD, (0.25, 0.8), 60.0), views(rng, count // 2, _BENCH, (0.6, 2.5), 35.0)
    rows = []
    for name, (solver, published) in SOLVERS.items():
        rows.append([name, *map(figure_text, compare(solver, held, bench)), published])
    header = ["Solver", "Time (µs)", "Reprojection (px)", "Generalisation (px)", "Distance (%)", "Rotation (degrees)"]
    report.table("solvers", [*header, "Flips (%)", "Published"], rows, f"{count} views. {machine()}")


def views(
    rng: np.random.Generator, count: int, side: float, depths: tuple[float, float], steepest: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A square's corners (4, 3), random poses that tilt it by up to `steepest` degrees, and its noisy rays."""
    model = rectangle([-side / 2] * 2, [side / 2] * 2)
    tilt = np.radians(steepest) * np.sqrt(rng.random(count)) * np.exp(2j * np.pi * rng.random(count))
    places = rng.uniform([-0.25, -0.18, depths[0]], [0.25, 0.18, depths[1]], (count, 3))
    states = np.column_stack([places, tilt.real, tilt.imag, rng.uniform(-np.pi / 2, np.pi / 2, count)])
    poses = moving([0] * 6, lambda _: states)(np.zeros(count))
    return model, poses, _rays(poses, model) + rng.normal(0, NOISE / FOCAL, (count, 4, 2))


def compare(solver: Solver, held: tuple[np.ndarray, ...], bench: tuple[np.ndarray, ...]) -> list[float]:
    """The table's figures: means, but for the median time."""
    model, truth, rays = held
    poses, times = [], []
    for view in rays:
        start = time.thread_time()
        poses.append(solver(model, view))
        times.append(time.thread_time() - start)
    found, other = np.array(poses), model + _NEIGHBOUR
    reprojection = np.linalg.norm(_rays(found, model) - rays, axis=2).mean()
    generalisation = np.linalg.norm(_rays(found, other) - _rays(truth, other), axis=2).mean()
    turns = np.linalg.norm(se3.difference(found, truth)[:, 3:], axis=1)
    ranges = np.linalg.norm([solver(bench[0], view)[:3, 3] for view in bench[2]], axis=1)
    distance = np.abs(ranges / np.linalg.norm(bench[1][:, :3, 3], axis=1) - 1).mean()
    errors = [FOCAL * reprojection, FOCAL * generalisation, 100 * distance, np.degrees(turns.mean())]
    return [1e6 * float(np.median(times)), *errors, 100 * (turns > _FLIP).mean()]


def _rays(poses: np.ndarray, model: np.ndarray) -> np.ndarray:
    points = se3.transform(poses, model)
    return points[..., :2] / points[..., 2:]
