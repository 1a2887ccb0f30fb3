"""Sightings of points, as the estimator takes them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from card_tracker.features.parts import Constraints
from card_tracker.geometry.camera import Camera, lens_of
from card_tracker.geometry.constraints import linearise, point_constraints
from card_tracker.geometry.lens import rays_of
from card_tracker.geometry.shutter import exposed_points, row_delays
from card_tracker.tables import SHARED_ERRORS

LEAST_NOISE = 0.03  # pixels on each axis; a better fit is luck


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


def constraints(
    camera: Camera, points: np.ndarray, rays: np.ndarray, sigmas: np.ndarray, ages: np.ndarray | float = 0.0
) -> Constraints:
    """For points (k, 3) that were seen along rays, `ages` seconds before this frame. They share no errors yet."""
    point, line = point_constraints(points, rays, lens_of(camera).focal)
    weight, delay = np.repeat(1 / sigmas, 2), np.repeat(row_delays(camera, rays) - ages, 2)
    return Constraints(point, line, weight, delay, np.zeros((len(point), SHARED_ERRORS), np.float32))
