"""A rolling shutter exposes each row at its own time."""

from __future__ import annotations

import numpy as np

from card_tracker.geometry import se3
from card_tracker.geometry.camera import Camera, lens_of
from card_tracker.geometry.lens import LEAST_DEPTH, pixels, rays_of
from card_tracker.native import compiled

_Shutter = tuple[np.ndarray, float, int]  # the lens's parameters, the readout time and the number of rows


def row_delays(camera: Camera, rays: np.ndarray) -> np.ndarray:
    """Seconds from an image's stamp, the middle row's mid-exposure, to the exposure of each ray's row."""
    return _row_delays(_shutter(camera), rays)


def exposed_points(camera: Camera, pose: np.ndarray, velocity: np.ndarray, model: np.ndarray) -> np.ndarray:
    """Where a moving target's points (..., n, 3) are in the optical frame when their own rows are exposed."""
    return _exposed_points(_shutter(camera), pose, velocity, model)


def _shutter(camera: Camera) -> _Shutter:
    return lens_of(camera).parameters, camera.readout_time, camera.height


@compiled
def _row_delays(shutter: _Shutter, rays: np.ndarray) -> np.ndarray:
    lens, readout_time, height = shutter
    if not readout_time:
        return np.zeros(rays.shape)
    return readout_time * (np.clip(pixels(lens, rays).imag / max(height - 1, 1), 0, 1) - 0.5)


@compiled
def _exposed_points(
    shutter: _Shutter, pose: np.ndarray, velocity: np.ndarray, model: np.ndarray, least_depth: float = LEAST_DEPTH
) -> np.ndarray:
    points = exposed = se3.transform(pose, model)
    if shutter[1]:
        rates = velocity[..., None, :3] - (points - pose[..., None, :3, 3]) @ se3.skew(velocity[..., 3:])
        for _ in range(2):  # a point's row depends on its time, and its time on its row
            exposed = points + rates * _row_delays(shutter, rays_of(exposed, least_depth))[..., None]
    return exposed
