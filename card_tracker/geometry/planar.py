"""A plane seen in one view: homographies, and the two poses that explain one.

Points on the plane and rays are complex numbers, as in `lens`. Every function broadcasts over leading axes.
"""

from __future__ import annotations

import numpy as np

from card_tracker.geometry import se3
from card_tracker.native import compiled

NEXT, LAST = [1, 2, 3, 0], [3, 0, 1, 2]  # the corners of a quadrilateral that follow and precede each one
_FACE_BACK = np.array([1.0, 1.0, -1.0])
_LEAST_TURN = 0.02  # cross product of two sides over the longest one squared; less is a sliver or a triangle


@compiled
def homogeneous(points: np.ndarray, last: float = 1.0) -> np.ndarray:
    """Complex points (...) to vectors (..., 3)."""
    vectors = np.empty((*points.shape, 3))
    vectors[..., 0], vectors[..., 1], vectors[..., 2] = points.real, points.imag, last
    return vectors


@compiled
def warp(homography: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Map points (..., n) through homographies (..., 3, 3)."""
    mapped = homogeneous(points) @ homography.swapaxes(-1, -2)
    return (mapped[..., 0] + 1j * mapped[..., 1]) / mapped[..., 2]


def cross(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The 2-D cross product. In an image it is positive when `second` is clockwise from `first`."""
    return (first.conj() * second).imag


@compiled
def rectangle_homography(corners: np.ndarray, half: complex | np.ndarray) -> np.ndarray:
    """The homography that takes a centred rectangle, whose top right corner is `half`, to a convex quadrilateral.

    `corners` (..., 4) are the images of its top left, top right, bottom right and bottom left.
    """
    falling, rising = corners[..., 2] - corners[..., 0], corners[..., 3] - corners[..., 1]
    offset, area = corners[..., 1] - corners[..., 0], cross(falling, rising)
    # The diagonals meet at the centre's image, and cut each other in the ratio of their ends' depths.
    first, second = cross(offset, rising) / area, cross(offset, falling) / area
    depths = np.stack([1 - first, 1 - second, first, second], axis=-1)
    signs = np.array([[-1, 1, 1], [1, 1, 1], [1, -1, 1], [-1, -1, 1]]) / 2
    homography = (homogeneous(corners) * depths[..., None]).swapaxes(-1, -2) @ signs
    return homography / homogeneous(np.asarray(half))[..., None, :]


@compiled
def pose_from_homography(homography: np.ndarray) -> np.ndarray:
    """The closed-form camera_from_plane for a homography from the plane, in metres, to rays.

    Foreshortening at the origin fixes range and tilt up to a mirror image (Collins and Bartoli's IPPE). Perspective
    then picks the sign, and `mirror` gives the other.
    """
    columns = homography / np.linalg.norm(homography[..., 2], axis=-1)[..., None, None]
    sight = columns[..., 2:]
    receding = sight.swapaxes(-1, -2) @ columns[..., :2]
    across = columns[..., :2] - sight * receding
    gram = across.swapaxes(-1, -2) @ across
    squeeze = gram[..., 1, 1] - gram[..., 0, 0] - 2j * gram[..., 0, 1]
    nearness = np.sqrt((gram[..., 0, 0] + gram[..., 1, 1] + np.abs(squeeze)) / 2)
    slope = np.sqrt(squeeze)
    slope = np.where(slope.real * receding[..., 0, 0] + slope.imag * receding[..., 0, 1] < 0, -slope, slope)
    axes = (across + sight * homogeneous(slope)[..., None, :2]) / nearness[..., None, None]
    rotation = np.concatenate([axes, se3.skew(axes[..., 0]) @ axes[..., 1:]], axis=-1)
    return se3.make_pose(rotation, sight[..., 0] / nearness[..., None])


def sight_reflection(pose: np.ndarray) -> np.ndarray:
    """The reflection (..., 3, 3) that reverses the line of sight to the target's origin."""
    sight = pose[..., :3, 3:]
    return np.eye(3) - 2 * (sight @ sight.swapaxes(-1, -2)) / (sight.swapaxes(-1, -2) @ sight)


def mirror(pose: np.ndarray) -> np.ndarray:
    """The plane's other pose: tilted the opposite way, and the same in the image but for perspective."""
    return se3.make_pose(sight_reflection(pose) @ pose[..., :3, :3] * _FACE_BACK, pose[..., :3, 3])


@compiled
def is_convex(corners: np.ndarray, least_turn: float = _LEAST_TURN) -> np.ndarray:
    """Whether quadrilaterals (..., 4) turn clockwise at every corner, as a face seen from its front does."""
    runs = corners[..., NEXT] - corners
    longest = (runs * runs.conj()).real.max(-1, keepdims=True)
    return (cross(runs, runs[..., NEXT]) > least_turn * longest).all(-1)
