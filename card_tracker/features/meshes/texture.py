"""Marks on the object's surface, followed from an earlier picture of it.

They hold a printed or roughly modelled object whose edges are faint or ambiguous. They know only how it has moved
since that picture, so the edges still say where it is.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import cv2
import numpy as np

from card_tracker.features.meshes.rays import Caster
from card_tracker.features.meshes.sight import Sight, is_framed
from card_tracker.features.window import halve
from card_tracker.geometry import se3
from card_tracker.geometry.camera import Camera, lens_of
from card_tracker.geometry.constraints import linearise, point_constraints
from card_tracker.geometry.lens import rays_of
from card_tracker.geometry.shutter import exposed_points, row_delays
from card_tracker.targets.shape import Shape

FEWEST = 8  # marks that say anything
_MOST = 40
_SIDE = 176  # cells along the picture's longer side, at most
_MARGIN = 8  # cells round the object
_WINDOW, _LEVELS = 9, 2  # of the optical flow
_LIGHTING = 21  # cells; anything smoother is taken for light and shade
_FAINTEST = 4e-4  # corner strength, as OpenCV measures it: about 10 grey levels
_MISS = 0.8  # cells from where the pose puts it, beyond which a mark has slipped or is covered
_NARROWING = (8.0, 3.0, 1.5, 1.0)  # times that, in each round of the fit
_LEAST_SIGMA = 0.15  # cells
_WANDER = 30.0  # cells that the object may be from where it was expected
_STOP = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 8, 0.03)


@dataclass(frozen=True, eq=False)
class Marks:
    """Those that were found again and agree on a pose, as two constraints each."""

    pose: np.ndarray
    points: np.ndarray  # (2m, 3)
    lines: np.ndarray  # (2m, 3)
    delays: np.ndarray  # (2m,)
    sigma: float  # pixels
    share: float  # of those that were looked for

    def rows(self, pose: np.ndarray, velocity: np.ndarray) -> np.ndarray:
        """(2m, 7): how each moves for a change of pose, and then how far it is from its line."""
        return _rows(pose, velocity, self.points, self.lines, self.delays)


class Texture:
    """A small grey picture of the object at a known pose, with the places of its marks on the mesh."""

    def __init__(self, image: np.ndarray, shape: Shape, sight: Sight) -> None:
        self.pose, self.points = sight.pose, np.zeros((0, 3))
        outline = np.c_[sight.pixels.real, sight.pixels.imag][sight.framed]
        low, extent = outline.min(0), np.ptp(outline, axis=0)
        self._cell = max(extent.max() / (_SIDE - 2 * _MARGIN), 1.0)  # pixels
        self._size = tuple((extent / self._cell).astype(int) + 2 * _MARGIN + 1)
        origin = low - _MARGIN * self._cell
        self._picture = _picture(image, np.c_[self._cell * np.eye(2), origin], self._size)
        outline = (outline - origin) / self._cell
        # Marks keep clear of every edge: the background is no part of the object, and shading moves with the light.
        mask = np.zeros(self._picture.shape, np.uint8)
        cv2.fillConvexPoly(mask, cv2.convexHull(outline.astype(np.int32)), 1)
        mask[outline[:, 1].astype(int), outline[:, 0].astype(int)] = 0
        mask = cv2.erode(mask, np.ones((_WINDOW, _WINDOW), np.uint8))
        strength = cv2.cornerMinEigenVal(self._picture, 5) * mask
        y, x = np.divmod(
            np.flatnonzero((strength > _FAINTEST) & (strength == cv2.dilate(strength, _PEAK))), mask.shape[1]
        )
        if len(x) < FEWEST:
            return
        cells = np.c_[x, y][np.argsort(-strength[y, x])[: 2 * _MOST]]
        rays = lens_of(sight.camera).rays((cells * self._cell + origin) @ [1, 1j])
        nearness = Caster(shape, sight.pose).cast(rays)[0]
        kept = np.flatnonzero(nearness)[:_MOST]
        places = np.c_[rays.real, rays.imag, np.ones(len(rays))][kept] / nearness[kept, None] - sight.pose[:3, 3]
        drift = sight.velocity[:3] - places @ se3.skew(sight.velocity[3:])
        self.points = (places - drift * row_delays(sight.camera, rays[kept])[:, None]) @ sight.pose[:3, :3]
        self._cells = cells[kept].astype(np.float32)
        self._affine_fit = np.linalg.pinv(np.c_[self._cells, np.ones(len(kept))]) if len(kept) else None

    def follow(self, image: np.ndarray, sight: Sight) -> Marks | None:
        """Find the marks near where a sight's pose puts them. None if too few agree."""
        if len(self.points) < FEWEST:
            return None
        camera, pose, velocity = sight.camera, sight.pose, sight.velocity
        expected = _pixels(camera, pose, velocity, self.points)
        warp = (self._affine_fit @ expected).T  # cells to pixels
        area = warp[0, 0] * warp[1, 1] - warp[0, 1] * warp[1, 0]
        if not 0.1 < area / self._cell**2 < 10:
            return None
        cell, start = math.sqrt(area), (expected - warp[:, 2]) @ np.linalg.inv(warp[:, :2]).T
        cells, found, _ = cv2.calcOpticalFlowPyrLK(  # type: ignore[call-overload]
            self._picture,
            _picture(image, warp, self._size),
            self._cells,
            start.astype(np.float32),
            winSize=(_WINDOW, _WINDOW),
            maxLevel=_LEVELS,
            criteria=_STOP,
            flags=cv2.OPTFLOW_USE_INITIAL_FLOW,
        )
        pixels = (cells @ warp[:, :2].T + warp[:, 2]) @ [1, 1j]
        found = np.flatnonzero(found[:, 0] & is_framed(camera, pixels))
        if len(found) < FEWEST:
            return None
        rays = lens_of(camera).rays(pixels[found])
        points, lines = point_constraints(self.points[found], rays, lens_of(camera).focal)
        delays = np.repeat(row_delays(camera, rays), 2)
        rows = _rows(pose, velocity, points, lines, delays)
        change, misses = _consensus(rows / cell, sight.metric / (_WANDER * cell) ** 2)
        kept = misses < _MISS**2
        if (count := np.count_nonzero(kept)) < FEWEST:
            return None
        sigma, both = cell * math.sqrt(misses[kept].sum() / (2 * count - 6) + _LEAST_SIGMA**2), np.repeat(kept, 2)
        return Marks(se3.perturb(pose, change), points[both], lines[both], delays[both], sigma, count / len(start))


