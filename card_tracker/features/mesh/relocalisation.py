"""Proposes where a lost object is, anywhere in the image, from views that were learned while it was tracked.

A few views are turned, scaled and laid on every place of a small chart of the image, and then many round one of the
best places. Sides that the object has not shown are imagined from its mesh.
"""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from card_tracker.features.mesh import keypoints
from card_tracker.features.mesh.alignment import Aligner, Guess
from card_tracker.features.mesh.appearance import Appearance
from card_tracker.features.mesh.chart import Chart, facing, flattened
from card_tracker.features.mesh.fit import Fit
from card_tracker.features.mesh.palette import Palette
from card_tracker.features.mesh.projection import Projection
from card_tracker.features.mesh.quality import ROUGH_TURN, Likeness
from card_tracker.features.mesh.texture import TELLING, Texture
from card_tracker.features.mesh.views import EDGE_POINTS, View, make_view, straight_on
from card_tracker.geometry import se3
from card_tracker.geometry.camera import lens_of

_APART = math.cos(math.radians(13))  # between the directions of two views, so that about 170 cover a sphere
_IMAGINED, _STRAY = 4, 0.45  # tries at a new view in each search, and radians of sigma from the last direction
_RADIUS = 13.0  # cells of the chart in a view's mean radius
_SIZE_STEP = 1.14  # a point's tolerance of a cell or two covers half of it
_SIZES = (0, -2, 0, 2, -1, -4, 1, 4, 0, -6, -2, 3)  # steps from the last size, in turn
_ROLLS = 28
_EFFORT, _MOST_SWEPT = 3e5, 56  # for the whole image, about 4 ms: places times tries, and tries
_MOST_TRIED, _AROUND = 800, 3  # for one site: tries, and places each way
_BOREDOM, _VISITS = 0.025, 24  # match that a site loses for each of so many recent searches that tried it
_PRINTED = 12  # marks on a view, above which it must be recognised by them: a box has the same edges from behind
_PATIENCE = 30  # searches in which even a few marks must be recognised; after that they may have been glints
_SAME_SIDE = math.cos(math.radians(70))  # from a learned view, for one that has marks in common with it
_MATCHED = 5  # printed views whose keypoints are matched in one search
_ASTRAY = 2.5  # radii from the first view within which it is looked for, while only edges can confirm it
_PROPOSALS = 3
_LEAST_MATCH = 0.55  # of a perfect one


