"""Which sighting is which member. The answer is the largest set of them that one pose explains.

A code says which member it is, but may be a spare print, or stuck in the wrong place. A plain card may be any of the
members of its size, either way up, or none of them.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from card_tracker.features.bundles.sightings import Sightings
from card_tracker.geometry import planar, se3
from card_tracker.geometry.constraints import fit_pose, point_constraints
from card_tracker.geometry.lens import rays_of
from card_tracker.targets.bundle import Bundle

_FITS = 0.1  # of its diagonal: how far from its place a member may be seen. Less is taken for the ruler's error
_NEAR = 0.5  # the same, for a plain card to be worth a fit
_SWING = 0.1  # radians by which a pose from a few members may err, which moves the others further
_MOST_SEEDS = 8  # of one search
_CONDITIONING = 1000.0  # a nominal focal length, since the fit's damping expects pixels


class Layout:
    """A *seat* is one member, one way up. `kinds` are the indices of the members in the `Library`."""

    def __init__(self, bundle: Bundle, kinds: list[int]) -> None:
        members = bundle.members
        self.member = np.repeat(np.arange(len(members)), [len(member.placings) for member in members])
        self.first = np.searchsorted(self.member, np.arange(len(members)))  # each member's seat as it was given
        self.placing = np.concatenate([member.placings for member in members])
        self.kind = np.array(kinds, np.uint32)[self.member]
        self.plain = np.array([member.is_plain for member in members])[self.member]
        self.diagonal = np.array([member.diagonal for member in members])[self.member]


@dataclass(frozen=True, eq=False)
class Seating:
    pose: np.ndarray  # camera_from_bundle
    taken: list[int]  # indices into `Options`
    gap: float = 0.0  # the worst member's, in its diagonals


class Options:
    """Every pair of a free sighting and a seat of its kind, in one frame."""

    def __init__(self, layout: Layout, sightings: Sightings, free: np.ndarray) -> None:
        self.row, self.seat = np.nonzero((sightings.features.target[:, None] == layout.kind) & free[:, None])
        self.member, self.plain = layout.member[self.seat], layout.plain[self.seat]
        self._layout, self._sightings, self._rays = layout, sightings, sightings.rays[self.row]
        self._points = se3.transform(layout.placing[self.seat], sightings.points[self.row])
        self._scale = sightings.depth[self.row] / layout.diagonal[self.seat]

    def implied(self, option: int, mirrored: bool = False) -> np.ndarray:
        """The bundle's pose, by one option alone."""
        own = self._sightings.pose[self.row[option]]
        return (planar.mirror(own) if mirrored else own) @ se3.invert(self._layout.placing[self.seat[option]])

    def grow(self, seating: Seating, trusted: np.ndarray) -> Seating:
        """Add all that fits, the `trusted` options first, and then the nearest."""
        refused = np.zeros(len(self.row), bool)
        while batch := self._likely(seating, trusted, refused):
            while (larger := self._fit(seating.pose, seating.taken + batch)).gap > _FITS and len(batch) > 1:
                batch = batch[: len(batch) // 2]
            if larger.gap <= _FITS:
                seating = larger
            else:
                refused[batch] = True
        return seating

    def search(self, turn: int) -> Seating | None:
        """The best that grows from one option. When there are many, `turn` says which are tried."""
        seeds = np.flatnonzero(~self.plain) if not self.plain.all() else np.arange(len(self.row))
        found, trusted = list[Seating](), np.zeros(len(self.row), bool)
        for seed in np.roll(seeds, -turn * _MOST_SEEDS)[:_MOST_SEEDS].tolist():
            if any(seed in seating.taken for seating in found):
                continue
            is_flat = not self._sightings.features.point[self.row[seed], :, 2].any()
            found += [
                self.grow(Seating(self.implied(seed, way), [seed]), trusted) for way in (False, True)[: 1 + is_flat]
            ]
        proven = [each for each in found if len(each.taken) > 1 or not self.plain[each.taken[0]]]
        return min(proven, key=self._rank, default=None)

    def _rank(self, seating: Seating) -> tuple[int, int, float]:
        """In a symmetric layout, the cards' stripes decide: the detector gives each card stripe up."""
        turned = self.seat[seating.taken] != self._layout.first[self.member[seating.taken]]
        return -len(seating.taken), int(turned.sum()), seating.gap

    def _likely(self, seating: Seating, trusted: np.ndarray, refused: np.ndarray) -> list[int]:
        """Options that share no sighting and no member, with each other or with those that are taken."""
        rows, members = set(self.row[seating.taken].tolist()), set(self.member[seating.taken].tolist())
        if len(rows) == len(self.row):
            return []
        gaps, reach = self._gaps(seating.pose, slice(None)), np.full(len(self.row), _NEAR)
        if seating.taken:
            centres = self._points.mean(1)
            lever = np.linalg.norm(centres[:, None] - centres[seating.taken], axis=2).min(1)
            reach += _SWING * lever / self._layout.diagonal[self.seat]
        batch, possible = [], ~refused & (trusted | ~self.plain | (gaps < reach))
        for option in np.lexsort((gaps, ~trusted)).tolist():
            if possible[option] and self.row[option] not in rows and self.member[option] not in members:
                batch.append(option)
                rows.add(self.row[option])
                members.add(self.member[option])
        return batch

    def _fit(self, pose: np.ndarray, taken: list[int]) -> Seating:
        """About the middle of the points, since the origin may be far from them."""
        points = self._points[taken].reshape(1, -1, 3)
        middle = se3.make_pose(np.eye(3), points[0].mean(0))
        point, line = point_constraints(points - middle[:3, 3], self._rays[taken].reshape(1, -1), _CONDITIONING)
        pose = fit_pose((pose @ middle)[None], point, line)[0][0] @ se3.invert(middle)
        return Seating(pose, taken, float(np.nan_to_num(self._gaps(pose, taken).max(), nan=np.inf)))

    def _gaps(self, pose: np.ndarray, options: list[int] | slice) -> np.ndarray:
        expected = rays_of(se3.transform(pose, self._points[options]))
        return np.abs(expected - self._rays[options]).max(1) * self._scale[options]
