"""All the cards in view: follows the known ones, and decides what each new find is."""

from __future__ import annotations

from collections.abc import Iterator

import cv2
import numpy as np

from card_tracker.features.cards.finder import LEAST_SCORE, Candidate, Finder
from card_tracker.features.cards.alignment import Covers
from card_tracker.features.cards.follower import Follower
from card_tracker.features.cards.memory import Expectation, Memory, expect
from card_tracker.features.cards.shape import Shape
from card_tracker.features.quads import find_quads
from card_tracker.features.search import Box, Look, Search
from card_tracker.features.window import light_table
from card_tracker.geometry.camera import Camera, lens_of
from card_tracker.geometry.planar import is_convex
from card_tracker.settings import Settings
from card_tracker.tables import Features, Tracks
from card_tracker.targets.card import Card

_SAME = 0.02  # of the diagonal: two outlines whose corners are this near are one
_WITHIN = 0.8  # of its area: one outline lies on another


class CardSource:
    """`cards` maps an index in the target library to its card."""

    def __init__(self, camera: Camera, cards: dict[int, Card], settings: Settings, keys: Iterator[int]) -> None:
        self._camera, self._lens, self._settings, self._keys = camera, lens_of(camera), settings, keys
        shapes = {index: Shape(card) for index, card in cards.items()}
        self._followers = {index: Follower(camera, shape, index, settings.gamma) for index, shape in shapes.items()}
        self._finders = [Finder(camera, shape, index) for index, shape in shapes.items()]
        self._search = Search(camera.width, camera.height, settings.search_interval)
        self._light = light_table(settings.gamma)
        self._known: list[Memory] = []

    def measure(self, image: np.ndarray, predicted: Tracks) -> list[Features]:
        stamp = predicted.stamp
        parts = self._follow(image, self._known, predicted)
        self._forget(stamp)
        seen = [card for card in self._known if card.stamp == stamp]
        looks = self._search.plan(image, self._boxes([card.corners for card in seen]))
        if looks:
            found = self._adopt(self._find(image, looks), stamp)
            parts += self._follow(image, found, predicted)
            self._forget(stamp)
            if any(card.stamp == stamp for card in found):
                self._search.hurry()
        keys = {(card.key, card.lock) for card in self._known}
        for index, part in enumerate(parts):
            kept = [label in keys for label in zip(part.key.tolist(), part.lock.tolist(), strict=True)]
            parts[index] = part if all(kept) else part.take(np.array(kept))
        return parts

    def _follow(self, image: np.ndarray, cards: list[Memory], predicted: Tracks) -> list[Features]:
        groups: list[tuple[Follower, list[Memory], Expectation]] = []
        for index, follower in self._followers.items():
            if group := [card for card in cards if card.target == index]:
                expected = expect(self._camera, follower.shape, group, predicted)
                rows = np.flatnonzero(is_convex(expected.corners) & self._in_view(expected.corners))
                for card, corners, eye in zip(group, expected.corners, expected.eye.tolist(), strict=True):
                    card.place, card.distance = corners, follower.shape.unit * sum(part * part for part in eye) ** 0.5
                if len(rows) == len(group):
                    groups.append((follower, group, expected))
                elif len(rows):
                    groups.append((follower, [group[row] for row in rows], expected.take(rows)))
        covers = [self._covers(group) for _, group, _ in groups]
        return [
            follower.follow(image, predicted.stamp, group, expected, hidden)
            for (follower, group, expected), hidden in zip(groups, covers, strict=True)
        ]

    def _in_view(self, corners: np.ndarray) -> np.ndarray:
        centre = self._lens.pixels(corners.mean(1))
        size, (width, height) = (
            np.abs(corners[:, 0] - corners[:, 2]) * self._lens.focal,
            (self._camera.width, self._camera.height),
        )
        inside = (np.abs(centre.real - width / 2) < width / 2 + size / 4) & (
            np.abs(centre.imag - height / 2) < height / 2 + size / 4
        )
        return inside & (size > 12) & (size < 3 * max(width, height))

    def _covers(self, cards: list[Memory]) -> Covers:
        """Which of the cards have a nearer one over them."""
        others = [card for card in self._known if card.missed == 0 and card.age]
        if len(self._known) < 2 or not others:
            return []
        return [
            (row, others[other].place)
            for row, other in _touching(cards, others)
            if others[other].distance < cards[row].distance and _overlap(cards[row].place, others[other].place) > 0
        ]

    def _forget(self, stamp: float) -> None:
        """Drop what has been unseen too long, and the lesser of two that follow the same thing."""
        kept = []
        for card in self._known:
            if card.stamp == stamp:
                card.missed, card.place = 0, card.corners
                kept.append(card)
            elif card.age >= self._settings.confirm_frames and stamp - card.stamp <= self._settings.coast_time:
                card.missed += 1
                kept.append(card)
            if card.stamp != stamp and card.missed < 4:
                self._search.hint(self._boxes([card.place])[0], 1 + card.missed % 2)
        seen = [card for card in kept if card.stamp == stamp]
        for first, second in _touching(seen, seen) if len(seen) > 1 else []:
            if first > second and seen[first] in kept and _apart(seen[first].place, seen[second].place) < 2 * _SAME:
                kept.remove(seen[first])
        self._known = kept

    def _find(self, image: np.ndarray, looks: list[Look]) -> list[Candidate]:
        """Cards that the looks show, best first, other than what lies on a card that is being followed."""
        candidates = []
        for look in looks:
            quads, merit = find_quads(look.picture(image), look.scale, complex(look.left, look.top), self._lens)
            fresh = np.ones(len(quads), bool)
            for card in self._known:
                if not card.missed:
                    fresh &= ~_contains(card.place, quads)
            if fresh.any():
                for finder in self._finders:
                    candidates += finder.find(
                        image, self._light, quads[fresh], merit[fresh], look.scale, 4 if len(looks) > 1 else 1
                    )
        return sorted(candidates, key=lambda candidate: -candidate.score)

    def _adopt(self, candidates: list[Candidate], stamp: float) -> list[Memory]:
        """Make each find a new card, or the card that was lost there, unless it clashes with a better one."""
        found: list[Memory] = []
        for candidate in candidates:
            rivals = [card for card in self._known if not card.missed and _clash(card.place, candidate.corners)]
            if any(not _supersedes(candidate, card) for card in rivals):
                continue
            if candidate.score < LEAST_SCORE:
                self._search.hint(self._boxes([candidate.corners])[0])
                continue
            lost = [card for card in self._known if card.missed and card.target == candidate.target]
            heir = min(rivals or lost, key=lambda card: _distance(card.place, candidate.corners), default=None)
            if heir is not None and (_distance(heir.place, candidate.corners) > 1 or heir.target != candidate.target):
                heir = None
            others = [card for card in self._known if card not in rivals and card is not heir]
            count = self._followers[candidate.target].shape.card.count or np.inf
            if (
                len(others) >= self._settings.max_tracks
                or sum(c.target == candidate.target and not c.missed for c in others) >= count
            ):
                continue
            corners = candidate.corners
            if heir is not None and not candidate.striped:
                corners = _turned_like(corners, heir.place, self._followers[candidate.target].shape)
            key, lock = (next(self._keys), 0) if heir is None else (heir.key, heir.lock + 1)
            card = Memory(
                key, lock, candidate.target, stamp - 1e-4, corners, corners, candidate.sharpness, candidate.score
            )
            card.drift = candidate.smear / card.exposure**0.5
            self._known = [*others, card]
            found.append(card)
        return [card for card in found if card in self._known]

    def _boxes(self, quads: list[np.ndarray]) -> list[Box]:
        if not quads:
            return []
        pixels = self._lens.pixels(np.array(quads))
        return [
            (min(xs), min(ys), max(xs), max(ys))
            for xs, ys in zip(pixels.real.tolist(), pixels.imag.tolist(), strict=True)
        ]


