"""A pose from sightings that were made one after another, while the camera moved."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from card_tracker.geometry import se3, three_points
from card_tracker.geometry.constraints import point_constraints
from card_tracker.geometry.planar import cross, homogeneous
from card_tracker.geometry.screw import USUAL_RATES, improve, linearise_moving
from card_tracker.targets.leds import LEAST_POINTS

LEAST_SIGHTINGS = 14  # with fewer, the pose and its rates would fit nearly anything
_LEAST_SHARE = 0.7  # of the sightings that a fit must explain
_SLACK = (0.5, 0.006)  # pixels, plus a share of the sightings' extent: one sigma, before the noise is known
_OUTLIER = 4.0  # sigmas
_LEAD = 12.0  # squared sigmas by which a fit must beat any other pose
OTHER_POSE = 0.15  # radians
_SURVIVORS = (160, 40, 16, 8, 8, 8, 8)  # poses that take each step of Gauss-Newton
_FREEDOMS = 14  # that a fit takes from the residuals: the pose, its rate, and a little of the acceleration
_TRIOS, _FLATTEST = 3, 0.03


@dataclass(frozen=True, eq=False)
class Start:
    """What explains the sightings."""

    pose: np.ndarray  # camera_from_world at delay 0
    rates: np.ndarray  # as in `geometry.screw`
    led: np.ndarray  # each sighting's, or negative if it does not fit
    scatter: float  # pixels on each axis


def find_start(
    points: np.ndarray, rays: np.ndarray, delays: np.ndarray, labels: np.ndarray, odds: np.ndarray, focal: float
) -> Start | None:
    """The fit, if only one pose has one. Rays (k,) were seen at delays, in order, each of them up to zero.

    Each row of `labels` (h, k) is one guess at their LEDs, negative for none, and `odds` are the guesses' priors.
    """
    guess, pose = _closed_form(points, rays, labels)
    if not len(guess):
        return None
    sigma, rates = _SLACK[0] + _SLACK[1] * focal * np.abs(rays[:, None] - rays).max(), np.zeros((len(guess), 12))
    for survivors in (*_SURVIVORS, _SURVIVORS[-1]):
        point, line = point_constraints(points[labels[guess]], np.tile(rays, (len(guess), 1)), focal / sigma)
        rows = linearise_moving(pose, rates, point, line, delays.repeat(2))
        misses = np.where(labels[guess] < 0, 1e6, rows[:, ::2, -1] ** 2 + rows[:, 1::2, -1] ** 2)
        scale = np.maximum(np.median(misses, axis=1, keepdims=True), _OUTLIER)  # shrinks as the fit closes in
        costs = np.log1p(misses / _OUTLIER).sum(1)
        kept = np.argsort(costs)[:survivors]
        weight = ((labels[guess] >= 0) / (1 + misses / scale) ** 2)[kept].repeat(2, axis=1)[..., None]
        guess, misses = guess[kept], misses[kept]
        pose, rates = improve(pose[kept], rates[kept], rows[kept], weight)
    costs = np.minimum(misses, _OUTLIER**2).sum(1) + ((rates / USUAL_RATES) ** 2).sum(1) - 2 * np.log(odds[guess])
    best = int(costs.argmin())
    fits = misses[best] < _OUTLIER**2
    led = np.where(fits, labels[guess[best]], -1)
    if fits.sum() < max(_LEAST_SHARE * len(rays), LEAST_SIGHTINGS - 2) or len(set(led[fits])) < LEAST_POINTS:
        return None
    if fits[-4:].sum() < 3:  # it has lost the motion on the way, and is no guide to the present
        return None
    variance = misses[best, fits].sum() / (2 * fits.sum() - _FREEDOMS)
    is_other = np.linalg.norm(se3.difference(pose, pose[best])[:, 3:], axis=1) > OTHER_POSE
    if not variance < 2 or (costs[is_other] < costs[best] + _LEAD * np.clip(variance, 0.1, 1)).any():
        return None
    return Start(pose[best], rates[best], led, sigma * float(np.sqrt(variance)))


def scatter_of(
    pose: np.ndarray, rates: np.ndarray, points: np.ndarray, rays: np.ndarray, delays: np.ndarray, focal: float
) -> float:
    """The squared pixels, on each axis, that a smooth motion near this one leaves in sightings of points (k, 3)."""
    point, line = point_constraints(points[None], rays[None], focal)
    pose, rates = pose[None], rates[None]
    for _ in range(2):
        pose, rates = improve(pose, rates, linearise_moving(pose, rates, point, line, delays.repeat(2)), 100.0)
    misses = linearise_moving(pose, rates, point, line, delays.repeat(2))[0, :, -1]
    return float(misses @ misses) / (len(misses) - 18)


def _closed_form(points: np.ndarray, rays: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Poses that fit three sightings that are close in time, as if the camera stood still, and the guess of each."""
    guesses, poses = [np.zeros(0, int)], [np.zeros((0, 4, 4))]
    for trio in _wide_trios(rays):
        triangles = points[labels[:, trio]]
        area = np.linalg.norm(three_points.spans(triangles)[:, 2], axis=1)
        sides = three_points.squared_sides(triangles)
        usable = np.flatnonzero((area > _FLATTEST * sides.max(0)) & (labels[:, trio] >= 0).all(1))
        bearings = homogeneous(rays[trio])
        bearings /= np.linalg.norm(bearings, axis=1, keepdims=True)
        _, triangle, placed = three_points.place_triangles(sides[:, usable], bearings[None])
        guesses.append(usable[triangle])
        poses.append(three_points.pose_between(placed, triangles[usable[triangle]]))
    return np.concatenate(guesses), np.concatenate(poses)


def _wide_trios(rays: np.ndarray) -> list[np.ndarray]:
    """Trios that share no sighting, so that one stray cannot spoil them all. Recent and brief ones come first."""
    first, second, third = trios = np.array(np.nonzero(_in_order(len(rays))))
    merit = np.sqrt(np.abs(cross(rays[second] - rays[first], rays[third] - rays[first])))
    merit /= np.sqrt(third - first) * (len(rays) + 8 - second)
    chosen = []
    for _ in range(_TRIOS):
        chosen.append(trios[:, merit.argmax()])
        merit[np.isin(trios, chosen[-1]).any(0)] = 0
    return chosen


def _in_order(count: int) -> np.ndarray:
    first, second, third = np.ogrid[:count, :count, :count]
    return (first < second) & (second < third)
