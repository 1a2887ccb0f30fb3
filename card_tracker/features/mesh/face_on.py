"""A solid that shows little but one flat face, with no marks on it.

Its tilt then barely moves the edges that are expected, and decides which side faces come into view. No local fit can
discover those, so other tilts are tried outright.
"""

from __future__ import annotations

import numpy as np

from card_tracker.features.mesh.chart import facing
from card_tracker.features.mesh.fit import Fit
from card_tracker.geometry import se3

_TILT = 0.2  # radians from face on, at which a side is a few pixels wide; twice that is tried too
_GOLDEN_ANGLE = 2.39996  # radians between the directions that are tried, which soon covers them all
_UNBORNE = 0.5  # what a length of the model's edge costs that the image lacks, against one that it has
_SIGMA = 0.1  # radians of tilt, when it seems to have none


def rival(fit: Fit, turn: int) -> np.ndarray | None:
    """Another pose to try, if there is a lone face: on every third turn the mirror image, and otherwise a tilt."""
    if fit.projection.contour.face is None or fit.marks:
        return None
    middle = fit.projection.places.mean(0)
    axes = facing(middle)
    held, angle = _tilt(fit, axes), _GOLDEN_ANGLE * turn
    tilt = _TILT * (1 + turn % 2) * axes @ [np.cos(angle), np.sin(angle), 0] if turn % 3 else -held
    rotation = se3.rotation_from_vector(tilt - held)
    return se3.make_pose(rotation, middle - rotation @ middle) @ fit.pose


def mirror(fit: Fit) -> np.ndarray:
    """The other pose that suits the plane in which most of the edges that were found lie."""
    places = fit.projection.places[fit.evidence.found]
    middle = places.mean(0)
    normal, projection = np.linalg.eigh(np.cov(places.T))[1][:, 0], middle / np.linalg.norm(middle)
    rotation = (np.eye(3) - 2 * np.outer(projection, projection)) @ (np.eye(3) - 2 * np.outer(normal, normal))
    return se3.make_pose(rotation, middle - rotation @ middle) @ fit.pose


def explains_more(fit: Fit, other: Fit, share: float) -> bool:
    """By the length of edge, not its share, since the point is to find more of it."""
    return _explained(fit) > _explained(other) + share * abs(_explained(other))


def doubt(fit: Fit) -> np.ndarray:
    """Changes of pose (6, k) for one sigma of tilt and of the range that goes with it, if there is a lone face."""
    if fit.projection.contour.face is None or fit.marks:
        return np.zeros((6, 0))
    middle = fit.projection.places.mean(0)
    axes = facing(middle)
    sigma = _SIGMA * np.exp(-((_tilt(fit, axes) / _TILT) ** 2).sum())
    turns = sigma * axes[:, :2]
    shifts = se3.skew(middle - fit.pose[:3, 3]) @ turns
    return np.c_[np.vstack([shifts, turns]), np.append(sigma**2 * middle, np.zeros(3))]


def _tilt(fit: Fit, axes: np.ndarray) -> np.ndarray:
    """The small rotation from face on. The last axis is the line of sight."""
    return se3.skew(axes[:, 2]) @ fit.pose[:3, :3] @ fit.projection.contour.face


def _explained(fit: Fit) -> float:
    borne = np.count_nonzero(fit.exact & fit.evidence.found)
    return float(
        (borne - _UNBORNE * (np.count_nonzero(fit.projection.framed) - borne)) * fit.projection.contour.spacing
    )