_PEAK = np.ones((7, 7), np.uint8)


def _consensus(rows: np.ndarray, prior: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The change of pose that most marks agree on, and each one's squared miss."""
    residuals = rows[:, 6].reshape(-1, 2)
    residuals = residuals - np.sort(residuals, axis=0)[len(residuals) // 2]
    for width in _NARROWING:
        weights = np.repeat(1 / (width * _MISS + (residuals * residuals).sum(1) / (width * _MISS)) ** 2, 2) * width**2
        normal = (rows[:, :6].T * weights) @ rows
        change = -np.linalg.solve(normal[:, :6] + prior, normal[:, 6])
        residuals = (rows[:, 6] + rows[:, :6] @ change).reshape(-1, 2)
    return change, (residuals * residuals).sum(1)


def _rows(
    pose: np.ndarray, velocity: np.ndarray, points: np.ndarray, lines: np.ndarray, delays: np.ndarray
) -> np.ndarray:
    if not delays.any():
        return linearise(pose[None], points[None], lines[None])[0]
    return linearise(pose[None], points[None], lines[None], (velocity[None], delays[None]))[0][:, [*range(6), 12]]


def _pixels(camera: Camera, pose: np.ndarray, velocity: np.ndarray, points: np.ndarray) -> np.ndarray:
    pixels = lens_of(camera).pixels(rays_of(exposed_points(camera, pose[None], velocity[None], points[None])[0]))
    return np.stack([pixels.real, pixels.imag], axis=1)


def _picture(image: np.ndarray, warp: np.ndarray, size: tuple[int, ...]) -> np.ndarray:
    """The grey image at the pixels to which an affine warp (2, 3) takes each cell, without its light and shade."""
    corners = warp @ [[0, size[0], 0, size[0]], [0, 0, size[1], size[1]], [1, 1, 1, 1]]
    limits = np.array(image.shape[1::-1])
    (left, top), (right, bottom) = (
        corners.min(1).clip(0, limits - 2).astype(int),
        corners.max(1).clip(0, limits).astype(int),
    )
    grey = cv2.cvtColor(image[top : max(bottom, top) + 2, left : max(right, left) + 2], cv2.COLOR_BGR2GRAY)
    warp = warp - [[0, 0, left], [0, 0, top]]
    while math.hypot(*warp[:, 0]) > 1.5 and min(grey.shape) > 3:
        grey, warp = halve(grey), (warp - [0, 0, 0.5]) / 2
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    picture = cv2.warpAffine(grey, warp, size, flags=flags, borderMode=cv2.BORDER_REPLICATE)
    return cv2.addWeighted(picture, 1, cv2.blur(picture, (_LIGHTING, _LIGHTING)), -1, 128)
