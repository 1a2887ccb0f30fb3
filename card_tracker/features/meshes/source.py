"""The measure stage for meshes: follows each one, and starts it from a given pose or a learned view."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from card_tracker.features.meshes.alignment import Guess
from card_tracker.features.meshes.fit import Fit
from card_tracker.features.meshes.follower import BETTER, Follower
from card_tracker.features.meshes.measurement import constraints
from card_tracker.features.meshes.verdict import UNMISTAKABLE, merit
from card_tracker.geometry import se3
from card_tracker.geometry.camera import Camera
from card_tracker.settings import Settings
from card_tracker.tables import Features, Life, Tracks
from card_tracker.targets import keys as library_keys
from card_tracker.targets.mesh import Mesh

_EAGER = 30  # frames after a loss in each of which there is a search
_SEARCHES = 8  # after that, for each of a card's
_TRUSTED = 5  # first frames in which it is taken to be at `initial_pose`; a camera's first can be dark
_SAME = 0.5  # radii between the centres of two copies that are one
_JUMP = 0.3  # radians, or radii after a loss, from the prediction, beyond which the filter starts again


class MeshSource:
    """`meshes` maps an index in the target library to its mesh."""

    def __init__(self, camera: Camera, meshes: dict[int, Mesh], settings: Settings, keys: Iterator[int]) -> None:
        self._objects = [_Object(camera, index, mesh, settings, next(keys)) for index, mesh in meshes.items()]

    def measure(self, image: np.ndarray, predicted: Tracks) -> list[Features]:
        parts = []
        for thing in self._objects:
            copies = [other for other in self._objects if other is not thing and other.file == thing.file]
            parts.append(
                thing.measure(image, predicted, [pose for other in copies if (pose := other.pose) is not None])
            )
        return [part for part in parts if part is not None]


class _Object:
    def __init__(self, camera: Camera, index: int, mesh: Mesh, settings: Settings, key: int) -> None:
        self._index, self._shape, self.file = index, mesh.shape, mesh.file
        self._interval = max(settings.search_interval // _SEARCHES, 1)  # frames
        self._key, self._lock = key, 0
        self._follower = Follower(camera, mesh.shape, settings.gamma)
        self._centred = se3.make_pose(np.eye(3), mesh.shape.centre)  # target_from_shape
        self._missed = 1  # frames
        self._last = library_keys.matrix(mesh.initial_pose) @ self._centred if mesh.initial_pose else None
        if self._last is not None and (sight := self._follower.aligner.sight(self._last, np.zeros(6))):
            self._follower.recall.imagine(sight)

    @property
    def pose(self) -> np.ndarray | None:
        """Of the shape's centre, while it is seen."""
        return None if self._missed else self._last

    def measure(self, image: np.ndarray, predicted: Tracks, taken: list[np.ndarray]) -> Features | None:
        """`taken` are the poses of other copies of the same model, which a search would find as readily."""
        follower, fit = self._follower, None
        rows = np.flatnonzero(predicted.target == self._index).tolist()
        own = next((row for row in rows if (predicted.key[row], predicted.lock[row]) == (self._key, self._lock)), None)
        expected = None if own is None else self._guess(predicted, own)
        if self._last is not None and not self._missed:
            fit = follower.follow(image, expected or Guess(self._last, np.zeros(6), follower.looks), self._last)
        followed = fit
        for row in rows:  # from an outside sensor, the rest of a bundle, or a track that outlived its source
            if row != own and (followed is None or row in predicted.hints):
                is_trusted = follower.looks is None and predicted.life[row] != Life.TENTATIVE
                hinted = follower.start(image, self._guess(predicted, row), is_trusted)
                fit = hinted if merit(hinted) > merit(fit) + BETTER else fit
        fit = fit or self._recover(image, expected, own in predicted.hints)
        if fit is None or (fit is not followed and any(self._overlaps(fit.pose, pose) for pose in taken)):
            self._missed += 1
            return None
        has_turned = expected is not None and np.linalg.norm(se3.difference(fit.pose, expected.pose)[3:]) > _JUMP
        follower.accept(image, fit, is_fresh=fit is not followed or bool(has_turned))
        self._missed, self._last = 0, fit.pose
        has_moved = expected and fit is not followed and fit.sight.distance(expected.pose) > _JUMP * fit.sight.radius
        if has_turned or has_moved:
            self._lock, expected = self._lock + 1, None
        return constraints(self._shape, fit, predicted.stamp, (self._key, self._lock, self._index), expected is None)

    def _recover(self, image: np.ndarray, expected: Guess | None, is_carried: bool) -> Fit | None:
        """Where it is expected or was last, and then anywhere."""
        follower, missed = self._follower, self._missed
        is_due = 0 < missed <= _EAGER or missed % self._interval == 1 % self._interval
        if expected and (is_due or is_carried) and (fit := follower.start(image, expected, is_carried)):
            return fit
        if self._last is None or not is_due:
            return None
        is_trusted = follower.looks is None and missed <= _TRUSTED
        is_home_due = is_trusted or missed // self._interval % 2
        fit = follower.start(image, Guess(self._last, np.zeros(6), follower.looks), is_trusted) if is_home_due else None
        fit = fit or follower.search(image)
        return None if fit and is_carried and fit.evidence.support < UNMISTAKABLE else fit  # a sensor will say where

    def _overlaps(self, pose: np.ndarray, other: np.ndarray) -> bool:
        return bool(np.linalg.norm(pose[:3, 3] - other[:3, 3]) < _SAME * self._shape.radius)

    def _guess(self, predicted: Tracks, row: int) -> Guess:
        pose = predicted.pose[row]
        velocity = se3.adjoint(pose, self._centred) @ predicted.velocity[row]
        pose, last = pose @ self._centred, self._last
        if len(self._shape.symmetries) and last is not None and row not in predicted.hints:
            # Nothing may check a predicted spin of a round object, so it is left to the marks, if there are any.
            pose, velocity = self._shape.unspun(pose, last), velocity - self._shape.spin(pose, velocity)
        return Guess(pose, velocity, self._follower.looks)
