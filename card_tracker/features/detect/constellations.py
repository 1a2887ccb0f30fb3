"""The detector of LED constellations: all the bright spots, and which of them each layout explains."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from card_tracker.features import overlap
from card_tracker.features.lights.identify import Layout, likely_trios
from card_tracker.features.lights.rigs import MOST_STRAYS, SAME_SPOT, TEMPER, Identified, expected
from card_tracker.features.lights.spots import find_spots
from card_tracker.features.parts import CERTAIN, CONFIRMED, Candidate, Coverage, Frame, Search
from card_tracker.geometry.camera import Camera, lens_of

_PROVEN = math.log(1000)  # evidence that strays reach in about one image of a thousand
_EFFORT = 50e3  # of one search, in the card detector's pixels


class ConstellationDetector:
    """`counts` say how many of each there can be, or are 0 for any number."""

    def __init__(self, camera: Camera, layouts: Mapping[int, Layout], counts: Mapping[int, int]) -> None:
        self.coverage = Coverage(tile=None, cost=_EFFORT / (camera.width * camera.height), recall=0.5)
        self._camera, self._lens, self._counts = camera, lens_of(camera), counts
        self._layouts = dict(sorted(layouts.items(), key=lambda item: -len(item[1].points)))
        self._most_spots = min(sum(len(layout.points) for layout in layouts.values()), 3 * MOST_STRAYS) + MOST_STRAYS

    def detect(self, frame: Frame, search: Search) -> list[Candidate]:
        known = [each for each in frame.instances if each.target in self._layouts and each.is_confirmed]
        held = [each for each in known if not each.is_slipping]
        spots = find_spots(frame.image, self._most_spots + sum(len(each.model.match.led) for each in held))
        rays, free = self._lens.rays(spots.pixel), np.ones(len(spots), bool)
        for each in held:
            free &= self._lens.focal * np.abs(rays[:, None] - each.model.match.ray).min(1) > SAME_SPOT
        visits, found = search.regions[0].visits if search.regions else 0, []
        for target, layout in self._layouts.items():
            lost = [each for each in known if each.target == target and each.is_slipping]
            for _ in range((self._counts[target] or len(spots)) - sum(each.target == target for each in held)):
                rows = np.flatnonzero(free)[: self._most_spots]
                trios = likely_trios(own := spots.take(rows), np.random.default_rng(visits) if visits % 2 else None)
                near = expected(self._camera, frame, lost.pop(0), layout)[1] if lost else None
                if not (match := layout.identify(own, rays[rows], trios, near is not None or visits < 3, near)):
                    break
                odds = min(CONFIRMED + TEMPER * (match.evidence - _PROVEN), CERTAIN)
                found.append(Candidate(target, overlap.around(match.ray), odds, Identified(match, own, rays[rows])))
                if odds < CONFIRMED:
                    break
                free[rows[match.spot]] = False
        return found
