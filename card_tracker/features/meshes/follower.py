"""One mesh from frame to frame: where to look for it, whether it was seen, and what to remember."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from card_tracker.features.meshes import candidates
from card_tracker.features.meshes.alignment import Aligner, Guess
from card_tracker.features.meshes.fit import Fit
from card_tracker.features.meshes.looks import Looks
from card_tracker.features.meshes.recall import Recall
from card_tracker.features.meshes.texture import FEWEST, Texture
from card_tracker.geometry.camera import Camera
from card_tracker.targets.shape import Shape

# Shares of the samples that the image must bear out.
_HELD, _HELD_WITH_MARKS = 0.4, 0.12  # to go on from the last frame
_TOLD, _FOUND = 0.25, 0.7  # to start from a pose that was given, and from one that a search proposed
_MARKS_WORTH = 0.3  # what it adds if all the marks are found too
_SLIP = 0.1  # a fall from the usual that is worth a wider look
_BETTER = 0.05  # by which another fit must beat the one that was expected
_SETTLING = 0.25  # of one frame, in the usual
_POLISHES = 3  # further fits from a start, each from the last
_OLDEST_TEXTURE = 10  # frames


class Follower:
    def __init__(self, camera: Camera, shape: Shape, gamma: float) -> None:
        self.aligner, self.recall = Aligner(camera, shape, gamma), Recall(camera, shape)
        self.looks: Looks | None = None
        self._usual, self._held, self._texture_age = 0.0, 0, 0

    def follow(self, image: np.ndarray, expected: Guess, last: np.ndarray) -> Fit | None:
        """From the prediction, or else from the last pose, for an object that was seen in the last frame."""
        best = self.aligner.near(image, expected)
        for fit in self._second_thoughts(image, expected, last) if merit(best) < self._usual - _SLIP else ():
            if merit(fit) > merit(best) + _BETTER:
                best = fit
            if merit(best) >= self._usual - _SLIP:
                break
        return best if best and best.support >= (_HELD_WITH_MARKS if best.marks else _HELD) else None

    def _second_thoughts(self, image: np.ndarray, expected: Guess, last: np.ndarray) -> Iterator[Fit | None]:
        yield from self.aligner.wide(image, expected)
        yield from self.aligner.wide(image, Guess(last, np.zeros(6), expected.looks))

    def start(self, image: np.ndarray, guess: Guess, is_told: bool) -> Fit | None:
        """From a rough pose that was given, or that a search proposed."""
        fits = [self.aligner.near(image, guess)] if is_told else []
        if not fits or merit(fits[0]) < _FOUND + _SLIP:
            fits += self.aligner.wide(image, guess)
        best = max(fits, key=merit, default=None)
        needed = _TOLD if is_told else _FOUND
        if is_told and fits[0] and merit(best) < 0.6:
            best = fits[0]
        for _ in range(_POLISHES):
            if not best or merit(best) < needed / 2:
                return None
            before, best = best, self.aligner.near(image, Guess(best.pose, guess.velocity, guess.looks))
            if merit(best) < merit(before) + _BETTER / 2:
                best = max(before, best, key=merit)
                break
        return best if merit(best) >= needed else None

    def accept(self, image: np.ndarray, fit: Fit, is_fresh: bool) -> None:
        """Learn from the fit that was published. It is fresh if it does not go on from the last frame's."""
        aligner, old = self.aligner, None if is_fresh else self.looks
        self._held = 0 if is_fresh else self._held + 1
        self._usual += (merit(fit) - self._usual) * (1 if is_fresh else _SETTLING)
        aligner.blur.learn(fit)
        colours = candidates.side_colours(image, fit.sight, fit.offsets - fit.misses, aligner.tap(fit.sight))
        colours[:, ~fit.borne] = old.colours_at(fit.sight)[:, ~fit.borne] if old else math.nan
        self._texture_age += 1
        has_faded = old and len(old.texture.points) >= 2 * FEWEST and not (fit.marks and fit.marks.share > 0.6)
        if old and not has_faded and self._texture_age < min(self._held, _OLDEST_TEXTURE):
            self.looks = Looks(fit.sight.contour, colours, old.texture)
            return
        sight = aligner.sight(fit.pose, fit.sight.velocity, fit.sight.contour) or fit.sight
        self.looks, self._texture_age = Looks(sight.contour, colours, Texture(image, aligner.shape, sight)), 0
        if self._held and merit(fit) >= max(_TOLD, self._usual - _BETTER):
            self.recall.learn(image, sight, self.looks)


def merit(fit: Fit | None) -> float:
    """How well the image bears out a fit."""
    if fit is None:
        return 0.0
    return fit.support + (_MARKS_WORTH * fit.marks.share if fit.marks else 0.0)