class Relocaliser:
    def __init__(self, aligner: Aligner) -> None:
        self._aligner, self._chart, self._palette = aligner, Chart(aligner.camera), Palette()
        self._views: list[View] = []
        self._last, self._searches = np.eye(4), 0  # the last pose, seen straight on, and searches since then
        self._home = 0j  # the first view's place on the chart
        self._visits: deque[complex] = deque(maxlen=_VISITS)  # in widths of the chart
        self._rng = np.random.default_rng(0)

    @property
    def is_printed(self) -> bool:
        return any(view.keypoints for view in self._views)

    def is_new(self, projection: Projection) -> bool:
        """Note where the object is, and say whether this side of it has yet to be learned."""
        self._last, self._searches = straight_on(projection) @ projection.pose, 0
        self._visits.clear()
        return not any(view.appearance and _is_alike(view.pose, self._last) for view in self._views)

    def learn(self, image: np.ndarray, projection: Projection, appearance: Appearance) -> None:
        shape, is_printed = self._aligner.shape, len(appearance.texture.points) >= _PRINTED
        view = make_view(
            shape, projection, appearance, keypoints.on_surface(image, shape, projection) if is_printed else None
        )
        self._views = [*(old for old in self._views if old.appearance), view]
        self._palette.add(image, shape, projection)

    def imagine(self, projection: Projection) -> None:
        """Keep a view that the object has not shown."""
        self._views.append(make_view(self._aligner.shape, projection))
        if len(self._views) == 1:
            self._last, self._home = self._views[0].pose, complex(flattened(projection.places.mean(0)))

    def search(self, image: np.ndarray) -> list[Guess]:
        """The likeliest poses. Each call tries other sizes, views and turns, most often those like the last."""
        if not self._views:
            return []
        self._imagine_more()
        # Every view is tried at one distance, at which each has its own size in radians.
        distance, views = self._last[2, 3] / _SIZE_STEP ** _SIZES[self._searches % len(_SIZES)], self._views
        sizes = np.array([view.size_at(distance) for view in views])
        cell = max(float(np.median(sizes)) / _RADIUS, self._chart.finest)
        places = np.array([view.places for view in views]) * (sizes / cell)[:, None]
        places = places[:, : None if self._palette else EDGE_POINTS]
        normals = np.array([view.normals for view in views])
        matches = self._chart.matches(image, cell, math.ceil(_SIZE_STEP * np.abs(places).max()), self._palette)
        self._searches += 1
        if matches is None:
            return []
        which, spins = self._draw(min(math.ceil(_EFFORT / matches.places), _MOST_SWEPT), [1.0])
        swept = matches.scores(places[which] * spins[:, None], normals[which] * spins[:, None]).max(0)
        if not self._palette:
            swept *= np.abs(self._chart.places(cell, swept.shape) - self._home) < _ASTRAY * np.median(sizes)
        top, left = self._site((swept + matches.filling(round(_RADIUS * 1.4))) / 2)
        which, spins = self._draw(_MOST_TRIED, [1 / _SIZE_STEP, 1.0, _SIZE_STEP])
        window = slice(top, top + 2 * _AROUND + 1), slice(left, left + 2 * _AROUND + 1)
        scores = matches.scores(places[which] * spins[:, None], normals[which] * spins[:, None], window)
        best, site = scores.max((1, 2)), self._chart.direction(cell, left + _AROUND, top + _AROUND)[0]
        guesses = self._by_keypoints(image, site, float(np.median(sizes)))
        for index in np.argsort(-best)[: _PROPOSALS - len(guesses)]:
            if best[index] > _LEAST_MATCH:
                view, (row, column) = views[which[index]], divmod(int(scores[index].argmax()), scores.shape[2])
                direction, magnified = self._chart.direction(cell, left + column, top + row)
                pose = view.pose_for(sizes[which[index]] * abs(spins[index]) / magnified)
                turn = facing(direction) @ se3.rotation_from_vector(np.array([0, 0, np.angle(spins[index])]))
                guesses.append(Guess(se3.make_pose(turn, np.zeros(3)) @ pose, np.zeros(6), view.appearance))
        return guesses

    def likeness(self, image: np.ndarray, fit: Fit) -> Likeness:
        """Marks are those of the nearest learned view, if it has enough and shows the same side."""
        projection = self._aligner.project(fit.pose, fit.projection.velocity, fit.projection.contour) or fit.projection
        colours = self._palette.match(image, self._aligner.shape, projection) if self._palette else None
        cosine, texture = self.nearest(projection.pose)
        needed = TELLING if self._searches < _PATIENCE else _PRINTED
        is_printed = texture is not None and len(texture.points) >= needed and cosine > _SAME_SIDE
        marks = texture.resemblance(image, projection) if texture and is_printed else None
        return Likeness(colours, marks, self._searches < _PATIENCE, self._palette.is_grey)

    def nearest(self, pose: np.ndarray) -> tuple[float, Texture | None]:
        """The cosine of the angle from a pose to the nearest learned view, and that view's marks."""
        direction = _direction(pose)
        learned = [
            (float(_direction(view.pose) @ direction), view.appearance.texture)
            for view in self._views
            if view.appearance
        ]
        return max(learned, key=lambda pair: pair[0], default=(0.0, None))

    def _by_keypoints(self, image: np.ndarray, direction: np.ndarray, size: float) -> list[Guess]:
        """The best match of a few printed views, if there are any, to what lies in one direction."""
        camera = self._aligner.camera
        known = [(view.keypoints, view.appearance) for view in self._views if view.keypoints]
        if not known:
            return []
        radius = size * lens_of(camera).focal
        seen = keypoints.around(image, camera, complex(*camera.project(direction)), radius)
        chosen = [known[index] for index in self._rng.permutation(len(known))[:_MATCHED]]
        found = [
            (*match, appearance) for own, appearance in chosen if (match := keypoints.locate(own, seen, camera, radius))
        ]
        found.sort(key=lambda match: -match[0])
        return [Guess(pose, np.zeros(6), appearance) for _, pose, appearance in found[:1]]

    def _site(self, scores: np.ndarray) -> tuple[int, int]:
        """The first row and column round the best place, which in time moves on from one that keeps failing."""
        columns = scores.shape[1]
        for visit in self._visits:
            top, left = (max(round(part * columns) - 2 * _AROUND, 0) for part in (visit.imag, visit.real))
            scores[top : top + 4 * _AROUND + 1, left : left + 4 * _AROUND + 1] -= _BOREDOM
        row, column = divmod(int(scores.argmax()), columns)
        self._visits.append(complex(column, row) / columns)
        return max(row - _AROUND, 0), max(column - _AROUND, 0)

    def _imagine_more(self) -> None:
        stray = _STRAY if self._palette else _STRAY / 3  # until it has been seen, only edges could confirm a find
        for change in self._rng.normal(size=(_IMAGINED, 6)) * [0, 0, 0, stray, stray, 0]:
            pose = se3.perturb(self._last, change)
            is_new = not any(_is_alike(view.pose, pose) for view in self._views)
            if is_new and (projection := self._aligner.project(pose, np.zeros(6))):
                self.imagine(projection)

    def _draw(self, count: int, scales: list[float]) -> tuple[np.ndarray, np.ndarray]:
        """Views, and complex turns and scales, by a chance that falls with the turn from the last pose."""
        rolls = (np.arange(_ROLLS) + self._rng.uniform()) * (2 * np.pi / _ROLLS)
        between = np.array([view.pose[:3, :3] for view in self._views]) @ self._last[:3, :3].T
        traces = np.einsum("rij,vji->vr", se3.rotation_from_vector(rolls[:, None] * [0, 0, 1]), between)
        chances = np.array([[1.0 if view.appearance else 0.4] for view in self._views]) / (0.5 + 3 - traces)
        if not self._palette:
            chances *= traces > 1 + 2 * math.cos(ROUGH_TURN)
        waits = self._rng.exponential(size=(len(scales), *chances.shape)) / (chances + 1e-30)
        drawn = np.argsort(waits.ravel())[: min(count, len(scales) * np.count_nonzero(chances))]
        scale, view, roll = np.unravel_index(drawn, waits.shape)
        return view, np.array(scales)[scale] * np.exp(1j * rolls[roll])


def _direction(pose: np.ndarray) -> np.ndarray:
    """From the camera to the shape's centre, in the shape's frame."""
    return pose[:3, 3] @ pose[:3, :3] / (np.linalg.norm(pose[:3, 3]) + 1e-12)


def _is_alike(pose: np.ndarray, other: np.ndarray) -> bool:
    return bool(pose[2, :3] @ other[2, :3] > _APART)
