"""The thesis's filter: a constant-velocity EKF on position and Euler angles, fed with four corners.

The state is X, Y, Z, roll about z, pitch about y and yaw about x, and their rates. It runs a batch of takes at once.
"""

from __future__ import annotations

import numpy as np

from card_tracker.geometry import se3
from card_tracker.targets.card import Card

CORNERS = Card().corners
START = np.array([0, 0, 0.5, 0, 0, 0.3])  # equation 4.10
CORNER_VARIANCE = 4.0  # pixels squared, equation 4.13
_START_COVARIANCE = 1e-2 * np.eye(12)  # equation 4.11
# Equation 4.12 for each step, with its odd powers as printed, and the state's origin at a corner of the card. Of the
# readings that the text allows, these come nearest to its published errors for the three motions.
_PROCESS_NOISE = np.diag(np.repeat([2.25**-5, 0.25 * np.pi / 180, 2.44**-2, np.pi / 180], 3))
_CENTRE = CORNERS[1]  # of the card, from that origin
_X, _Y, _Z = np.eye(3)


def poses_of(states: np.ndarray) -> np.ndarray:
    """States (..., 6 or more) to camera_from_card (..., 4, 4), whose origin is the card's centre."""
    roll, pitch, yaw = _turns(states)
    rotation = roll @ pitch @ yaw
    return se3.make_pose(rotation, states[..., :3] + rotation @ _CENTRE)


def observe(poses: np.ndarray, focal: float) -> np.ndarray:
    """The corners (..., 4, 2) in pixels from the principal point, on an image plane without bounds."""
    points = se3.transform(poses, CORNERS)
    return focal * points[..., :2] / points[..., 2:]


def jacobian(states: np.ndarray, focal: float) -> np.ndarray:
    """The derivative (n, 8, 12) of the corners by the state."""
    roll, pitch, yaw = _turns(states)
    arms = (CORNERS + _CENTRE) @ (roll @ pitch @ yaw).swapaxes(1, 2)
    points = arms + states[:, None, :3]
    axes = np.stack([np.broadcast_to(_Z, (len(states), 3)), roll @ _Y, roll @ pitch @ _X], axis=-1)
    motion = np.zeros((len(states), 4, 3, 12))
    motion[..., :3], motion[..., 3:6] = np.eye(3), -se3.skew(arms) @ axes[:, None]
    rays, depths = points[..., :2, None] / points[..., 2:, None], points[..., 2:, None]
    return (focal * (motion[:, :, :2] - rays * motion[:, :, 2:]) / depths).reshape(-1, 8, 12)


def filter_corners(
    corners: np.ndarray, focal: float, step: float, start: np.ndarray, variance: float, noise_scale: float = 1.0
) -> np.ndarray:
    """Corners (frames, takes, 4, 2) to states (frames, takes, 6). As in the thesis, the first is `start` itself."""
    takes = corners.shape[1]
    state, covariance = np.zeros((takes, 12)), np.tile(_START_COVARIANCE, (takes, 1, 1))
    state[:, :6] = start
    transition, states = np.eye(12) + step * np.eye(12, k=6), [state]
    for seen in corners[1:]:
        state = state @ transition.T
        covariance = transition @ covariance @ transition.T + noise_scale * _PROCESS_NOISE
        slope = jacobian(state, focal)
        cross = slope @ covariance
        gain = np.linalg.solve(cross @ slope.swapaxes(1, 2) + variance * np.eye(8), cross).swapaxes(1, 2)
        state = state + (gain @ (seen - observe(poses_of(state), focal)).reshape(takes, 8, 1))[..., 0]
        covariance = covariance - gain @ cross
        covariance = (covariance + covariance.swapaxes(1, 2)) / 2
        states.append(state)
    return np.array(states)[..., :6]


def _turns(states: np.ndarray) -> list[np.ndarray]:
    return [se3.rotation_from_vector(states[..., 3 + index, None] * axis) for index, axis in enumerate((_Z, _Y, _X))]
