"""Finds a learned face by its print alone, from SIFT keypoints that agree on where the card is."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import cv2
import numpy as np

from card_tracker.features import overlap
from card_tracker.features.names.gallery import Gallery, Portrait
from card_tracker.features.names.pictures import encoded, grey
from card_tracker.features.search import Look
from card_tracker.geometry import planar
from card_tracker.geometry.camera import Camera, lens_of

_BUDGET = 220  # pixels along a square picture that one frame can afford to search
_WIDEST = 3.0  # times that, for a box that is shrunk to fit; a larger look is answered with a tile of the sweep
_FIRST = 720  # pixels along the first frame, which is searched whole
_TILE_OVERLAP = 0.15
_THUMBNAIL, _CHANGE = (12, 12), 12  # pixels, and grey levels by which one of them must change
_CONTRAST = 0.02  # half of SIFT's usual, for pale print
_FACE_POINTS, _PIXELS_PER_POINT = 120, 150
_DIMENSIONS = 48  # of the descriptors' 128 that are compared
_ALIKE, _NEARLY_BEST = 0.3, 1.6  # squared distance between unit descriptors: at most, and times the least of any face
_MOST_FACES, _MOST_FOUND = 6, 2  # that are voted on, and proposed, per picture of the budget's size
_AGREEMENT = 0.3, 0.5  # card lengths between two votes' centres, and relative change of their size and angle
_LEAST_VOTES = 5
_ENOUGH_FOR_PERSPECTIVE = 16
_TOLERANCE = 0.025  # card lengths, for a keypoint that an affine map puts in place
_SMALLEST = 50  # pixels of diagonal


class Spotter:
    def __init__(self, camera: Camera, gallery: Gallery) -> None:
        self._lens, self._gallery = lens_of(camera), gallery
        self._portraits = gallery.faces
        points = [_keypoints(encoded(grey(each.light)), _FACE_POINTS) for each in self._portraits]
        self._places, self._arrows = np.ones((2, len(points), _FACE_POINTS), complex)
        descriptors = np.zeros((len(points), _FACE_POINTS, 128), np.float32)
        for row, (places, arrows, described) in enumerate(points):
            self._places[row, : len(places)], self._arrows[row, : len(places)] = places, arrows
            descriptors[row, : len(places)] = described
        rows = descriptors.reshape(-1, 128)
        self._axes = np.linalg.eigh(rows.T @ rows)[1][:, -_DIMENSIONS:].copy()
        self._descriptors = _unit(rows @ self._axes)
        self._tiles = itertools.cycle(_tiles(camera.width, camera.height))
        self._searched: dict[tuple[int, int, int, int], np.ndarray] = {}

    def spot(self, image: np.ndarray, looks: list[Look], taken: list[np.ndarray]) -> Iterator[np.ndarray]:
        """Outlines that may hold a learned face, in or instead of this frame's looks, and not within those `taken`."""
        if len(looks) > 1:
            box, side = (0, 0, *image.shape[1::-1]), _FIRST
        else:
            box, side = (looks[0].left, looks[0].top, looks[0].right, looks[0].bottom), _BUDGET
            is_sweep = (box[2] - box[0]) * (box[3] - box[1]) > min((_WIDEST * side) ** 2, image[..., 0].size / 2)
            if is_sweep and not self._is_new(image, box := next(self._tiles)):
                return
        part = cv2.cvtColor(image[box[1] : box[3], box[0] : box[2]], cv2.COLOR_BGR2GRAY)
        shrink = max(math.sqrt(part.size) / side, 1)
        picture = cv2.resize(part, None, fx=1 / shrink, fy=1 / shrink, interpolation=cv2.INTER_AREA)
        places, arrows, described = _keypoints(picture, picture.size // _PIXELS_PER_POINT + 1)
        if len(places) < _LEAST_VOTES:
            return
        places = (places + 0.5 + 0.5j) * shrink + complex(box[0] - 0.5, box[1] - 0.5)
        rays, arrows = self._lens.rays(places), arrows * shrink / self._lens.focal
        nearest, distances = self._match(described)
        free = np.isfinite(rays)
        for place in taken:
            free &= ~overlap.contains(place, rays[:, None], 0.0)
        for _ in range(_MOST_FOUND * side // _BUDGET):
            votes = (distances < np.minimum(_NEARLY_BEST * distances.min(1, keepdims=True), _ALIKE)) & free[:, None]
            faces = np.argsort(-((_ALIKE - distances) * votes).sum(0))[:_MOST_FACES].tolist()
            polls = [(self._poll(face, nearest[:, face], votes[:, face], rays, arrows), face) for face in faces]
            rows, face = max(polls, key=lambda poll: len(poll[0]))
            if len(rows) < _LEAST_VOTES:
                return
            free[rows] = False
            outline = self._outline(image, self._portraits[face], self._places[face, nearest[rows, face]], rays[rows])
            if outline is not None:
                free &= ~overlap.contains(outline, rays[:, None], 0.0)
                yield outline

    def _match(self, described: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each keypoint and face, the face's nearest keypoint and the squared distance to it."""
        products = (_unit(described @ self._axes) @ self._descriptors.T).reshape(len(described), -1, _FACE_POINTS)
        nearest = products.argmax(2)
        return nearest, np.maximum(2 - 2 * np.take_along_axis(products, nearest[..., None], 2)[..., 0], _ALIKE / 10)

    def _poll(
        self, face: int, nearest: np.ndarray, votes: np.ndarray, rays: np.ndarray, arrows: np.ndarray
    ) -> np.ndarray:
        """The largest set of keypoints that agree on a face's place, size and angle."""
        rows = np.flatnonzero(votes)
        if len(rows) < _LEAST_VOTES:
            return rows
        height, width = self._portraits[face].light.shape[:2]
        zoom = arrows[rows] / self._arrows[face, nearest[rows]]
        centres = rays[rows] + zoom * (complex(width, height) / 2 - self._places[face, nearest[rows]])
        agree = np.abs(centres - centres[:, None]) < _AGREEMENT[0] * width * np.abs(zoom)
        agree &= np.abs(zoom / zoom[:, None] - 1) < _AGREEMENT[1]
        return rows[agree[agree.sum(1).argmax()]]

    def _outline(
        self, image: np.ndarray, portrait: Portrait, places: np.ndarray, rays: np.ndarray
    ) -> np.ndarray | None:
        height, width = portrait.light.shape[:2]
        zoom = rays.std() / (places.std() + 1e-9) + 1e-12
        known, seen = (np.column_stack([each.real, each.imag]) for each in (places, rays / zoom))
        affine, inliers = cv2.estimateAffine2D(known, seen, ransacReprojThreshold=_TOLERANCE * width)
        if affine is None or len(set(places[inliers.ravel() > 0].round().tolist())) < _LEAST_VOTES - 1:
            return None
        homography = np.vstack([affine, [0, 0, 1]])
        if inliers.sum() >= _ENOUGH_FOR_PERSPECTIVE:
            exact = cv2.findHomography(known, seen, cv2.RANSAC, _TOLERANCE * width / 2)[0]
            homography = homography if exact is None else exact
        outline = zoom * planar.warp(homography, np.array([0, width, width + 1j * height, 1j * height]) - 0.5 - 0.5j)
        is_sound = planar.is_convex(outline[None])[0] and abs(outline[0] - outline[2]) * self._lens.focal > _SMALLEST
        return self._gallery.settle(image, outline, portrait) if is_sound else None

    def _is_new(self, image: np.ndarray, tile: tuple[int, int, int, int]) -> bool:
        """Whether a tile has changed since it was last searched, so that a still room soon costs nothing."""
        part = image[tile[1] : tile[3] : 4, tile[0] : tile[2] : 4]
        now, then = cv2.resize(part, _THUMBNAIL, interpolation=cv2.INTER_AREA), self._searched.get(tile)
        if then is not None and cv2.absdiff(now, then).max() < _CHANGE:
            return False
        self._searched[tile] = now
        return True


def _keypoints(picture: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The strongest ones' places, their sizes and angles as complex numbers, and their RootSIFT descriptors."""
    stretched = cv2.normalize(picture, None, 0, 255, cv2.NORM_MINMAX, cv2.CV_8U)  # type: ignore[call-overload]
    sift = cv2.SIFT_create(most, contrastThreshold=_CONTRAST)  # type: ignore[attr-defined]
    points, described = sift.detectAndCompute(stretched, None)
    if not len(points):
        return np.zeros(0, complex), np.zeros(0, complex), np.zeros((0, 128), np.float32)
    x, y, size, angle = np.array([(*point.pt, point.size, point.angle) for point in points[:most]]).T
    return x + 1j * y, size * np.exp(1j * np.radians(angle)), _unit(np.sqrt(described[:most]))


def _unit(rows: np.ndarray) -> np.ndarray:
    return rows / (np.linalg.norm(rows, axis=1, keepdims=True) + np.float32(1e-9))


def _tiles(width: int, height: int) -> list[tuple[int, int, int, int]]:
    """Boxes that cover the image twice: at two pixels to one, then at full size."""
    boxes = []
    for side in (2 * _BUDGET, _BUDGET):
        lefts, tops = (
            np.linspace(0, max(size - side, 0), math.ceil(size / side / (1 - _TILE_OVERLAP))).astype(int).tolist()
            for size in (width, height)
        )
        boxes += [(left, top, min(left + side, width), min(top + side, height)) for top in tops for left in lefts]
    return boxes
