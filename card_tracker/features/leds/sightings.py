"""Sightings of points, as the estimator takes them."""

from __future__ import annotations

import numpy as np

from card_tracker.geometry.camera import Camera, lens_of
from card_tracker.geometry.constraints import point_constraints
from card_tracker.geometry.shutter import row_delays
from card_tracker.tables import SHARED_ERRORS, Features, Tracks


def predicted_row(predicted: Tracks, key: int, lock: int) -> int | None:
    """The estimator's row for an object, if it has one yet."""
    rows = np.flatnonzero((predicted.key == key) & (predicted.lock == lock))
    return int(rows[0]) if len(rows) else None


def point_features(
    camera: Camera,
    stamp: float,
    label: tuple[int, int, int],
    start: np.ndarray | None,
    sightings: tuple[np.ndarray, np.ndarray, np.ndarray],
    ages: np.ndarray | float = 0.0,
) -> Features:
    """One row, with no shared errors yet.

    `label` is the key, the lock and the target. `sightings` are points (k, 3), their rays and their sigmas in pixels,
    from images that were taken `ages` seconds before the stamp.
    """
    points, rays, sigmas = sightings
    point, line = point_constraints(points, rays, lens_of(camera).focal)
    key, lock, target = np.array(label, np.uint32)[:, None]
    return Features(
        stamp,
        key,
        lock,
        target,
        np.zeros((1, 4, 4)) if start is None else start[None],
        point=point[None],
        line=line[None],
        weight=np.repeat(1 / sigmas, 2)[None],
        delay=np.repeat(row_delays(camera, rays) - ages, 2)[None],
        shared=np.zeros((1, len(point), SHARED_ERRORS), np.float32),
    )
