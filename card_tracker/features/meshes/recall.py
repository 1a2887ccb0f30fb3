"""Proposes where a lost object is, anywhere in the image, from views that were learned while it was tracked.

A view is turned, scaled and laid on every place of a small chart of the image at once. Sides that the object has not
shown are imagined from its mesh, unless it is printed and so can be recognised only by a side that it has.
"""

from __future__ import annotations

import math

import cv2
import numpy as np

from card_tracker.features.meshes import verdict
from card_tracker.features.meshes.alignment import Aligner, Guess
from card_tracker.features.meshes.chart import COLOUR, DIRECTIONS, PERFECT, STRIDE, Chart, facing
from card_tracker.features.meshes.looks import Looks
from card_tracker.features.meshes.sight import Sight
from card_tracker.features.meshes.views import EDGE_POINTS, View, make_view, straight_on
from card_tracker.geometry import se3

_APART = math.cos(math.radians(14))  # between the directions of two views, so that about 150 cover a sphere
_IMAGINED, _STRAY = 3, 0.4  # tries at a new view in each search, and radians of sigma from the last direction
_RADIUS = 14.0  # cells of the chart in a view's mean radius
_SIZE_STEP = 1.16  # between charts; a point's tolerance of a cell or two covers half of it
_SIZES = (0, -1, 1, 0, -2, 2, -1, 1, 0, -3, 3, -2, 2, -4, 4, 0, -1, 1, -5, 5, -6)  # steps from the last size, in turn
_ROLLS = 28
_EFFORT, _MOST_TRIES = 1e6, 160  # in one search, of about 10 ms: places times tries, and tries
_PROPOSALS = 3
_LEAST_MATCH = 0.6  # of a perfect one


class Recall:
    def __init__(self, aligner: Aligner) -> None:
        self._aligner, self._chart = aligner, Chart(aligner.camera)
        self._views: list[View] = []
        self._last, self._searches = np.eye(4), 0  # the last pose, seen straight on, and searches since then
        self._rng = np.random.default_rng(0)

    def learn(self, image: np.ndarray, sight: Sight, looks: Looks) -> None:
        """Note where the object is, and keep the view if it is new."""
        self._last, self._searches = straight_on(sight) @ sight.pose, 0
        if not any(view.looks and _is_alike(view.pose, self._last) for view in self._views):
            self._views = [view for view in self._views if not _is_alike(view.pose, self._last)]
            self._views.append(make_view(self._aligner.shape, sight, image, looks))

    def imagine(self, sight: Sight) -> None:
        """Keep a view that the object has not shown."""
        self._views.append(make_view(self._aligner.shape, sight))
        if len(self._views) == 1:
            self._last = self._views[0].pose

    def search(self, image: np.ndarray) -> list[Guess]:
        """The likeliest places. Each call tries one size, and other views and turns, most often those like the last."""
        if not self._views:
            return []
        self._imagine_more()
        scale = _SIZE_STEP ** _SIZES[self._searches % len(_SIZES)]
        self._searches += 1
        # Every view is tried at one distance, at which each has its own size.
        distance = self._last[2, 3] / scale
        sizes = [
            view.radius * view.distance / max(view.distance + distance - view.pose[2, 3], 1e-3) for view in self._views
        ]
        cell = max(float(np.median(sizes)) / _RADIUS, self._chart.finest)
        reach = max(size / cell * np.abs(view.places).max() for view, size in zip(self._views, sizes, strict=True))
        colours = np.concatenate([view.colours for view in self._views])
        if (maps := self._chart.matches(image, cell, math.ceil(reach), colours)) is None:
            return []
        results = []
        for index, roll in self._draw(min(math.ceil(_EFFORT / maps[0, 0, 0].size), _MOST_TRIES)):
            view, spin = self._views[index], complex(math.cos(roll), math.sin(roll))
            places = view.places[: None if len(colours) else EDGE_POINTS] * (spin * sizes[index] / cell)
            match, place = _best_place(maps, places + (math.ceil(reach) + 0.5) * (1 + 1j), view.normals * spin)
            results.append((match, index, roll, place))
        guesses = []
        for match, index, roll, place in sorted(results, reverse=True)[:_PROPOSALS]:
            if match > _LEAST_MATCH:
                view, (direction, magnified) = self._views[index], self._chart.direction(cell, *place)
                pose = view.pose.copy()
                pose[2, 3] += view.distance * (view.radius * magnified / sizes[index] - 1)
                turn = facing(direction) @ se3.rotation_from_vector(np.array([0, 0, roll]))
                guesses.append(Guess(se3.make_pose(turn, np.zeros(3)) @ pose, np.zeros(6), view.looks))
        return guesses

    def _imagine_more(self) -> None:
        """After a round of the nearest sizes has failed."""
        printed = any(view.looks and verdict.is_printed(len(view.looks.texture.points)) for view in self._views)
        for _ in range(0 if printed or self._searches < 3 else _IMAGINED):
            pose = se3.perturb(self._last, self._rng.normal(size=6) * [0, 0, 0, _STRAY, _STRAY, 0])
            if not any(_is_alike(view.pose, pose) for view in self._views):
                if sight := self._aligner.sight(pose, np.zeros(6)):
                    self.imagine(sight)

    def _draw(self, count: int) -> list[tuple[int, float]]:
        """Views and rolls, without repeats, by a chance that falls with the turn from the last pose but never ends."""
        rolls = (np.arange(_ROLLS) + self._rng.uniform()) * (2 * np.pi / _ROLLS)
        between = np.array([view.pose[:3, :3] for view in self._views]) @ self._last[:3, :3].T
        traces = np.einsum("rij,vji->vr", se3.rotation_from_vector(rolls[:, None] * [0, 0, 1]), between)
        chances = np.array([[1.0 if view.looks else 0.3] for view in self._views]) / (0.2 + 3 - traces)
        drawn = np.argsort(self._rng.exponential(size=chances.size) / chances.ravel())[:count]
        return [(index // _ROLLS, rolls[index % _ROLLS]) for index in drawn.tolist()]


def _is_alike(pose: np.ndarray, other: np.ndarray) -> bool:
    return bool(pose[2, :3] @ other[2, :3] > _APART)


def _best_place(maps: np.ndarray, places: np.ndarray, normals: np.ndarray) -> tuple[float, tuple[int, ...]]:
    """The best match from 0 to 1 for points at these cells, of which the first have normals, and its column and row."""
    kinds = np.full(len(places), COLOUR)
    kinds[: len(normals)] = np.rint(np.angle(normals) * (DIRECTIONS / np.pi)).astype(int) % DIRECTIONS
    (row, down), (column, across) = (np.divmod(part.astype(int), STRIDE) for part in (places.imag, places.real))
    total = maps[(kinds * STRIDE + down) * STRIDE + across, row, column].sum(0, dtype=np.uint8)
    _, best, _, place = cv2.minMaxLoc(total)
    return best / (PERFECT * len(places)), tuple(place)
