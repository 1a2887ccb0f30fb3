"""The detector of meshes: a pose from outside, where each was last, and a search by the views that it has shown."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from card_tracker.features import overlap
from card_tracker.features.mesh.alignment import Guess
from card_tracker.features.mesh.model import MeshModel
from card_tracker.features.mesh.refiner import Basis, Start, predicted_guess
from card_tracker.features.parts import Candidate, Coverage, Frame, Search
from card_tracker.geometry.camera import Camera
from card_tracker.geometry.lens import rays_of
from card_tracker.tables import Life

_EFFORT = 100e3  # of one search, in the card detector's pixels
_TRUSTED = 5  # first searches in which it is taken to be at `initial_pose`; a camera's first frames can be dark


class MeshDetector:
    """Only a fit can tell a mesh from clutter, so its candidates have even odds."""

    def __init__(self, camera: Camera, models: Mapping[int, MeshModel]) -> None:
        self.coverage = Coverage(tile=None, cost=_EFFORT * len(models) / (camera.width * camera.height), recall=0.2)
        self._models = models

    def detect(self, frame: Frame, search: Search) -> list[Candidate]:
        held, found = {each.target for each in frame.instances if not each.is_slipping}, []
        for target, model in self._models.items():
            starts = []
            for row in (check.row for check in search.checks if check.target == target and check.row is not None):
                is_trusted = model.appearance is None and frame.predicted.life[row] != Life.SUSPECTED
                guess = predicted_guess(model, frame.predicted, row)
                starts.append(Start(target, Basis.TRUSTED if is_trusted else Basis.ROUGH, [guess]))
            if search.regions and target not in held:
                starts += self._search(frame.image, target, search.regions[0].visits)
            views = (model.aligner.project(start.guesses[0].pose, np.zeros(6)) for start in starts)
            if view := next(filter(None, views), None):
                found.append(Candidate(target, overlap.around(rays_of(view.places)), 0.0, starts))
        return found

    def _search(self, image: np.ndarray, target: int, visits: int) -> list[Start]:
        model, starts = self._models[target], []
        if model.last is None:
            return []
        is_trusted = model.appearance is None and visits < _TRUSTED
        if is_trusted or visits % 2:
            home = Guess(model.last, np.zeros(6), model.appearance)
            starts.append(Start(target, Basis.TRUSTED if is_trusted else Basis.ROUGH, [home]))
        model.forget()
        guesses = model.relocaliser.search(image)
        return starts + [Start(target, Basis.SEARCH, guesses)] * bool(guesses)
