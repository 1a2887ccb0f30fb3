"""The measure stage for meshes: follows each one, and starts it from a given pose or a learned view."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from card_tracker.features.meshes.alignment import Guess
from card_tracker.features.meshes.fit import Fit
from card_tracker.features.meshes.follower import Follower, merit
from card_tracker.features.meshes.measurement import constraints
from card_tracker.geometry import se3
from card_tracker.geometry.camera import Camera
from card_tracker.settings import Settings
from card_tracker.tables import Features, Tracks
from card_tracker.targets import keys as library_keys
from card_tracker.targets.mesh import Mesh

_EAGER = 30  # frames after a loss in each of which there is a search
_SEARCHES = 8  # after that, for each of a card's
_JUMP = 0.3  # of the object's radius in the image, beyond which the filter starts again


class MeshSource:
    """`meshes` maps an index in the target library to its mesh."""

    def __init__(self, camera: Camera, meshes: dict[int, Mesh], settings: Settings, keys: Iterator[int]) -> None:
        self._objects = [_Object(camera, index, mesh, settings, next(keys)) for index, mesh in meshes.items()]

    def measure(self, image: np.ndarray, predicted: Tracks) -> list[Features]:
        parts = (thing.measure(image, predicted) for thing in self._objects)
        return [part for part in parts if part is not None]


class _Object:
    def __init__(self, camera: Camera, index: int, mesh: Mesh, settings: Settings, key: int) -> None:
        self._index, self._shape, self._settings = index, mesh.shape, settings
        self._key, self._lock = key, 0
        self._follower = Follower(camera, mesh.shape, settings.gamma)
        self._centred = se3.make_pose(np.eye(3), mesh.shape.centre)  # target_from_shape
        self._missed, self._seen_at = 1, -math.inf
        self._initial = library_keys.matrix(mesh.initial_pose) @ self._centred if mesh.initial_pose else None
        self._last = self._initial
        if self._initial is not None and (sight := self._follower.aligner.sight(self._initial, np.zeros(6))):
            self._follower.recall.learn(None, sight, None)

    def measure(self, image: np.ndarray, predicted: Tracks) -> Features | None:
        follower, fit = self._follower, None
        own = np.flatnonzero((predicted.key == self._key) & (predicted.lock == self._lock))
        expected = self._guess(predicted, own[0]) if len(own) else None
        if not self._missed and self._last is not None:
            fit = follower.follow(image, expected or Guess(self._last, np.zeros(6), follower.looks), self._last)
        is_fresh = fit is None
        for row in predicted.hints:
            if predicted.target[row] == self._index and (fit is None or predicted.key[row] != self._key):
                hinted = follower.start(image, self._guess(predicted, row), is_told=True)
                if merit(hinted) > merit(fit) + 0.05:
                    fit, is_fresh = hinted, True
        fit = fit or self._recover(image, expected)
        if fit is None:
            self._missed += 1
            return None
        follower.accept(image, fit, is_fresh)
        self._missed, self._seen_at, self._last = 0, predicted.stamp, fit.pose
        if expected and is_fresh and fit.sight.distance(expected.pose) > _JUMP * fit.sight.radius:
            self._lock, expected = self._lock + 1, None
        return constraints(self._shape, fit, predicted.stamp, (self._key, self._lock, self._index), expected is None)

    def _recover(self, image: np.ndarray, expected: Guess | None) -> Fit | None:
        follower = self._follower
        if not self._missed or self._last is None:
            return None
        if self._missed > _EAGER and self._missed % max(self._settings.search_interval // _SEARCHES, 1):
            return None
        is_told = follower.looks is None
        if fit := follower.start(image, expected or Guess(self._last, np.zeros(6), follower.looks), is_told):
            return fit
        fits = (follower.start(image, guess, is_told=False) for guess in follower.recall.search(image))
        return max(fits, key=merit, default=None)

    def _guess(self, predicted: Tracks, row: int) -> Guess:
        pose = predicted.pose[row]
        velocity = se3.adjoint(pose, self._centred) @ predicted.velocity[row]
        return Guess(pose @ self._centred, velocity, self._follower.looks)
