"""What is remembered of one fiducial between frames, and what is expected of it in the next."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from card_tracker.features.fiducials import pattern
from card_tracker.features.fiducials.blur import SHARP
from card_tracker.geometry import se3
from card_tracker.geometry.camera import Camera, lens_of
from card_tracker.geometry.lens import rays_of
from card_tracker.geometry.shutter import exposed_points
from card_tracker.tables import Tracks
from card_tracker.targets.fiducial import Fiducial

_UNKNOWN_SPEED = 1.5  # rays per second, for one that has no track yet: 50 px a frame on a webcam
_LEAST_HINT_SPREAD = 10.0  # pixels; another sensor's clock and mounting err by more than it admits
_KEPT_MISFIT = 0.9  # per frame; a wrong lens or bent paper persists, and noise must not


@dataclass(eq=False)
class Tag:
    """One fiducial, as last seen. One that a search or a hint has only proposed has no stamp."""

    key: int
    lock: int
    target: int
    fiducial: Fiducial
    corners: np.ndarray  # (4,) rays
    stamp: float | None = None
    blur: np.ndarray = field(default_factory=lambda: SHARP)
    velocity: complex = 0j  # pixels a second
    missed: int = 0  # frames since

    @cached_property
    def quadrants(self) -> np.ndarray:
        return pattern.quadrants(self.fiducial)


def expect(camera: Camera, tags: list[Tag], predicted: Tracks, rows: np.ndarray) -> tuple[np.ndarray, ...]:
    """Corner rays (n, 4), one sigma of them in pixels (n,), and the velocity in pixels a second (n,).

    `rows` are the tags' rows in `predicted`, or -1. The misfit between a track's pose and the last picture is kept.
    """
    lens = lens_of(camera)
    corners = np.array([tag.corners for tag in tags])
    elapsed = np.array([0.0 if tag.stamp is None else predicted.stamp - tag.stamp for tag in tags])
    spread, velocity = _UNKNOWN_SPEED * lens.focal * elapsed, np.array([tag.velocity for tag in tags])
    tracked = np.flatnonzero(rows >= 0)
    if len(tracked):
        own, lapse = rows[tracked], elapsed[tracked, None]
        model = np.array([tags[row].fiducial.corners for row in tracked])
        pose, rates = predicted.pose[own], predicted.velocity[own]
        before = rates - lapse * predicted.acceleration[own]
        poses = np.array([pose, se3.perturb(pose, -lapse * (rates + before) / 2)])
        now, then = rays_of(exposed_points(camera, poses, np.array([rates, before]), model))
        corners[tracked] = now + _KEPT_MISFIT * (corners[tracked] - then) * (lapse > 0)
        ahead = np.array([pose[:, :3, 3], pose[:, :3, 3] + 1e-3 * rates[:, :3]])
        velocity[tracked] = 1e3 * np.diff(lens.pixels(rays_of(ahead)), axis=0)[0]
        # A known picture is as sure as the motion since. A hint is as sure as its pose.
        variance = np.where(
            lapse > 0,
            lapse**2 * predicted.velocity_covariance[own].diagonal(0, 1, 2),
            predicted.covariance[own].diagonal(0, 1, 2),
        )
        sideways = variance[:, 0] + variance[:, 1] + 2 * variance[:, 5] * model[:, 0, 0] ** 2
        spread[tracked] = lens.focal / np.maximum(pose[:, 2, 3], 1e-3) * np.sqrt(sideways)
        spread[tracked] = np.maximum(spread[tracked], _LEAST_HINT_SPREAD * (lapse[:, 0] == 0))
    return corners, spread, velocity
