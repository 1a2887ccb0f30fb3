"""A rolling shutter exposes each row at its own time."""

from __future__ import annotations

import numpy as np

from card_tracker.geometry import se3
from card_tracker.geometry.camera import Camera, lens_of
from card_tracker.geometry.lens import rays_of
from card_tracker.native import compiled


@compiled
def row_delays(camera: Camera, rays: np.ndarray) -> np.ndarray:
    """Seconds from an image's stamp, the middle row's mid-exposure, to the exposure of each ray's row."""
    if not camera.readout_time:
        return np.zeros(rays.shape)
    rows = lens_of(camera).pixels(rays).imag
    return camera.readout_time * (np.clip(rows / max(camera.height - 1, 1), 0, 1) - 0.5)


@compiled
def exposed_points(camera: Camera, pose: np.ndarray, velocity: np.ndarray, model: np.ndarray) -> np.ndarray:
    """Where a moving target's points (..., n, 3) are in the optical frame when their own rows are exposed."""
    points = exposed = se3.transform(pose, model)
    if camera.readout_time:
        rates = velocity[..., None, :3] - (points - pose[..., None, :3, 3]) @ se3.skew(velocity[..., 3:])
        for _ in range(2):  # a point's row depends on its time, and its time on its row
            exposed = points + rates * row_delays(camera, rays_of(exposed))[..., None]
    return exposed
