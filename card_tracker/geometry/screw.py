"""The world as a moving camera sees it.

A *twist* is six numbers, a translation and then a rotation vector, that move the world about the camera's own origin
and axes. It multiplies camera_from_world on the left. A camera on a line, a circle or a helix has a constant rate of
twist, wherever the world's origin is. *Rates* are twelve numbers: that rate, and its derivative.
"""

from __future__ import annotations

import numpy as np

from card_tracker.geometry import se3
from card_tracker.geometry.constraints import linearise

USUAL_RATES = np.repeat([1.0, 1.5, 2.0, 5.0], 3)  # one sigma for a camera of unknown motion: m/s, rad/s, and per second


def screw(twist: np.ndarray) -> np.ndarray:
    """The motions (..., 4, 4) of twists (..., 6). Simpson's rule gives the path, to 0.04 % at a turn of one radian."""
    half = se3.rotation_from_vector(twist[..., 3:] / 2)
    whole = half @ half
    return se3.make_pose(whole, (twist[..., :3] + ((4 * half + whole) @ twist[..., :3, None])[..., 0]) / 6)


def carry(motion: np.ndarray) -> np.ndarray:
    """The adjoints (..., 6, 6): a twist before a motion, to the twist after it that does the same."""
    matrix = se3.rotated(motion)
    matrix[..., :3, 3:] = se3.skew(motion[..., :3, 3]) @ motion[..., :3, :3]
    return matrix


def travel(rates: np.ndarray, time: np.ndarray | float) -> np.ndarray:
    """The twists (..., 6) that rates (..., 12) add up to in a time (..., 1)."""
    return time * (rates[..., :6] + time / 2 * rates[..., 6:])


def linearise_moving(
    pose: np.ndarray, rates: np.ndarray, point: np.ndarray, line: np.ndarray, delay: np.ndarray
) -> np.ndarray:
    """Rows (n, m, 19): each constraint's derivatives by a twist and by the rates, then its distance from its line.

    Each constraint holds `delay` (m,) seconds after the time of the poses (n, 4, 4) and their rates (n, 12).
    """
    seen, unmoved = se3.transform(pose, point), np.eye(4)[None].repeat(len(pose), 0)
    rows, time = np.zeros((*seen.shape[:2], 19)), delay[:, None]
    if not delay.any():
        rows[..., [*range(6), -1]] = linearise(unmoved, seen, line)
        return rows
    motion = screw(travel(rates[:, None], time))
    plain = linearise(unmoved, se3.transform(motion, seen[..., None, :])[..., 0, :], line)
    rows[..., :6], rows[..., -1] = (plain[..., None, :6] @ carry(motion))[..., 0, :], plain[..., -1]
    rows[..., 6:12] = time * (rows[..., :6] + plain[..., :6]) / 2  # a rate acts all along the way
    rows[..., 12:18] = time / 2 * rows[..., 6:12]
    return rows


def improve(
    pose: np.ndarray, rates: np.ndarray, rows: np.ndarray, weight: np.ndarray | float = 1.0
) -> tuple[np.ndarray, np.ndarray]:
    """One Gauss-Newton step on weighted rows, with `USUAL_RATES` as a prior."""
    prior = np.diag(np.concatenate([np.full(6, 0.01), USUAL_RATES**-2]))  # ten metres and radians for the pose
    normal = (rows[..., :-1] * weight).swapaxes(1, 2) @ rows
    information, gradient = normal[..., :-1] + prior, normal[..., -1:] + prior[:, 6:] @ rates[..., None]
    change = -np.linalg.solve(information, gradient)[..., 0]
    return screw(change[:, :6]) @ pose, rates + change[:, 6:]
