"""Samples along the edges that a camera would see: sharp ones and silhouettes, less those that the mesh hides."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from card_tracker.features.mesh.rays import Caster
from card_tracker.geometry import se3
from card_tracker.geometry.camera import Camera, lens_of
from card_tracker.geometry.lens import rays_of
from card_tracker.targets.shape import Shape

FEWEST = 16  # samples that are worth a fit
_MOST, _MOST_TRIED = 128, 280  # samples: kept, and before the hidden ones go
_SPACING = 3.0  # pixels; closer samples would share their pixels
_WIDEST_RAY = 4.0  # tan(76 degrees)
_SKIN = 0.004  # of the shape's radius: how far behind a face a point must lie to be hidden
_PROBE = 2.0  # pixels to each side of an edge at which the surface is looked at
_CREASE = math.cos(math.radians(25))  # between the surfaces there, or the edge is only a seam in the mesh
_STEP = 4.0  # pixels' worth of depth between them, beyond which one passes in front of the other
# A lone face's tilt, and its share of the surface beside the samples
_FACE_ON, _MOSTLY = math.cos(math.radians(25)), 0.55
_FLAT = 0.995  # length of the mean of its normals
_BRIEFEST, _LONGEST = 0.05, 0.12  # radians of view; in the first, a round silhouette moves by 0.1 % of its radius


@dataclass(frozen=True, eq=False)
class Contour:
    """One row per sample, in the shape's frame. An edge's *normal* is its direction turned from x toward y."""

    pose: np.ndarray  # that it was made for
    points: np.ndarray  # (n, 3)
    tangents: np.ndarray  # (n, 3)
    outer: np.ndarray  # (n,) the background lies along the normal; otherwise the mesh is on both sides
    crowded: np.ndarray  # (n,) another edge runs within a few pixels
    face: np.ndarray | None  # the inward normal of a flat face that is turned to the camera, if little else shows
    spacing: float  # pixels of edge that a sample stands for
    lasting: float  # radians of view for which it holds
    framed: float  # share of the edges' length that lies in the view

    def suits(self, pose: np.ndarray) -> bool:
        """Whether the same samples would be seen at another pose."""
        eyes = [-p[:3, 3] @ p[:3, :3] for p in (pose, self.pose)]
        allowed = self.lasting * math.dist(eyes[1], self.points[0])
        return math.dist(*eyes) < allowed and (self.framed > 0.99 or math.dist(pose[:3, 3], self.pose[:3, 3]) < allowed)


class Sampler:
    def __init__(self, camera: Camera, shape: Shape) -> None:
        self.shape, self._focal = shape, lens_of(camera).focal
        across, down = np.meshgrid(np.linspace(0, camera.width, 3), np.linspace(0, camera.height, 3))
        rays = camera.unproject(np.stack([across.ravel(), down.ravel()], axis=1)).clip(-_WIDEST_RAY, _WIDEST_RAY)
        (left, top, _), (right, bottom, _) = rays.min(0), rays.max(0)
        self._walls = np.array([[1, 0, -left], [-1, 0, right], [0, 1, -top], [0, -1, bottom]])  # facing inward

    def contour(self, pose: np.ndarray) -> Contour | None:
        """None if too little is in view."""
        shape = self.shape
        heights = (shape.normals.reshape(-1, 3) @ (-pose[:3, 3] @ pose[:3, :3])).reshape(2, -1) - shape.offsets
        folded = (heights[0] * heights[1] > 0) & ~shape.open  # both faces lie to one side, as the camera sees them
        edges = np.flatnonzero(shape.sharp | folded)
        ends = se3.transform(pose, shape.vertices[shape.edges[edges].T])
        # Until some face turns edge on, little changes but where one edge passes behind another.
        lasting = np.abs(heights[:, edges]).min(initial=np.inf) / np.linalg.norm(pose[:3, 3]).clip(shape.radius)
        lasting = min(max(lasting, _BRIEFEST), _LONGEST)
        places, owners, spacing, framed = self._spread(ends)
        if len(places) < FEWEST:
            return None
        caster, rays = Caster(shape, pose), rays_of(places)
        seen = np.flatnonzero(caster.cast(rays)[0] * (places[:, 2] - _SKIN * shape.radius) < 1)
        if len(seen) > _MOST:
            spacing *= len(seen) / _MOST
            seen = seen[np.arange(_MOST) * len(seen) // _MOST]
        places, rays, edges, along = places[seen], rays[seen], edges[owners[seen]], (ends[1] - ends[0])[owners[seen]]

        normals = 1j * (along[:, 0] + 1j * along[:, 1] - rays * along[:, 2])
        normals *= _PROBE / self._focal / (np.abs(normals) + 1e-30)
        nearness, planes = caster.cast(np.concatenate([rays - normals, rays + normals]))
        empty, planes = nearness.reshape(2, -1) == 0, planes.reshape(3, 2, -1)
        sizes = np.sqrt((planes * planes).sum(0)) + 1e-30
        gaps = np.abs((planes * places.T[:, None]).sum(0) - 1) / sizes * self._focal / places[:, 2]
        outer, folded, sharp = empty[0] != empty[1], folded[edges], shape.sharp[edges]
        creased = (planes[:, 0] * planes[:, 1]).sum(0) < _CREASE * sizes[0] * sizes[1]
        shows = empty.any(0) | (gaps.max(0) > _STEP) | sharp & (creased | shape.is_drawn)
        # A face that is seen edge on has two edges in one place. The silhouette stands for both.
        kept = np.flatnonzero(shows & (folded | ~outer | ~heights[0, edges].astype(bool)))
        if len(kept) < FEWEST:
            return None
        crowded = sharp & ((gaps > 0.1) & ~empty & (outer | ~folded)).any(0)
        along *= (np.where(empty[0], -1, 1) / np.linalg.norm(along, axis=1))[:, None]
        face = _lone_face((planes / sizes)[..., kept], empty[:, kept], places[kept].mean(0))
        points = (places[kept] - pose[:3, 3]) @ pose[:3, :3]
        tangents, face = along[kept] @ pose[:3, :3], None if face is None else face @ pose[:3, :3]
        return Contour(pose, points, tangents, outer[kept], crowded[kept], face, spacing, lasting, framed)

    def _spread(self, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray, float, float]:
        """Evenly spaced points along segments (2, n, 3), the segment of each, and `spacing` and `framed`."""
        start, end = ends @ self._walls.T
        whole, owners, framed = ends, np.arange(ends.shape[1]), 1.0
        if (start < 0).any() or (end < 0).any():
            crossing = start / (start - end + 1e-30)
            cuts = np.array([np.where(start < 0, crossing, 0).max(1), np.where(end < 0, crossing, 1).min(1)])
            owners = np.flatnonzero((cuts[0] < cuts[1]) & ~((start < 0) & (end < 0)).any(1))
            ends = (whole[0] + cuts[..., None] * (whole[1] - whole[0]))[:, owners]
            framed = float(np.linalg.norm(ends[1] - ends[0], axis=1).sum())
            framed /= float(np.linalg.norm(whole[1] - whole[0], axis=1).sum()) + 1e-30
        rays = rays_of(ends)
        lengths = np.abs(rays[1] - rays[0])
        reached, total = lengths.cumsum(), lengths.sum()
        spacing = max(_SPACING / self._focal, total / _MOST_TRIED)
        marks = (np.arange(int(total / spacing)) + 0.5) * spacing
        on = reached.searchsorted(marks)
        left = ((reached[on] - marks) / lengths[on])[:, None]
        near = ends[:, on] / np.maximum(ends[:, on, 2:], 1e-9) * [left, 1 - left]
        nearness = (np.array([left, 1 - left]) / np.maximum(ends[:, on, 2:], 1e-9)).sum(0)
        return near.sum(0) / nearness, owners[on], spacing * self._focal, framed


def _lone_face(normals: np.ndarray, empty: np.ndarray, middle: np.ndarray) -> np.ndarray | None:
    """From the surface's normals (3, 2, n) on both sides of the samples."""
    normals = normals[:, ~empty]
    facing = normals[:, middle @ normals > _FACE_ON * math.hypot(*middle)]
    if facing.shape[1] <= _MOSTLY * normals.shape[1]:
        return None
    return facing.mean(1) if math.hypot(*facing.mean(1)) > _FLAT else None
