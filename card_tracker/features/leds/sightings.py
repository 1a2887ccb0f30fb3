"""Sightings of points, as the estimator takes them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from card_tracker.geometry.camera import Camera, lens_of
from card_tracker.geometry.constraints import linearise, point_constraints
from card_tracker.geometry.lens import rays_of
from card_tracker.geometry.shutter import exposed_points, row_delays
from card_tracker.tables import SHARED_ERRORS, Features, Tracks


class Expected(NamedTuple):
    """Where a target should be, as in `Tracks`."""

    pose: np.ndarray
    velocity: np.ndarray
    covariance: np.ndarray


def densities(camera: Camera, expected: Expected, points: np.ndarray, rays: np.ndarray, variance: float) -> np.ndarray:
    """The probability per square pixel (s, n) of seeing each point along each ray, with this much noise on each axis.

    It is Student's t with two degrees of freedom, whose tails let a jerk through.
    """
    focal, places = lens_of(camera).focal, exposed_points(camera, expected.pose, expected.velocity, points)
    centres = rays_of(places)
    rows = linearise(expected.pose[None], *point_constraints(points[None], centres[None], focal))
    slopes = rows[0, :, :6].reshape(-1, 2, 6)
    (xx, xy), (_, yy) = (slopes @ expected.covariance @ slopes.swapaxes(1, 2) + variance * np.eye(2)).transpose(1, 2, 0)
    miss, determinant = focal * (rays[:, None] - centres), np.maximum(xx * yy - xy * xy, variance**2)
    distance = np.abs(yy * miss.real**2 - 2 * xy * miss.real * miss.imag + xx * miss.imag**2) / determinant
    return (places[:, 2] > 0) / (2 * np.pi * np.sqrt(determinant) * (1 + distance / 2) ** 2)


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
