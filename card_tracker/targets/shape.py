"""A rigid mesh as the edge tracker needs it: welded, of bounded size, and with its edges sorted into kinds."""

from __future__ import annotations

import math
from functools import cached_property
from itertools import permutations, product

import numpy as np

from card_tracker.formats.meshes import MeshData
from card_tracker.geometry import se3
from card_tracker.targets.simplify import clustered, row_labels

MOST_FACES = 16_000  # that tracking can afford; a denser mesh is simplified
_WELD = 1e-5  # of the mesh's size: above the rounding of float32 and of six printed digits
_SHARP = math.cos(math.radians(35))  # a 12-sided tube is round, and a 45 degree chamfer is an edge
_TWIN = 0.013  # of the radius, within which two vertices are in the same place
_SIGNS = list(product((1, -1), repeat=3))
_SYMMETRIC = 0.07  # how much of a turn may show in a mesh that counts as round: about that of a 32-sided tube


class Shape:
    """Coordinates are metres from `centre`, the middle of the mesh's box, since a file's origin can be anywhere."""

    def __init__(self, mesh: MeshData, scale: float = 1.0) -> None:
        lines = np.zeros((0, 2), int) if mesh.lines is None else mesh.lines
        used = np.bincount(np.concatenate([mesh.faces.ravel(), lines.ravel()]), minlength=len(mesh.vertices)) > 0
        low, high = scale * mesh.vertices[used].min(0), scale * mesh.vertices[used].max(0)
        self.centre, self.size, self.radius = (low + high) / 2, high - low, float(np.linalg.norm(high - low)) / 2
        vertices = np.where(used[:, None], scale * mesh.vertices - self.centre, 0)
        first, labels = row_labels(np.rint(vertices / (_WELD * self.radius)).astype(np.int64))
        self.vertices, self.faces = vertices[first], _distinct(labels[mesh.faces])
        self.is_drawn = mesh.lines is not None  # its author chose its edges, so they may be lines on a flat face
        self._connect(None if mesh.lines is None else labels[lines])
        if len(self.faces) > MOST_FACES:
            creases = self.edges[self.sharp]
            self.vertices, labels = clustered(self.vertices, self.faces, MOST_FACES)
            self.faces = _distinct(labels[self.faces])
            self._connect(labels[creases])

    def _connect(self, lines: np.ndarray | None) -> None:
        """Find each edge and the two faces beside it. Sharp ones are the given lines, or else are found by angle."""
        sides = np.stack([self.faces, np.roll(self.faces, -1, axis=1)], axis=2).reshape(-1, 2)
        given = np.zeros((0, 2), int) if lines is None else lines[lines[:, 0] != lines[:, 1]]
        pairs = np.sort(np.concatenate([sides, given]), axis=1)
        first, labels = row_labels(pairs)
        self.edges = pairs[first]  # (e, 2) indices
        start, along = self.vertices[self.edges[:, 0]], np.diff(self.vertices[self.edges], axis=1)[:, 0]
        tips = np.append(np.roll(self.faces, 1, axis=1), given[:, 0])  # the third corner of each side's face
        last = first.copy()
        last[labels[: len(sides)]] = np.arange(len(sides))
        # Each face's normal is taken about the edge, not from its winding, which files get wrong. An edge with one
        # face has it twice, and a bare line has zeros.
        normals = np.cross(along, self.vertices[tips[np.array([first, last])]] - start)
        self.normals = normals / (np.linalg.norm(normals, axis=2, keepdims=True) + 1e-30)  # (2, e, 3)
        self.offsets = (self.normals * start).sum(2)  # (2, e), so that normal @ point - offset is the height above it
        if lines is None:
            self.sharp = (self.normals[0] * self.normals[1]).sum(1) > -_SHARP
            self.open = np.zeros(len(first), bool)
        else:
            self.sharp = np.bincount(labels[len(sides) :], minlength=len(first)) > 0
            self.open = (first == last) & ~self.sharp  # where the model stops and the object does not

    @cached_property
    def symmetries(self) -> np.ndarray:
        """Turns (k, 6) of a radian, as a shift and a rotation vector, that leave the shape as it is."""
        corners, ends = self.vertices[self.faces], self.vertices[self.edges[self.sharp]]
        normals, along = np.cross(*np.diff(corners, axis=1).swapaxes(0, 1)), ends[:, 1] - ends[:, 0]
        areas, lengths = np.linalg.norm(normals, axis=1) + 1e-30, np.linalg.norm(along, axis=1) + 1e-30
        # A motion shows by moving a face along its normal, or an edge across itself.
        across = np.cross(along[:, None] / lengths[:, None, None], np.eye(3)).reshape(-1, 3)
        points = np.concatenate([corners.mean(1), *np.repeat(ends, 3, axis=0).swapaxes(0, 1)]) / self.radius
        directions = np.concatenate([normals / areas[:, None], across, across])
        weights = np.concatenate([areas / areas.sum(), *[np.repeat(lengths / lengths.sum() / 4, 3)] * 2])
        rows = np.c_[directions, np.cross(points, directions)]
        shown, motions = np.linalg.eigh(rows.T @ (rows * weights[:, None]))
        reach = [weights @ (np.cross(m[3:], points) + m[:3]) ** 2 @ np.ones(3) / weights.sum() for m in motions.T]
        turns = motions.T[(shown < _SYMMETRIC**2 * np.array(reach)) & (np.linalg.norm(motions[3:], axis=0) > 0.5)]
        return turns / np.linalg.norm(turns[:, 3:], axis=1, keepdims=True) * np.repeat([self.radius, 1], 3)

    @cached_property
    def twins(self) -> list[np.ndarray]:
        """The quarter and half turns (4, 4) about its own axes that leave its vertices where they were."""
        places = np.rint(self.vertices / (_TWIN * self.radius)).astype(int)
        own = np.unique(places, axis=0)
        turns = [np.eye(3, dtype=int)[list(order)] * signs for order in permutations(range(3)) for signs in _SIGNS]
        turns = [
            turn for turn in turns[1:] if np.linalg.det(turn) > 0 and (np.abs(turn) @ own.max(0) == own.max(0)).all()
        ]
        alike = [turn for turn in turns if np.array_equal(np.unique(own @ turn.T, axis=0), own)]
        return [se3.make_pose(turn, np.zeros(3)) for turn in alike]

    def spin(self, pose: np.ndarray, change: np.ndarray) -> np.ndarray:
        """The part of a small change (6,) of the centre's pose that is a turn which does not show."""
        turns = se3.rotated(pose) @ self.symmetries.T
        return turns @ np.linalg.solve(turns[3:].T @ turns[3:] + 1e-9 * np.eye(turns.shape[1]), change[3:] @ turns[3:])

    def unspun(self, pose: np.ndarray, reference: np.ndarray) -> np.ndarray:
        """The pose that looks the same and is nearest to a nearby one."""
        return se3.perturb(pose, -self.spin(pose, se3.difference(pose, reference))) if len(self.symmetries) else pose


def _distinct(faces: np.ndarray) -> np.ndarray:
    """Without faces that have collapsed, or that repeat, as in a mesh that was saved with both its sides."""
    faces = faces[(faces != np.roll(faces, 1, axis=1)).all(1)]
    return faces[np.sort(row_labels(np.sort(faces, axis=1))[0])]
