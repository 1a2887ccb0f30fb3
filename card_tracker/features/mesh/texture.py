"""Marks on the object's surface, followed from an earlier picture of it.

They hold a printed or roughly modelled object whose edges are faint or ambiguous. They know only how it has moved
since that picture, so the edges still say where it is.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import cv2
import numpy as np

from card_tracker.features.image.window import is_framed, sample
from card_tracker.features.mesh.pictures import WINDOW, corners, framed_picture, warped_picture
from card_tracker.features.mesh.projection import Projection
from card_tracker.features.mesh.rays import Caster
from card_tracker.geometry import se3
from card_tracker.geometry.camera import lens_of
from card_tracker.geometry.constraints import linearise, point_constraints
from card_tracker.geometry.lens import rays_of
from card_tracker.geometry.shutter import exposed_points, row_delays
from card_tracker.targets.shape import Shape

FEWEST, TELLING = 8, 4  # marks that give a pose, and that can tell one side from another
_MOST = 40
_LEVELS = 2  # of the optical flow
_MISS = 0.8  # cells from where the pose puts it, beyond which a mark has slipped or is covered
_NARROWING = (8.0, 3.0, 1.5, 1.0)  # times that, in each round of the fit
_LEAST_SIGMA = 0.15  # cells
_WANDER = 30.0  # cells that the object may be from where it was expected
_PATCH = 2 * (np.arange(-2, 3) + 1j * np.arange(-2, 3)[:, None]).ravel()  # cells round a mark
_ALIKE = 0.6  # correlation of two patches that show the same mark
_GRAZING = 0.25  # cosine of the view of a face, below which its marks cannot be made out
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

    def __init__(self, image: np.ndarray, shape: Shape, projection: Projection) -> None:
        self._projection, self.points = projection, np.zeros((0, 3))
        self._picture, self._origin, self._cell = framed_picture(image, projection)
        cells = corners(self._picture, (projection.pixels[projection.framed] - self._origin) / self._cell)[: 2 * _MOST]
        if len(cells) < TELLING:
            return
        nearness, planes = Caster(shape, projection.pose).cast(self._rays(cells))
        kept = np.flatnonzero(nearness)[:_MOST]
        self._cells, self._planes = cells[kept], planes[:, kept].T
        self.points = self._on_planes(self._cells[:, None])[:, 0]
        self._affine_fit = np.linalg.pinv(np.c_[_pairs(self._cells), np.ones(len(kept))]) if len(kept) else None

    def resemblance(self, image: np.ndarray, projection: Projection) -> float:
        """The share of the marks that look as they did, where a projection's pose puts them. Any side will do."""
        normals = self._planes @ (self._projection.pose[:3, :3] @ projection.pose[:3, :3].T)
        places = se3.transform(projection.pose, self.points)
        facing = (normals * places).sum(1) > _GRAZING * np.linalg.norm(normals, axis=1) * np.linalg.norm(places, axis=1)
        cells, (picture, origin, cell) = self._cells[:, None] + _PATCH, framed_picture(image, projection)
        pixels = _pixels(projection, self._on_planes(cells).reshape(-1, 3)).reshape(cells.shape)
        then, now = sample(self._picture, cells), sample(picture, (pixels - origin) / cell)
        then, now = (patch - patch.mean(1, keepdims=True) for patch in (then, now))
        alike = (then * now).sum(1) > _ALIKE * np.sqrt((then * then).sum(1) * (now * now).sum(1))
        return int((alike & facing).sum()) / max(int(facing.sum()), min(len(facing), FEWEST))

    def _rays(self, cells: np.ndarray) -> np.ndarray:
        return lens_of(self._projection.camera).rays(self._origin + self._cell * cells)

    def _on_planes(self, cells: np.ndarray) -> np.ndarray:
        """The points (m, k, 3) in the shape's frame that cells (m, k) show, each row on the face of its mark."""
        projection, rays = self._projection, self._rays(cells)
        places = np.stack([rays.real, rays.imag, np.ones(rays.shape)], axis=-1)
        arms = places / np.maximum(places @ self._planes[..., None], 1e-3) - projection.pose[:3, 3]
        drift = projection.velocity[:3] - arms @ se3.skew(projection.velocity[3:])
        return (arms - drift * row_delays(projection.camera, rays)[..., None]) @ projection.pose[:3, :3]

    def follow(self, image: np.ndarray, projection: Projection) -> Marks | None:
        """Find the marks near where a projection's pose puts them. None if too few agree."""
        if len(self.points) < FEWEST:
            return None
        camera, pose, velocity = projection.camera, projection.pose, projection.velocity
        expected = _pairs(_pixels(projection, self.points))
        warp = (self._affine_fit @ expected).T  # cells to pixels
        area = warp[0, 0] * warp[1, 1] - warp[0, 1] * warp[1, 0]
        if not 0.1 < area / self._cell**2 < 10:
            return None
        cell, start = math.sqrt(area), (expected - warp[:, 2]) @ np.linalg.inv(warp[:, :2]).T
        cells, found, _ = cv2.calcOpticalFlowPyrLK(  # type: ignore[call-overload]
            self._picture,
            warped_picture(image, warp, self._picture.shape[::-1]),
            _pairs(self._cells).astype(np.float32),
            start.astype(np.float32),
            winSize=(WINDOW, WINDOW),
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
        change, misses = _consensus(rows / cell, projection.metric / (_WANDER * cell) ** 2)
        kept = misses < _MISS**2
        if (count := np.count_nonzero(kept)) < FEWEST:
            return None
        sigma, both = cell * math.sqrt(misses[kept].sum() / (2 * count - 6) + _LEAST_SIGMA**2), np.repeat(kept, 2)
        return Marks(se3.perturb(pose, change), points[both], lines[both], delays[both], sigma, count / len(start))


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


def _pixels(projection: Projection, points: np.ndarray) -> np.ndarray:
    places = exposed_points(projection.camera, projection.pose[None], projection.velocity[None], points[None])[0]
    return lens_of(projection.camera).pixels(rays_of(places))


def _pairs(places: np.ndarray) -> np.ndarray:
    return np.stack([places.real, places.imag], axis=-1)
