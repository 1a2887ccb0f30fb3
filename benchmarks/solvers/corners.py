"""Our estimator, fed with nothing but the four corners of a square."""

from __future__ import annotations

import numpy as np

from benchmarks.solvers.methods import closed_form
from card_tracker import Camera, Settings
from card_tracker.estimation.estimator import Estimator
from card_tracker.geometry.constraints import point_constraints
from card_tracker.tables import SHARED_ERRORS, Features
from card_tracker.targets.card import Card

_CAMERA = Camera(1, 1, np.eye(3))
_LABEL = np.zeros(1, np.uint32)


class CornerFilter:
    """One track. `sigma` is the corners' noise, as a ray."""

    def __init__(self, model: np.ndarray, sigma: float, filter: str = "ekf") -> None:
        self._model, self._weight = model, np.full((1, 8), 1 / sigma)
        self._estimator = Estimator(_CAMERA, [Card(filter=filter)], Settings(confirm_frames=1))

    def update(self, rays: np.ndarray, stamp: float) -> np.ndarray:
        start = np.zeros((4, 4)) if len(self._estimator.tracks) else closed_form(self._model, rays)
        point, line = point_constraints(self._model[None], (rays @ [1, 1j])[None], 1.0)
        delay, shared = np.zeros((1, 8)), np.zeros((1, 8, SHARED_ERRORS), np.float32)
        sure = np.ones(1), np.ones(1, np.uint8)
        features = Features(stamp, _LABEL, _LABEL, _LABEL, start[None], point, line, self._weight, delay, shared, *sure)
        return self._estimator.update(features).pose[0]
