"""How simulated cards move. Every motion is smooth, endless and known at any time."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from card_tracker.geometry import se3

Motion = Callable[[np.ndarray], np.ndarray]  # times (n,) to camera_from_card (n, 4, 4)
# Times (n,) to (n, 6): the ray X/Z and Y/Z, the depth, tilts about x and y from facing the camera, and the roll.
Gesture = Callable[[np.ndarray], np.ndarray]
RAY_X, RAY_Y, DEPTH, TILT_X, TILT_Y, ROLL = np.eye(6)
_FACING = np.diag([1.0, -1.0, -1.0])  # x right, y up and z toward the camera
_OVERTONES = np.array([1.0, 2.1, 3.7])  # a hand's sway has no single period, and little above 2 Hz
_OVERTONE_SHARES = np.array([0.68, 0.24, 0.08])
_TREMOR_RATE = (8.0, 11.0)  # Hz
_TREMOR = np.array([2e-4, 2e-4, 8e-5, 1e-3, 1e-3, 1e-3])  # about a tenth of a millimetre, and 0.06 degrees


def resting(pose: np.ndarray) -> Motion:
    return lambda times: np.broadcast_to(pose, (len(times), 4, 4))


def moving(centre: Sequence[float], *gestures: Gesture) -> Motion:
    """The sum of gestures about a centre, which is six numbers as in `Gesture`."""

    def poses(times: np.ndarray) -> np.ndarray:
        state = sum((gesture(times) for gesture in gestures), np.tile(centre, (len(times), 1)))
        x, y, depth, tilt_x, tilt_y, roll = state.T
        zero, off_axis = np.zeros(len(times)), np.hypot(x, y) + 1e-12
        turn = np.arctan(off_axis) / off_axis
        vectors = np.array([[-y * turn, x * turn, zero], [tilt_x, tilt_y, zero], [zero, zero, roll]])
        to_ray, tilt, spin = se3.rotation_from_vector(vectors.swapaxes(1, 2))
        return se3.make_pose(to_ray @ tilt @ _FACING @ spin, np.stack([x * depth, y * depth, depth], axis=1))

    return poses


def sway(rng: np.random.Generator, extent: Sequence[float], rate: float = 0.3) -> Gesture:
    """A hand's wandering within plus or minus `extent`, mostly at `rate` Hz, with its tremor."""
    rates = rate * rng.uniform(0.75, 1.25, (3, 6)) * _OVERTONES[:, None]
    rates = np.vstack([rates, rng.uniform(*_TREMOR_RATE, 6)])
    amplitudes = np.vstack([np.outer(_OVERTONE_SHARES, extent), _TREMOR])
    phases = rng.uniform(0, 2 * np.pi, (4, 6))
    return lambda times: (amplitudes * np.sin(2 * np.pi * rates * times[:, None, None] + phases)).sum(1)


def swing(extent: np.ndarray, period: float, phase: float = 0.0) -> Gesture:
    """A sine wave."""
    return lambda times: np.sin(2 * np.pi * times / period + phase)[:, None] * extent


def shake(extent: np.ndarray, period: float, ramp: float) -> Gesture:
    """A sine wave that builds up from rest over `ramp` seconds."""
    return lambda times: _ease(times / ramp)[:, None] * swing(extent, period)(times)


def excursion(offset: np.ndarray, start: float, travel: float, stay: float, period: float) -> Gesture:
    """Once in each period: leave at `start`, take `travel` seconds to reach the offset, stay there and come back."""

    def gesture(times: np.ndarray) -> np.ndarray:
        elapsed = (times - start) % period
        return (_ease(elapsed / travel) - _ease((elapsed - travel - stay) / travel))[:, None] * offset

    return gesture


def _ease(progress: np.ndarray) -> np.ndarray:
    """From 0 to 1 with the least jerk, as a hand reaches."""
    share = np.clip(progress, 0, 1)
    return share**3 * (10 - 15 * share + 6 * share**2)
