"""Proposes the pose of a printed object from keypoints, which need no guess at its turn or size."""

from __future__ import annotations

from dataclasses import dataclass

import cv2
import numpy as np

from card_tracker.features.mesh.pictures import warped_picture
from card_tracker.features.mesh.projection import Projection
from card_tracker.features.mesh.rays import Caster
from card_tracker.geometry import se3
from card_tracker.geometry.camera import Camera, lens_of
from card_tracker.targets.shape import Shape

_RADIUS, _SIDE = 45, 180  # cells: in the object's mean radius, and across the picture round it
_KEPT = 150  # keypoints of a view
_FAINTEST = 0.01  # contrast, as SIFT measures it: faint marks count
_RATIO = 0.85  # of the second-best match's distance, which the best must beat
_MISS = 4.0  # cells
_FEWEST = 7  # matches that agree


@dataclass(frozen=True, eq=False)
class Keypoints:
    rays: np.ndarray  # (n, 2)
    descriptors: np.ndarray  # (n, 128)
    points: np.ndarray  # (n, 3) in the shape's frame, if they are known


def around(
    image: np.ndarray, camera: Camera, centre: complex, radius: float, hull: np.ndarray | None = None
) -> Keypoints:
    """Those near a pixel, for an object of about this mean radius in pixels. With its `hull` of pixels, those on it."""
    cell = radius / _RADIUS
    origin = centre - cell * _SIDE / 2 * (1 + 1j)
    picture = warped_picture(image, np.array([[cell, 0, origin.real], [0, cell, origin.imag]]), (_SIDE, _SIDE))
    mask = np.full(picture.shape, hull is None, np.uint8)
    if hull is not None:
        cells = (hull - origin) / cell
        cv2.fillConvexPoly(mask, cv2.convexHull(np.c_[cells.real, cells.imag].astype(np.int32)), 1)  # type: ignore[call-overload]
    # Its print may be far fainter than what lies round it, so none is dropped for being weaker than others.
    found, descriptors = cv2.SIFT_create(contrastThreshold=_FAINTEST).detectAndCompute(picture, mask)  # type: ignore[attr-defined]
    if descriptors is None:
        return Keypoints(np.zeros((0, 2)), np.zeros((0, 128), np.float32), np.zeros((0, 3)))
    rays = camera.unproject(cell * np.array([key.pt for key in found]) + [origin.real, origin.imag])[:, :2]
    return Keypoints(rays, np.sqrt(descriptors), np.zeros((0, 3)))


def on_surface(image: np.ndarray, shape: Shape, projection: Projection) -> Keypoints:
    found = around(image, projection.camera, projection.centre, projection.radius, projection.pixels[projection.framed])
    nearness = Caster(shape, projection.pose).cast(found.rays @ [1, 1j])[0]
    kept = np.flatnonzero(nearness)
    kept = kept[np.linspace(0, len(kept) - 1, min(len(kept), _KEPT)).astype(int)]
    points = se3.transform(
        se3.invert(projection.pose), np.c_[found.rays[kept], np.ones(len(kept))] / nearness[kept, None]
    )
    return Keypoints(found.rays[kept], found.descriptors[kept], points)


def locate(known: Keypoints, seen: Keypoints, camera: Camera, radius: float) -> tuple[int, np.ndarray] | None:
    """How many matches agree on a pose, and that pose. `radius` is the one that `seen` was found for."""
    if min(len(known.points), len(seen.rays)) < _FEWEST:
        return None
    pairs = cv2.BFMatcher(cv2.NORM_L2).knnMatch(known.descriptors, seen.descriptors, k=2)
    matches = [(best.queryIdx, best.trainIdx) for best, second in pairs if best.distance < _RATIO * second.distance]
    if len(matches) < _FEWEST:
        return None
    own, other = np.array(matches).T
    miss = _MISS * radius / _RADIUS / lens_of(camera).focal
    # Between two pictures the object is nearly flat, and an affine map sorts the matches far faster than a pose does.
    rays = seen.rays[other]
    _, agreeing = cv2.estimateAffine2D(known.rays[own], rays, ransacReprojThreshold=2 * miss, maxIters=300)
    kept = np.flatnonzero(agreeing)
    points, rays = known.points[own[kept]], rays[kept]
    if len(kept) < _FEWEST:
        return None
    try:
        solved, turn, position = cv2.solvePnP(points, rays, np.eye(3), np.zeros(4), flags=cv2.SOLVEPNP_SQPNP)
    except cv2.error:  # it refuses points that nearly coincide
        return None
    return (len(kept), se3.make_pose(se3.rotation_from_vector(turn[:, 0]), position[:, 0])) if solved else None
