"""Our estimator, fed with nothing but the four corners that the thesis's filter gets."""

from __future__ import annotations

import numpy as np

from benchmarks.thesis.baseline import CORNERS
from card_tracker import Camera, Settings
from card_tracker.estimation.estimator import Estimator
from card_tracker.geometry import planar
from card_tracker.tables import Features
from card_tracker.targets.card import Card


def estimate(corners: np.ndarray, focal: float, step: float, sigma: float) -> np.ndarray:
    """Corners (frames, takes, 4, 2) to poses (frames, takes, 4, 4), which are NaN while a take has no track."""
    camera = Camera(1, 1, np.diag([focal, focal, 1.0]))
    estimator = Estimator(camera, [Card()], Settings())
    poses = np.full((*corners.shape[:2], 4, 4), np.nan)
    for frame, seen in enumerate(corners):
        tracks = estimator.update(_features(frame * step, seen, focal, sigma, estimator.tracks.key))
        poses[frame, tracks.key] = tracks.pose
    return poses


def _features(stamp: float, corners: np.ndarray, focal: float, sigma: float, tracked: np.ndarray) -> Features:
    """Each take is one object, and each corner lies on a vertical and a horizontal line."""
    count = len(corners)
    columns: dict[str, np.ndarray] = {
        name: np.zeros((count, *(8 if length < 0 else length for length in shape)), kind)
        for name, (kind, shape) in Features.columns().items()
    }
    columns["key"][:] = np.arange(count)
    columns["point"][:] = np.repeat(CORNERS, 2, axis=0)
    columns["line"][..., :2], columns["line"][..., 2] = focal * np.tile(np.eye(2), (4, 1)), -corners.reshape(count, 8)
    columns["confidence"][:] = columns["confirmed"][:] = 1
    columns["weight"][:] = 1 / sigma
    if len(fresh := np.setdiff1d(np.arange(count), tracked)):
        rays = corners[fresh] @ np.array([1, 1j]) / focal
        columns["start"][fresh] = planar.pose_from_homography(
            planar.rectangle_homography(rays, complex(*CORNERS[1, :2]))
        )
    return Features(stamp, **columns)
