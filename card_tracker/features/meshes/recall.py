"""Finds a lost object anywhere in the image, from views that were learned while it was tracked.

A view is a few dozen points, each with the direction of its edge or the mark of the object's own colours. Turned and
scaled, it is laid on every place of a small chart of the image at once. The chart is stereographic, so that a shape
is the same in a corner of any lens as in its middle.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import cv2
import numpy as np

from card_tracker.features.meshes.alignment import Guess
from card_tracker.features.meshes.chart import COLOUR, DIRECTIONS, STRIDE, Chart, colour_bins, facing, flattened
from card_tracker.features.meshes.looks import Looks
from card_tracker.features.meshes.rays import Caster
from card_tracker.features.meshes.sight import Sight
from card_tracker.features.window import sample
from card_tracker.geometry import se3
from card_tracker.geometry.camera import Camera, lens_of
from card_tracker.geometry.lens import rays_of
from card_tracker.targets.shape import Shape

_MOST_VIEWS = 120  # about as many as cover a sphere
_APART = math.radians(14)  # between the directions of two views
_EDGE_POINTS, _COLOUR_POINTS = 48, 15  # with up to 4 for each, their sum fits in a byte
_RADIUS = 16.0  # cells of the chart in a view's mean radius
_SIZE_STEP = 1.16  # between charts; a point's tolerance of two cells covers half of it
_SIZES = (0, 0, 1, -1, 0, 2, -2, 1, -1, 0, 3, -3, 2, -2, 4, -4, 0, 5, -5)  # steps from the last size, in turn
_ROLLS = 32
_EFFORT = 3e7  # points times places in one search: about 10 ms
_PROPOSALS = 3
_LEAST_MATCH = 0.6  # of a perfect one
_DISC = np.sqrt((np.arange(64) + 0.5) / 64) * np.exp(
    2.39996j * np.arange(64)
)  # points spread evenly by the golden angle


@dataclass(frozen=True, eq=False)
class _View:
    """As a camera would see it that was turned to look straight at it."""

    pose: np.ndarray
    looks: Looks | None
    distance: float  # to the middle of what was seen
    radius: float  # radians
    places: np.ndarray  # complex, in radii
    normals: np.ndarray  # complex; 0 at a point of colour
    colours: np.ndarray  # the object's share of each bin

    @property
    def direction(self) -> np.ndarray:
        return self.pose[2, :3]


class Recall:
    def __init__(self, camera: Camera, shape: Shape) -> None:
        self._camera, self._shape, self._chart = camera, shape, Chart(camera)
        self._views: list[_View] = []
        self._last, self._searches = np.eye(4), 0
        self._radius = 1.0  # radians, when last seen
        self._rng = np.random.default_rng(0)

    def learn(self, image: np.ndarray | None, sight: Sight, looks: Looks | None) -> None:
        """Note where the object is, and keep the view if it is new. With no image, only the mesh's edges are kept."""
        middle = sight.places.mean(0)
        turn = se3.make_pose(facing(middle).T, np.zeros(3))
        self._last, self._searches = turn @ sight.pose, 0
        self._radius = sight.radius / lens_of(self._camera).focal
        if any(view.looks and view.direction @ self._last[2, :3] > math.cos(_APART) for view in self._views):
            return
        chosen = np.linspace(0, len(sight.places) - 1, _EDGE_POINTS).astype(int)
        points, tangents = sight.contour.points[chosen], sight.contour.tangents[chosen]
        places, ahead = flattened(se3.transform(self._last, np.array([points, points + 1e-4 * tangents])))
        radius, normals, colours = float(np.abs(places).mean()), 1j * (ahead - places) + 1e-30, np.zeros(0)
        if image is not None:
            inside = radius * 1.3 * _DISC
            inside = inside[Caster(self._shape, self._last).cast(inside)[0] > 0]
            rays = rays_of(np.c_[inside.real, inside.imag, np.ones(len(inside))] @ turn[:3, :3])
            if len(inside) >= _COLOUR_POINTS:
                pixels = lens_of(self._camera).pixels(rays) + sight.radius / 30 * np.array(
                    [[0], [1], [1j], [-1], [-1j]]
                )
                colours = colour_bins(sample(image, pixels)).ravel()
                places = np.append(places, inside[np.linspace(0, len(inside) - 1, _COLOUR_POINTS).astype(int)])
                normals = np.append(normals, np.zeros(_COLOUR_POINTS))
        view = _View(self._last, looks, float(np.linalg.norm(middle)), radius, places / radius, normals, colours)
        self._views = [*(old for old in self._views[1 - _MOST_VIEWS :] if old.looks), view]

    def search(self, image: np.ndarray) -> Iterator[Guess]:
        """The likeliest places. Each call tries one size, and other views and turns, most often those like the last."""
        if not self._views:
            return
        size = self._radius * _SIZE_STEP ** _SIZES[self._searches % len(_SIZES)]
        self._searches += 1
        cell = max(size / _RADIUS, self._chart.finest)
        reach = math.ceil(size / cell * max(np.abs(view.places).max() for view in self._views))
        maps = self._chart.matches(image, cell, reach, np.concatenate([view.colours for view in self._views]))
        if maps is None:
            return
        tries = max(int(_EFFORT / maps[0, 0, 0].size / (_EDGE_POINTS + _COLOUR_POINTS)), 1)
        results = []
        for view, roll in self._draw(min(tries, 150)):
            spin = complex(math.cos(roll), math.sin(roll))
            places = view.places * (spin * size / cell) + complex(reach + 0.5, reach + 0.5)
            kinds = np.rint(np.angle(view.normals * spin) * (DIRECTIONS / np.pi)).astype(int) % DIRECTIONS
            kinds[_EDGE_POINTS:] = COLOUR
            (row, down), (column, across) = (np.divmod(part.astype(int), STRIDE) for part in (places.imag, places.real))
            total = maps[(kinds * STRIDE + down) * STRIDE + across, row, column].sum(0, dtype=np.uint8)
            _, best, _, place = cv2.minMaxLoc(total)
            results.append((best / (4 * len(kinds)), view, roll, place))
        for match, view, roll, place in sorted(results, key=lambda result: -result[0])[:_PROPOSALS]:
            if match > _LEAST_MATCH:
                direction, magnified = self._chart.direction(cell, *place)
                pose = view.pose.copy()
                pose[2, 3] += view.distance * (view.radius * magnified / size - 1)
                turn = facing(direction) @ se3.rotation_from_vector(np.array([0, 0, roll]))
                yield Guess(se3.make_pose(turn, np.zeros(3)) @ pose, np.zeros(6), view.looks)

    def _draw(self, count: int) -> list[tuple[_View, float]]:
        """Views and rolls, without repeats, by a chance that falls with the turn from the last pose but never ends."""
        rolls = np.arange(_ROLLS) * (2 * np.pi / _ROLLS) + self._rng.uniform(0, 2 * np.pi / _ROLLS)
        between = np.array([view.pose[:3, :3] for view in self._views]) @ self._last[:3, :3].T
        traces = np.einsum("rij,vji->vr", se3.rotation_from_vector(rolls[:, None] * [0, 0, 1]), between)
        chances = 1 / (0.1 + 3 - traces.ravel()) ** (2 if self._searches % 2 else 0.5)
        drawn = np.argsort(self._rng.exponential(size=len(chances)) / chances)[:count]
        return [(self._views[index // _ROLLS], rolls[index % _ROLLS]) for index in drawn.tolist()]
