"""A view of an object, for finding it again: a few dozen points, each on an edge or inside it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from card_tracker.features.mesh.appearance import Appearance
from card_tracker.features.mesh.chart import facing, flattened
from card_tracker.features.mesh.keypoints import Keypoints
from card_tracker.features.mesh.palette import inner_rays
from card_tracker.features.mesh.projection import Projection
from card_tracker.geometry import se3
from card_tracker.targets.shape import Shape

EDGE_POINTS, _INNER_POINTS = 48, 15  # with up to 4 for each, their sum fits in a byte


@dataclass(frozen=True, eq=False)
class View:
    """As a camera would see it that was turned to look straight at it."""

    pose: np.ndarray
    appearance: Appearance | None  # None if it was made from the mesh alone
    keypoints: Keypoints | None  # if it is printed
    distance: float  # to the middle of what shows
    size: float  # its mean radius, in radians
    places: np.ndarray  # complex, in radii: those on edges, then those inside
    normals: np.ndarray  # complex, of those on edges

    def size_at(self, depth: float) -> float:
        """Its size if the shape's centre were moved to this depth."""
        return float(self.size * self.distance / max(self.distance + depth - self.pose[2, 3], self.distance / 4))

    def pose_for(self, size: float) -> np.ndarray:
        return se3.perturb(self.pose, np.array([0, 0, self.distance * (self.size / size - 1), 0, 0, 0]))


def straight_on(projection: Projection) -> np.ndarray:
    """The turn (4, 4) of the camera that would put the object in the middle."""
    return se3.make_pose(facing(projection.places.mean(0)).T, np.zeros(3))


def make_view(
    shape: Shape, projection: Projection, appearance: Appearance | None = None, keypoints: Keypoints | None = None
) -> View:
    pose = straight_on(projection) @ projection.pose
    chosen = np.linspace(0, len(projection.places) - 1, EDGE_POINTS).astype(int)
    points, tangents = projection.contour.points[chosen], projection.contour.tangents[chosen]
    seen = se3.transform(pose, np.array([points, points + 1e-3 * shape.radius * tangents]))
    (places, ahead), inside = flattened(seen), inner_rays(shape, pose, seen[0])
    inside = flattened(np.c_[inside.real, inside.imag, np.ones(len(inside))]) if len(inside) else places
    inside = inside[np.linspace(0, len(inside) - 1, _INNER_POINTS).astype(int)]
    size, distance = float(np.abs(places).mean()), float(np.linalg.norm(projection.places.mean(0)))
    return View(pose, appearance, keypoints, distance, size, np.append(places, inside) / size, 1j * (ahead - places))
