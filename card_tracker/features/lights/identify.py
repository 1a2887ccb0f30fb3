"""Which spot is which LED, from one image and the layout alone.

Three spots are tried as every three LEDs. Each such pose says where the other LEDs would be, and the few that find
spots there are fitted. A match counts by how rarely lights strewn at random would fit as well.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from card_tracker.features.lights.patches import Spots
from card_tracker.features.lights.sightings import LEAST_NOISE
from card_tracker.features.parts import CERTAIN
from card_tracker.geometry import three_points
from card_tracker.geometry.constraints import fit_pose, point_constraints
from card_tracker.geometry.planar import cross, homogeneous
from card_tracker.targets.leds import LEAST_POINTS, Lights

_CLEAR_LEAD = 3.0  # evidence by which a match must beat another numbering of the same spots
_BATCHES = (360, 720, 1440, 2880, 2880)  # trios of spots times trios of LEDs that are tried at once, in turn
_FITTED = 4  # poses of a batch
_FLATTEST = 0.06  # a triangle's height over its longest side, below which it gives no useful pose
_CATCH = (1.5, 0.04)  # pixels, plus a share of the rig's size, by which a pose from three spots may miss another
_WORST_FIT = (0.4, 0.008)  # the same, for the root mean square that a fitted pose may leave
_CLEAN_FIT = 0.15  # pixels, below which no stray can have been taken for an LED
_RARE = 0.02
_LEVERAGE = 3.0  # a fit to all spots leaves this many times less squared error than a pose from three
_SHAPE_SLACK = 0.3  # share of their spread by which the spots of one rig differ in shape


@dataclass(frozen=True, eq=False)
class Match:
    """A rig in one image."""

    pose: np.ndarray
    led: np.ndarray  # (k,) those that were seen
    spot: np.ndarray  # (k,) and their spots
    ray: np.ndarray  # (k,)
    flaw: np.ndarray  # (k,) squared pixels by which a spot's odd shape may have moved it
    scatter: float  # pixels, on each axis, that the fit leaves in flawless spots
    size: float  # pixels across
    evidence: float = 0.0  # minus the logarithm of the number of such matches that chance would give

    @property
    def fits(self) -> bool:
        return self.scatter < _WORST_FIT[0] + _WORST_FIT[1] * self.size


class Layout:
    """A rig's points, and what the search needs of them. `focal` is in pixels."""

    def __init__(self, target: Lights, focal: float) -> None:
        self.points, self.focal = target.places, focal
        trios = np.array(list(itertools.permutations(range(len(self.points)), 3)))
        spans, sides = three_points.spans(self.points[trios]), three_points.squared_sides(self.points[trios])
        height = np.linalg.norm(spans[:, 2], axis=1) / sides.max(0)
        usable = height >= min(_FLATTEST, height.max())
        self._trios, self._sides, spans = trios[usable], np.ascontiguousarray(sides[:, usable]), spans[usable]
        self._others = np.array([[i for i in range(len(self.points)) if i not in t] for t in self._trios.tolist()])
        self._sums = np.ones((*self._others.shape, 4))  # each other LED, as a sum of its trio's spans
        self._sums[..., :3] = (self.points[self._others] - spans[:, 3:]) @ np.linalg.inv(spans[:, :3])

    def identify(
        self,
        spots: Spots,
        rays: np.ndarray,
        trios: Iterator[np.ndarray],
        is_thorough: bool,
        expected: np.ndarray | None,
    ) -> Match | None:
        """The best match, if it is clear which LED is which. `expected` are the LEDs' rays, if roughly known."""
        matches: list[Match] = []
        for size in _BATCHES[: None if is_thorough else 2]:
            batch = np.array(list(itertools.islice(trios, max(size // len(self._trios), 1))))
            if not len(batch):
                break
            matches += [self._weighed(match, spots, rays, expected) for match in self._try(batch, spots, rays)]
            matches.sort(key=lambda match: -match.evidence)
            if matches and matches[0].evidence > CERTAIN + _CLEAR_LEAD:
                break
        if not matches:
            return None
        best = matches[0]
        if best.scatter > _CLEAN_FIT and (better := self.without_stray(best, spots, rays)) is not best:
            best = replace(better, evidence=max(best.evidence, self._weighed(better, spots, rays, expected).evidence))
        numbers = dict(zip(best.spot.tolist(), best.led.tolist(), strict=True))
        for other in matches[1:]:
            pairs = zip(other.spot.tolist(), other.led.tolist(), strict=True)
            if other.evidence > best.evidence - _CLEAR_LEAD and any(numbers.get(s, led) != led for s, led in pairs):
                return None
        return best

    def fit(self, poses: np.ndarray, spot: np.ndarray, spots: Spots, rays: np.ndarray, steps: int = 3) -> list[Match]:
        """Refine poses (h, 4, 4), given each LED's spot (h, n), which is -1 if it has none."""
        seen, flaw = spot >= 0, _flaws(spots, spot)
        point, line = point_constraints(self.points[None].repeat(len(spot), 0), rays[spot], self.focal)
        weight = np.repeat(seen / np.sqrt(1 + flaw / _WORST_FIT[0] ** 2 * 16), 2, axis=1)
        poses, residuals = fit_pose(poses, point, line * weight[..., None], steps=steps)
        scatter = np.sqrt((residuals * residuals).sum(1) / np.maximum(2 * seen.sum(1) - 6, 1))
        matches = []
        for row, led in enumerate(map(np.flatnonzero, seen)):
            ray = rays[spot[row, led]]
            size = self.focal * np.abs(ray[:, None] - ray).max()
            matches.append(Match(poses[row], led, spot[row, led], ray, flaw[row, led], float(scatter[row]), size))
        return matches

    def _try(self, trios: np.ndarray, spots: Spots, rays: np.ndarray) -> list[Match]:
        """The matches that fit, among those that have one of these trios of spots."""
        bearings = homogeneous(rays[trios])
        bearings /= np.sqrt((bearings * bearings).sum(2, keepdims=True))
        trio, triangle, placed = three_points.place_triangles(self._sides, bearings)
        nearest, gaps = three_points.nearest_rays(placed, self._sums[triangle], rays, trios[trio])
        size = np.abs(rays[trios] - rays[trios[:, [1, 2, 0]]]).max(1)
        misses = gaps / (_CATCH[0] / self.focal + _CATCH[1] * size)[trio, None]
        scores = ((1 - np.log(np.minimum(misses, 1) + 0.02)) * (misses < 1)).sum(1)
        best = np.argsort(-scores)[:_FITTED]
        best = best[scores[best] > scores.max(initial=0) / 2]
        if not len(best):
            return []
        spot, rows = np.empty((len(best), len(self.points)), int), np.arange(len(best))[:, None]
        spot[rows, self._trios[triangle[best]]] = trios[trio[best]]
        nearest, miss = nearest[best], misses[best]
        beaten = ((nearest[..., None] == nearest[:, None]) & (miss[..., None] > miss[:, None])).any(2)
        spot[rows, self._others[triangle[best]]] = np.where((miss < 1) & ~beaten, nearest, -1)
        poses = three_points.pose_between(placed[best], self.points[self._trios[triangle[best]]])
        return [match for match in self.fit(poses, spot, spots, rays) if match.fits]

    def without_stray(self, match: Match, spots: Spots, rays: np.ndarray) -> Match:
        """A stray beside an LED, seen or hidden, fits nearly as well. So try each LED on another spot, and on none."""
        spot = np.full((2, len(match.led), len(self.points)), -1)
        spot[..., match.led] = match.spot
        gaps = self.focal * np.abs(match.ray[:, None] - rays)
        gaps[:, match.spot] = np.inf
        spot[0, np.arange(len(gaps)), match.led] = gaps.argmin(1)
        spot[1, np.arange(len(gaps)), match.led] = -1
        is_near = gaps.min(1) < _CATCH[0] + 3 * _CATCH[1] * match.size
        spot = spot[np.array([is_near, np.full(len(gaps), len(gaps) > LEAST_POINTS)])]
        if not len(spot):
            return match

        def luck(other: Match) -> float:  # the chance that mere noise would let this one fit so much better
            return len(spot) * (max(other.scatter, LEAST_NOISE) / match.scatter) ** (2 * len(other.led) - 6)

        best = min(self.fit(np.tile(match.pose, (len(spot), 1, 1)), spot, spots, rays, steps=6), key=luck)
        return best if luck(best) < _RARE else match

    def _weighed(self, match: Match, spots: Spots, rays: np.ndarray, expected: np.ndarray | None) -> Match:
        """With its evidence. Only lights that are about as bright as its own could have been taken for them."""
        count, spare, merit = len(match.led), len(match.led) - 3, spots.merit
        rivals = rays[merit >= merit[match.spot].min() * 0.8]
        near = max(int(np.count_nonzero(self.focal * np.abs(rivals - match.ray.mean()) < match.size)), count)
        tries = math.comb(len(rivals), 3) * 2 * math.perm(len(self.points), count) / math.comb(count, 3)
        breadth = np.abs(cross(*(match.ray[:, None] - match.ray.mean(), match.ray - match.ray.mean()))).max()
        area = 8 * breadth * self.focal**2 + match.size  # over which a wrong pose would strew the other LEDs
        error = _LEVERAGE * 2 * spare * max(match.scatter, LEAST_NOISE) ** 2
        looseness = np.sort(1 + match.flaw / _WORST_FIT[0] ** 2 * 16)[3:].prod()
        chance = math.comb(near - 3, spare) * (math.pi * error / area) ** spare / math.factorial(spare) * looseness
        if expected is not None:  # a wrong pose would hardly have its place, size and roll as well
            offset = self.focal * np.abs(match.ray - expected[match.led]).max() / match.size
            chance *= min(2 * offset + 0.1, 1) ** 4
        return replace(match, evidence=-math.log(tries * chance))


def likely_trios(spots: Spots, rng: np.random.Generator | None = None) -> Iterator[np.ndarray]:
    """Trios of spots, first those that look like LEDs, look alike and lie together. `rng` shuffles them a little."""
    if len(spots) < LEAST_POINTS:
        return
    trios, members = _trios(len(spots))
    looks = np.log([spots.merit + 1e-3, spots.spread, spots.peak])
    corners = spots.pixel[trios]
    sides = corners - corners[[1, 2, 0]]
    longest = np.abs(sides).max(0)
    height = np.abs(cross(sides[0], sides[1])) / longest**2
    costs = np.ptp(looks[:, trios], axis=1).sum(0) - looks[0] @ members + np.log(longest / np.minimum(height, 0.3))
    if rng is not None:
        costs += rng.gumbel(size=len(costs))
    for _ in range(len(costs)):
        best = costs.argmin()
        yield trios[:, best]
        costs += 0.4 * members[trios[:, best]].sum(0) ** 2 / 2  # if it fails, one of its spots is a stray
        costs[best] = np.inf


@cache
def _trios(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Every three (3, t) of so many things, and whether each thing is in each (count, t)."""
    trios = np.array(list(itertools.combinations(range(count), 3))).T
    return trios, (trios[:, None] == np.arange(count)[:, None]).sum(0).astype(float)


def _flaws(spots: Spots, spot: np.ndarray) -> np.ndarray:
    """A spot that has merged with another, or is half hidden, is stretched otherwise than the rest of its rig."""
    stretch, seen = spots.stretch[spot], spot >= 0
    differences = np.abs(stretch[..., None] - stretch[:, None])
    typical = np.where(seen, (differences * seen[:, None]).sum(2), np.inf).argmin(1)
    rows = np.arange(len(spot))
    return np.maximum(differences[rows, typical] - _SHAPE_SLACK * spots.spread[spot[rows, typical], None], 0)
