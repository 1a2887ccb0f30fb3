"""What is learned of one mesh target. It outlasts the target's instances, since it is how they are found again."""

from __future__ import annotations

import numpy as np

from card_tracker.features.mesh.alignment import Aligner
from card_tracker.features.mesh.appearance import Appearance
from card_tracker.features.mesh.fit import Fit
from card_tracker.features.mesh.relocalisation import Relocaliser
from card_tracker.features.mesh.texture import FEWEST, Texture
from card_tracker.features.parts import USUAL
from card_tracker.geometry import se3
from card_tracker.geometry.camera import Camera
from card_tracker.targets import keys
from card_tracker.targets.mesh import Mesh

_FORGETTING = 0.002  # of the best support, in each frame or search
_OLDEST_TEXTURE = 10  # frames
_FRESH_MARKS = 0.6  # share that is still found, below which they are taken anew


class MeshModel:
    """Poses here are of the shape's centre."""

    def __init__(self, camera: Camera, mesh: Mesh, gamma: float) -> None:
        self.file, self.shape, self.aligner = mesh.file, mesh.shape, Aligner(camera, mesh.shape, gamma)
        self.relocaliser, self.centred = Relocaliser(self.aligner), se3.make_pose(np.eye(3), mesh.shape.centre)
        self.appearance: Appearance | None = None
        self.last = keys.matrix(mesh.initial_pose) @ self.centred if mesh.initial_pose else None
        self.best, self.held, self._texture_age = 0.0, 0, 0  # support; frames since it was found; and since its marks
        if self.last is not None and (projection := self.aligner.project(self.last, np.zeros(6))):
            self.relocaliser.imagine(projection)

    def forget(self) -> None:
        self.best -= _FORGETTING

    def learn(self, image: np.ndarray, fit: Fit, is_fresh: bool) -> None:
        """From the fit that was published. It is fresh if it does not go on from the last frame's."""
        old, evidence = None if is_fresh else self.appearance, fit.evidence
        self.last, self.held, self._texture_age = fit.pose, 0 if is_fresh else self.held + 1, self._texture_age + 1
        self.best = max((self.best + evidence.support) / 2 if self.best else evidence.support, self.best - _FORGETTING)
        self.aligner.blur.learn(fit)
        # No view may be of what covers it, nor of a wrong pose.
        is_new = evidence.support >= USUAL * self.best and self.held % 2 and self.relocaliser.is_new(fit.projection)
        has_faded = old and len(old.texture.points) >= 2 * FEWEST and not (fit.marks and fit.marks.share > _FRESH_MARKS)
        if old and self._texture_age < min(self.held, _OLDEST_TEXTURE) and not is_new and not has_faded:
            self.appearance = Appearance(fit.projection.contour, evidence.colours, old.texture)
            return
        seen = self.aligner.project(fit.pose, fit.projection.velocity, fit.projection.contour) or fit.projection
        self.appearance = Appearance(seen.contour, evidence.colours, Texture(image, self.shape, seen))
        self._texture_age = 0
        if is_new:
            self.relocaliser.learn(image, seen, self.appearance)