def _touching(cards: list[Memory], others: list[Memory]) -> list[list[int]]:
    """Pairs of rows whose bounding circles meet."""
    quads = np.array([card.place for card in cards + others])
    centres = quads.mean(1)
    radii, count = np.abs(quads - centres[:, None]).max(1), len(cards)
    return np.argwhere(np.abs(centres[:count, None] - centres[count:]) < radii[:count, None] + radii[count:]).tolist()


def _pairs(quad: np.ndarray) -> np.ndarray:
    return (quad * 1000).astype(np.complex64).view(np.float32).reshape(4, 2)


def _area(quad: np.ndarray) -> float:
    return cv2.contourArea(_pairs(quad))


def _overlap(first: np.ndarray, second: np.ndarray) -> float:
    return cv2.intersectConvexConvex(_pairs(first), _pairs(second))[0]


def _clash(first: np.ndarray, second: np.ndarray) -> bool:
    return _overlap(first, second) > _WITHIN * min(_area(first), _area(second))


def _contains(quad: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Which of the quadrilaterals (n, 4) lie inside one, or on its outline."""
    runs = quad[[1, 2, 3, 0]] - quad
    depth = ((runs / np.abs(runs)).conj() * (others[..., None] - quad)).imag
    return depth.min((1, 2)) > -_SAME / 2 * abs(quad[0] - quad[2])


def _apart(first: np.ndarray, second: np.ndarray) -> float:
    """The largest distance between matching corners, as a share of the diagonal."""
    return float(np.abs(first - second[:, None]).min(1).max() / abs(first[0] - first[2]))


def _distance(first: np.ndarray, second: np.ndarray) -> float:
    return float(abs(first.mean() - second.mean()) / abs(second[0] - second[2]))


def _supersedes(candidate: Candidate, card: Memory) -> bool:
    """A card beats a panel printed on it, which is smaller and parallel. Otherwise only a much better find wins."""
    if _apart(candidate.corners, card.place) < _SAME:
        return False
    outer, inner = candidate.corners, card.place
    turn = ((outer[1] - outer[0] + outer[2] - outer[3]) / (inner[1] - inner[0] + inner[2] - inner[3])) ** 4
    parallel = abs(np.angle(turn)) < 4 * np.radians(5)
    if parallel and _area(outer) > _area(inner):
        return candidate.score > max(LEAST_SCORE, card.score - 4)
    return candidate.score > card.score + 4


def _turned_like(corners: np.ndarray, before: np.ndarray, shape: Shape) -> np.ndarray:
    """Of the ways up that the card's symmetry allows, the one nearest to how it was."""
    ways = [np.roll(corners, turn) for turn in range(0, 4, 1 if shape.half.real == shape.half.imag else 2)]
    return min(ways, key=lambda way: float(np.abs(way - way.mean() - before + before.mean()).sum()))
