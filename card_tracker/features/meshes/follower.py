"""One mesh from frame to frame: how hard to look for it, and what to remember."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from card_tracker.features.meshes import face_on, verdict
from card_tracker.features.meshes.alignment import Aligner, Guess
from card_tracker.features.meshes.fit import Fit
from card_tracker.features.meshes.looks import Looks
from card_tracker.features.meshes.recall import Recall
from card_tracker.features.meshes.texture import FEWEST, Texture
from card_tracker.features.meshes.verdict import merit
from card_tracker.geometry.camera import Camera
from card_tracker.targets.shape import Shape

BETTER = 0.05  # merit by which another fit must beat the one that was expected
_SLIP = 0.1  # a fall from the usual support that is worth a wider look
_POOR = 0.2  # a fall from the best support, which means a wrong pose or a covered object
_RECONSIDER = 6  # frames between checks of which it is
_YOUNG = 3  # frames
_PROBATION = 60  # frames for which it is checked regardless, after coming back with a side that it had never shown
_KNOWN_SIDE = 0.95  # cosine of the angle from a learned view
_SLIGHTLY, _CLEARLY = 0.06, 0.2  # how much more edge another tilt must explain, and quite another pose
_SETTLING = 0.3  # of one frame, in the usual support
_FORGETTING = 0.002  # of the best support, in each frame or search
_TWINS = 3  # other sides of a box that are tried
_POLISHES = 4  # further fits from a start, each from the last
_PROMISING = 0.45  # merit that is worth them
_AS_GIVEN = 0.08  # of the object's radius in the image: how far a careful first pose is off
_OLDEST_TEXTURE = 10  # frames
_CLEAR_EDGES = 0.7  # support above which a handful of marks adds nothing but time
_FRESH_MARKS = 0.6  # share that is still found, below which they are taken anew


class Follower:
    def __init__(self, camera: Camera, shape: Shape, gamma: float) -> None:
        self.aligner = Aligner(camera, shape, gamma)
        self.recall = Recall(self.aligner)
        self.looks: Looks | None = None
        self._usual, self._best = 0.0, 0.0  # support
        self._held, self._texture_age, self._probation = 0, 0, 0  # frames

    def follow(self, image: np.ndarray, expected: Guess, last: np.ndarray) -> Fit | None:
        """An object that was seen in the last frame, at the pose `last`."""
        best = None
        for fit in self._attempts(image, expected, last):
            if fit and merit(fit) > merit(best) + BETTER and verdict.is_held(fit, self._best):
                best = fit
            if best and best.evidence.support >= self._usual - _SLIP:
                break
        return best and self._reconsidered(image, best, expected)

    def start(self, image: np.ndarray, guess: Guess, is_trusted: bool = False) -> Fit | None:
        """From a rough pose that was given or predicted. One that is trusted is taken on little evidence."""
        near = self.aligner.near(image, guess)
        is_plain = near and near.evidence.support >= verdict.UNMISTAKABLE
        best = self._polished(image, near, guess) if is_plain else self._widened(image, near, guess)
        if best and merit(best) >= _PROMISING and verdict.is_there(best, guess.pose, self.recall.likeness(image, best)):
            return best
        is_close = near and near.sight.distance(guess.pose) < _AS_GIVEN * near.sight.radius
        return near if is_trusted and near and is_close and verdict.is_as_given(near) else None

    def search(self, image: np.ndarray) -> Fit | None:
        """Anywhere in the image. Each call tries other views and sizes."""
        self._best -= _FORGETTING
        rivals = [(self.aligner.near(image, guess), guess) for guess in self.recall.search(image)]
        fit, guess = max(rivals, key=lambda rival: merit(rival[0]), default=(None, None))
        if guess is None or fit is None or merit(fit) < _PROMISING:
            return None
        fit = None if verdict.is_alien(self.recall.likeness(image, fit)) else self._widened(image, fit, guess)
        if fit is None or fit.evidence.support < self._best - _POOR:  # it has been seen better than that
            return None
        likeness = self.recall.likeness(image, fit)
        if verdict.is_found(fit, guess.pose, likeness) and (likeness.marks is not None or not self.recall.is_printed):
            return fit
        return self._twin(image, fit) if self.recall.is_printed and verdict.is_sure(fit) else None

    def accept(self, image: np.ndarray, fit: Fit, is_fresh: bool) -> None:
        """Learn from the fit that was published. It is fresh if it does not go on from the last frame's."""
        aligner, old, evidence = self.aligner, None if is_fresh else self.looks, fit.evidence
        self._held = 0 if is_fresh else self._held + 1
        if is_fresh and self.looks:
            self._probation = _PROBATION if self.recall.nearest(fit.pose)[0] < _KNOWN_SIDE else _YOUNG
        self._usual += (evidence.support - self._usual) * (1 if is_fresh else _SETTLING)
        self._best = max(self._usual, self._best - _FORGETTING)
        if self._held < _YOUNG or self._held % 2:
            aligner.blur.learn(fit)
        self._texture_age += 1
        # No view may be of what covers it, nor of a wrong pose.
        is_clear = evidence.support >= self._best - (BETTER if self._held < self._probation else _POOR)
        is_new = is_clear and self._held % 2 and self.recall.is_new(fit.sight)
        has_faded = old and len(old.texture.points) >= 2 * FEWEST and not (fit.marks and fit.marks.share > _FRESH_MARKS)
        is_recent = self._texture_age < (
            min(self._held, _OLDEST_TEXTURE) if fit.marks or self._held < _YOUNG else _OLDEST_TEXTURE
        )
        if old and is_recent and not is_new and not has_faded:
            self.looks = Looks(fit.sight.contour, evidence.colours, old.texture)
            return
        sight = aligner.sight(fit.pose, fit.sight.velocity, fit.sight.contour) or fit.sight
        self.looks, self._texture_age = Looks(sight.contour, evidence.colours, Texture(image, aligner.shape, sight)), 0
        if is_new:
            self.recall.learn(image, sight, self.looks)

    def _attempts(self, image: np.ndarray, expected: Guess, last: np.ndarray) -> Iterator[Fit | None]:
        is_rich = expected.looks is not None and len(expected.looks.texture.points) >= 2 * FEWEST
        yield (first := self.aligner.near(image, expected, use_marks=is_rich or self._usual < _CLEAR_EDGES))
        if first and first.marks:
            yield self.aligner.near(image, expected, use_marks=False)
        yield from self.aligner.wide(image, expected)
        if first and first.sight.distance(last) > _AS_GIVEN * first.sight.radius:  # it may have stopped short
            yield from self.aligner.wide(image, replace(expected, pose=last, velocity=np.zeros(6)))

    def _reconsidered(self, image: np.ndarray, fit: Fit, expected: Guess) -> Fit:
        """A wrong pose that explains some of the edges would last, so now and then quite other ones are tried."""
        support = fit.evidence.support
        is_doubtful = support < self._best - _POOR or self._held < self._probation
        if is_doubtful and (self._held % _RECONSIDER == 1):
            mirrored = self._widened(image, None, replace(expected, pose=face_on.mirror(fit), looks=None))
            rival = max(mirrored, self.search(image), key=merit)
            if rival and verdict.is_sure(rival) and rival.evidence.support > support - _SLIP:
                is_other = rival.sight.distance(fit.pose) > _AS_GIVEN * fit.sight.radius
                if is_other and face_on.explains_more(rival, fit, _CLEARLY):
                    return rival
        if (pose := face_on.rival(fit, self._held)) is not None:
            tilted = self.aligner.near(image, replace(expected, pose=pose))
            tilted = tilted and self.aligner.near(image, replace(expected, pose=tilted.pose))
            if tilted and face_on.explains_more(tilted, fit, _SLIGHTLY) and verdict.is_held(tilted, self._best):
                return tilted
        return fit

    def _twin(self, image: np.ndarray, fit: Fit) -> Fit | None:
        """For a fit with the right edges and the wrong marks: the same edges, from a side that has the right ones."""
        poses = sorted((fit.pose @ turn for turn in self.aligner.shape.twins), key=lambda p: -self.recall.nearest(p)[0])
        for pose in poses[:_TWINS]:
            twin = self.aligner.near(image, Guess(pose, np.zeros(6), None))
            likeness = twin and self.recall.likeness(image, twin)
            if twin and likeness and likeness.marks and verdict.is_found(twin, pose, likeness):
                return twin
        return None

    def _widened(self, image: np.ndarray, fit: Fit | None, guess: Guess) -> Fit | None:
        """The best of a fit and a wide search, polished."""
        return self._polished(image, max([fit, *self.aligner.wide(image, guess)], key=merit), guess)

    def _polished(self, image: np.ndarray, fit: Fit | None, guess: Guess) -> Fit | None:
        """Fitted again while that helps, since a change of pose brings other edges into view."""
        for _ in range(_POLISHES):
            if fit is None or merit(fit) < _PROMISING:
                break
            before, fit = fit, self.aligner.near(image, replace(guess, pose=fit.pose))
            if merit(fit) < merit(before) + BETTER / 2:
                return fit if merit(fit) > merit(before) - BETTER else before
        return fit
