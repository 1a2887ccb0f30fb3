"""Tells a beacon's flash from lamps and glints, which were there before it as well."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass

import numpy as np

_ALIKE = 0.6  # share of a spot's merit that an earlier one needs to be the same light
_FAR = 0.06  # rays; a spot that is this far from any earlier one is surely new
_DRIFT_SLACK = 0.15  # share of a light's last move by which its next may differ
_KEPT = 256  # frames


@dataclass(frozen=True, eq=False)
class _Frame:
    stamp: float
    rays: np.ndarray
    merit: np.ndarray
    drift: np.ndarray  # how far each had moved from the nearest earlier spot


class Flashes:
    """Remembers the spots of the last frames."""

    def __init__(self) -> None:
        self._frames: deque[_Frame] = deque(maxlen=_KEPT)

    def novelty(self, stamp: float, rays: np.ndarray, merit: np.ndarray, step: float) -> np.ndarray:
        """For each spot, from 0 if it was there `step` seconds ago, to 1. In the first frames all are 0."""
        earlier = next((frame for frame in reversed(self._frames) if frame.stamp < stamp - 0.9 * step), None)
        novelty, drift = np.full(len(rays), float(earlier is not None)), np.zeros(len(rays), complex)
        if earlier is not None and len(earlier.rays) and len(rays):
            moves = np.where(earlier.merit > _ALIKE * merit[:, None], rays[:, None] - earlier.rays, 1.0)
            onward = np.abs(moves - earlier.drift) + _DRIFT_SLACK * np.abs(earlier.drift)
            novelty = np.minimum(np.minimum(np.abs(moves), onward).min(1) / _FAR, 1) ** 2
            drift = moves[np.arange(len(rays)), np.abs(moves).argmin(1)]
        self._frames.append(_Frame(stamp, rays, merit, drift))
        return novelty
