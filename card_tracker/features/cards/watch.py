"""Keeps an eye on outlines that nearly passed as cards.

A small or tilted card scores near the line, and passes it as its tilt and its background change. To examine one
outline where it was last seen costs a fraction of a search.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from card_tracker.features import overlap
from card_tracker.features.cards.finder import Candidate

_MOST_WATCHED, _MOST_DUE = 12, 3  # outlines in all, and in one frame
_SAME = 0.1  # diagonals between the corners of two sightings of one thing
_FRESH = 3.0  # pixels that an outline moves before it may score otherwise, and that an examination still reaches
_SOONEST, _LATEST = 2, 8  # frames between visits
_STILL = 0.5  # pixels a frame, below which a visit shows little that is new
_PATIENCE = 2  # visits in a row that find the outline still, or not at all
_MOST_VISITS = 16  # after which it is left to the search; with a moving camera, the whole room moves


@dataclass(eq=False)
class _Suspect:
    target: int
    corners: np.ndarray
    seen: int  # the frame of the last sighting
    due: int
    drift: np.ndarray | complex = 0j  # rays a frame
    visits: int = 0
    vain: int = 0  # visits since it was last seen to move

    def place(self, frame: int) -> np.ndarray:
        return self.corners + self.drift * (frame - self.seen)


class Watch:
    def __init__(self, focal: float) -> None:
        self._focal, self._frame = focal, 0
        self._suspects: list[_Suspect] = []

    def due(self) -> dict[int, np.ndarray]:
        """Begin a frame. Returns, by target, the outlines (n, 4) to examine in it."""
        self._frame += 1
        if not self._suspects:
            return {}
        self._suspects = [each for each in self._suspects if each.vain < _PATIENCE and each.visits < _MOST_VISITS]
        due = sorted((each for each in self._suspects if each.due <= self._frame), key=lambda each: each.due)
        places: dict[int, list[np.ndarray]] = {}
        for each in due[:_MOST_DUE]:
            each.due, each.visits, each.vain = self._frame + _SOONEST, each.visits + 1, each.vain + 1
            places.setdefault(each.target, []).append(each.place(self._frame))
        return {target: np.array(quads) for target, quads in places.items()}

    def note(self, misses: list[Candidate]) -> None:
        """Take in this frame's near misses, the best first."""
        for miss in misses:
            same = (
                each for each in self._suspects if overlap.corner_gap(miss.corners, each.place(self._frame)) < _SAME
            )
            if known := next(same, None):
                self._follow(known, miss.corners)
            elif len(self._suspects) < _MOST_WATCHED:
                self._suspects.append(_Suspect(miss.target, miss.corners, self._frame, self._frame + _SOONEST))

    def _follow(self, suspect: _Suspect, corners: np.ndarray) -> None:
        if suspect.seen == self._frame:
            return
        corners = overlap.turned_like(corners, suspect.corners, square=True)
        suspect.drift = (corners - suspect.corners) / (self._frame - suspect.seen)
        speed = float(np.abs(suspect.drift).max()) * self._focal
        suspect.corners, suspect.seen, suspect.vain = corners, self._frame, suspect.vain * (speed < _STILL)
        suspect.due = self._frame + max(round(_FRESH / max(speed, _FRESH / _LATEST)), _SOONEST)
