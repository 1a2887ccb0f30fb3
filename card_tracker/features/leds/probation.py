"""A match that chance might explain is kept on probation, until it moves as only a rigid rig would."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from card_tracker.features.leds.identify import Match

_PROVEN = math.log(1000)  # evidence that strays reach in about one image of a thousand
_LEAST_NOISE = 0.06  # pixels
_CLEAR_CHANGE = 6.0  # times the noise
_CLEAR_MOVE = 8.0  # pixels
_OWN_MOTION = math.log(300)  # evidence in that its spots, and not the others, belong to one moving thing


class Probation:
    """For one layout. `focal` is in pixels."""

    def __init__(self, focal: float) -> None:
        self._focal = focal
        self._earlier: tuple[Match, np.ndarray] | None = None  # and the rays of the other spots

    def proven(self, match: Match, rays: np.ndarray) -> Match | None:
        """The match, if this frame and those before it leave no doubt. `rays` are those of all spots."""
        now = match, np.delete(rays, match.spot)
        if match.evidence <= _PROVEN and self._earlier and self._continues(self._earlier[0], match):
            gain = self._reshaping(self._earlier[0], match) + self._own_motion(self._earlier, now)
            if not gain:
                return None
            match = replace(match, evidence=max(match.evidence, self._earlier[0].evidence) + gain)
        self._earlier = None if match.evidence > _PROVEN else (match, now[1])
        return match if match.evidence > _PROVEN else None

    def _continues(self, earlier: Match, match: Match) -> bool:
        is_same = np.array_equal(earlier.led, match.led)
        return is_same and self._focal * np.abs(match.ray - earlier.ray).max() < match.size

    def _reshaping(self, earlier: Match, match: Match) -> float:
        """The evidence in that it still fits, after more than a shift, a turn and a change of size."""
        before, after = earlier.ray - earlier.ray.mean(), match.ray - match.ray.mean()
        change = self._focal * np.abs(after - before * (before.conj() @ after) / (before.conj() @ before)).max()
        noise = max(match.scatter, earlier.scatter, _LEAST_NOISE)
        return 2 * math.log(change / noise / 3) if _CLEAR_CHANGE * noise < change < match.size / 10 else 0.0

    def _own_motion(self, earlier: tuple[Match, np.ndarray], now: tuple[Match, np.ndarray]) -> float:
        """All of its spots have moved, so it is not the camera that has if most of the others have stayed."""
        moved = self._focal * np.abs(now[0].ray - earlier[0].ray).min()
        if moved < _CLEAR_MOVE or not len(earlier[1]) or not len(now[1]):
            return 0.0
        others = self._focal * np.abs(now[1][:, None] - earlier[1]).min(1)
        return _OWN_MOTION if np.mean(others < moved / 4) >= 0.5 else 0.0
