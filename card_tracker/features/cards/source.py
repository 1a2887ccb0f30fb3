"""All the cards in view: follows the known ones, and decides what each new find is."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from card_tracker.features import overlap
from card_tracker.features.cards.alignment import Covers
from card_tracker.features.cards.finder import LEAST_SCORE, Candidate, Finder
from card_tracker.features.cards.follower import Follower
from card_tracker.features.cards.memory import Memory, expect
from card_tracker.features.cards.shape import Shape
from card_tracker.features.novelty import Box
from card_tracker.features.quads import find_quads
from card_tracker.features.search import Look, Search
from card_tracker.features.window import light_table
from card_tracker.geometry.camera import Camera, lens_of
from card_tracker.geometry.planar import is_convex
from card_tracker.settings import Settings
from card_tracker.tables import Features, Tracks
from card_tracker.targets.card import Card

_SAME = 0.02  # diagonals: two outlines whose corners are this near are one
_ON_TOP = 0.8  # of its area: one outline lies on another
_CLEARLY_BETTER = 4.0  # log odds
_REEXAMINED_AT = (3, 9, 24, 60)  # frames
_PATIENCE = 4  # frames for which a side may be unseen before the outline is looked for again
_WANDER = 5.0  # diagonals a second by which a lost card may stray from its prediction
_INSTANT = 1e-4  # seconds since a card that is found in this frame counts as seen
_FIRST_EFFORT = 4  # times the usual number of quadrilaterals to examine, in the first frame
_SMALLEST = 12  # pixels of diagonal that can be followed


class CardSource:
    """`cards` maps an index in the target library to its card."""

    def __init__(self, camera: Camera, cards: dict[int, Card], settings: Settings, keys: Iterator[int]) -> None:
        self._camera, self._lens, self._settings, self._keys = camera, lens_of(camera), settings, keys
        shapes = {index: Shape(card) for index, card in cards.items()}
        self._followers = {index: Follower(camera, shape, index, settings.gamma) for index, shape in shapes.items()}
        self._finders = {index: Finder(camera, shape, index) for index, shape in shapes.items()}
        self._search = Search(camera.width, camera.height, settings.search_interval)
        self._light = light_table(settings.gamma)
        self._known: list[Memory] = []

    def measure(self, image: np.ndarray, predicted: Tracks) -> list[Features]:
        """Follow, then search, then follow what the search found."""
        stamp = predicted.stamp
        parts = self._follow(image, self._known, predicted)
        self._review(self._known, stamp)
        seen = [card.place for card in self._known if not card.missed]
        looks = self._search.plan(image, self._boxes(seen), eager=len(seen) < max(len(self._known), 1))
        candidates = self._find(image, looks) + self._reexamine(image, [card for card in self._known if _is_due(card)])
        candidates.sort(key=lambda candidate: -candidate.score)
        if found := self._adopt(image, candidates, stamp, looks[0].retries if looks else 0):
            parts += self._follow(image, found, predicted)
            self._review(found, stamp)
            self._search.hurry(sum(not card.missed and not card.lock for card in found))
        labels = {(card.key, card.lock) for card in self._known}
        current = [[label in labels for label in zip(p.key.tolist(), p.lock.tolist(), strict=True)] for p in parts]
        return [part if all(kept) else part.take(np.array(kept)) for part, kept in zip(parts, current, strict=True)]

    def _follow(self, image: np.ndarray, cards: list[Memory], predicted: Tracks) -> list[Features]:
        groups = []
        for index, follower in self._followers.items():
            if group := [card for card in cards if card.target == index]:
                expected = expect(self._camera, follower.shape, group, predicted)
                distances = follower.shape.unit * np.sqrt((expected.eye * expected.eye).sum(1))
                for card, corners, distance in zip(group, expected.corners, distances.tolist(), strict=True):
                    card.place, card.distance = corners, distance
                rows = np.flatnonzero(is_convex(expected.corners) & self._in_view(expected.corners))
                if len(rows) == len(group):
                    groups.append((follower, group, expected))
                elif len(rows):
                    groups.append((follower, [group[row] for row in rows], expected.take(rows)))
        hidden = self._hidden()
        return [
            follower.follow(image, predicted.stamp, group, expected, _covers(group, hidden))
            for follower, group, expected in groups
        ]

    def _in_view(self, corners: np.ndarray) -> np.ndarray:
        half = complex(self._camera.width, self._camera.height) / 2
        aside, size = (
            self._lens.pixels(corners.mean(1)) - half,
            np.abs(corners[:, 0] - corners[:, 2]) * self._lens.focal,
        )
        outside = np.maximum(np.abs(aside.real) - half.real, np.abs(aside.imag) - half.imag)
        return (outside < size / 4) & (size > _SMALLEST) & (size < 6 * abs(half))

    def _hidden(self) -> list[tuple[Memory, np.ndarray]]:
        """Each card that a nearer one covers, with that one's corners."""
        pairs = [(self._known[a], self._known[b]) for a, b in overlap.touching([card.place for card in self._known])]
        ordered = [(back, front) if front.distance < back.distance else (front, back) for back, front in pairs]
        return [
            (back, front.place)
            for back, front in ordered
            if front.age and not front.missed and overlap.overlap(back.place, front.place)
        ]

    def _review(self, cards: list[Memory], stamp: float) -> None:
        """Drop what has been unseen too long, and the later of two that follow the same thing. Ask for looks."""
        gone = set()
        for card in cards:
            if card.stamp == stamp:
                card.missed, card.place = 0, card.corners
                if card.face is not None and abs(card.face.smear) < 0.5 * card.examined_smear - 1:
                    card.examined_smear = abs(card.face.smear)  # a blurred outline may have been the wrong one
                    self._search.hint(self._boxes([card.place])[0])
                elif card.doubts >= _PATIENCE and _is_power_of_two(card.doubts):
                    self._search.hint(self._boxes([card.place])[0])
                continue
            card.missed += 1
            unconfirmed = card.age < self._settings.confirm_frames and not card.lock
            if unconfirmed or stamp - card.stamp > self._settings.coast_time:
                gone.add(card)
            if card.missed < 4 and np.isfinite(card.place).all():
                self._search.hint(self._boxes([card.place])[0])
        seen = [card for card in self._known if not card.missed]
        for later, earlier in overlap.touching([card.place for card in seen]):
            if overlap.corner_gap(seen[later].place, seen[earlier].place) < 2 * _SAME:
                gone.add(seen[later])
        self._known = [card for card in self._known if card not in gone]

    def _find(self, image: np.ndarray, looks: list[Look]) -> list[Candidate]:
        """What the looks show, other than what lies on a card that is being followed."""
        candidates, effort = [], _FIRST_EFFORT if len(looks) > 1 else 1
        for look in looks:
            quads, merit = find_quads(look.picture(image), look.scale, complex(look.left, look.top), self._lens)
            for card in self._known:
                if len(quads) and not card.missed:
                    fresh = ~overlap.contains(card.place, quads, _SAME / 2)
                    if card.doubts >= _PATIENCE:
                        fresh |= np.abs(quads[:, 0] - quads[:, 2]) > 0.7 * abs(card.place[0] - card.place[2])
                    quads, merit = quads[fresh], merit[fresh]
            for finder in self._finders.values() if len(quads) else []:
                candidates += finder.find(image, self._light, quads, merit, look.scale, effort)
        return candidates

    def _reexamine(self, image: np.ndarray, cards: list[Memory]) -> list[Candidate]:
        """Judge followed cards afresh. Returns the other outlines that this turns up, such as one further out."""
        others = []
        for target in {card.target for card in cards}:
            own = [card for card in cards if card.target == target]
            quads = np.array([card.place for card in own])
            found = self._finders[target].find(image, self._light, quads, np.ones(len(own)), 1, 1 + len(own) // 8)
            for card in own:
                same = [each for each in found if overlap.corner_gap(each.corners, card.place) < _SAME]
                score = max((each.score for each in same), default=LEAST_SCORE - _CLEARLY_BETTER)
                card.score, found = (card.score + score) / 2, [each for each in found if each not in same]
            others += found
        return others

    def _adopt(self, image: np.ndarray, candidates: list[Candidate], stamp: float, retries: int) -> list[Memory]:
        """Make each find a new card, or the card that was lost there, unless it clashes with a better one."""
        found: list[Memory] = []
        doubted: list[np.ndarray] = []
        challenged: set[Memory] = set()
        for candidate in candidates:
            corners = candidate.corners
            rivals = [c for c in self._known if not c.missed and overlap.overlap(c.place, corners) > _ON_TOP]
            if any(overlap.corner_gap(corners, card.place) < _SAME for card in rivals):
                continue
            if candidate.score >= LEAST_SCORE:
                self._reexamine(image, [card for card in rivals if card.age > 1 and card not in challenged])
                challenged.update(rivals)
            if not all(_supersedes(candidate, card) for card in rivals):
                continue
            if candidate.score < LEAST_SCORE:
                doubted += [corners] * all(overlap.overlap(corners, other) < _ON_TOP for other in doubted)
                continue
            lost = [card for card in self._known if card.missed]
            near = [c for c in rivals or lost if c.target == candidate.target and _may_be(c, corners, stamp)]
            heir = min(near, key=lambda card: overlap.centre_gap(card.place, corners), default=None)
            others = [card for card in self._known if card not in rivals and card is not heir]
            if self._has_room(candidate.target, others):
                found.append(self._remember(candidate, heir, stamp))
                self._known = [*others, found[-1]]
        for box in self._boxes(doubted[::-1]):
            self._search.hint(box, retries - 1)
        return [card for card in found if card in self._known]

    def _has_room(self, target: int, others: list[Memory]) -> bool:
        count = self._followers[target].shape.card.count or np.inf
        return (
            len(others) < self._settings.max_tracks and sum(c.target == target and not c.missed for c in others) < count
        )

    def _remember(self, candidate: Candidate, heir: Memory | None, stamp: float) -> Memory:
        corners, half = candidate.corners, self._followers[candidate.target].shape.half
        if heir is not None and not candidate.striped:
            corners = overlap.turned_like(corners, heir.place, square=half.real == half.imag)
        key, lock = (next(self._keys), 0) if heir is None else (heir.key, heir.lock + bool(heir.age))
        card = Memory(
            key, lock, candidate.target, stamp - _INSTANT, corners, corners, candidate.sharpness, candidate.score
        )
        card.drift = candidate.smear / card.exposure**0.5
        return card

    def _boxes(self, quads: list[np.ndarray]) -> list[Box]:
        if not quads:
            return []
        pixels = self._lens.pixels(np.array(quads))
        rows = zip(pixels.real.tolist(), pixels.imag.tolist(), strict=True)
        return [(min(xs), min(ys), max(xs), max(ys)) for xs, ys in rows]


def _covers(cards: list[Memory], hidden: list[tuple[Memory, np.ndarray]]) -> Covers:
    return [(cards.index(card), corners) for card, corners in hidden if card in cards]


def _is_power_of_two(count: int) -> bool:
    return not count & (count - 1)


def _is_due(card: Memory) -> bool:
    """An outline that one background hid may show against the next, so young cards are judged again and again."""
    return not card.missed and card.age in _REEXAMINED_AT


def _may_be(card: Memory, corners: np.ndarray, stamp: float) -> bool:
    return overlap.centre_gap(card.place, corners) < 1 + _WANDER * (stamp - card.stamp)


def _supersedes(candidate: Candidate, card: Memory) -> bool:
    """A card beats a frame printed on it, and breaks a tie with its stripe's edge. Otherwise the better find wins."""
    outer, inner = candidate.corners, card.place
    margin = _CLEARLY_BETTER / 2 * bool(card.age)
    if overlap.parallel(outer, inner) and overlap.area(outer) > overlap.area(inner):
        margin = -_CLEARLY_BETTER if overlap.sides_apart(outer, inner, _SAME / 2) > 2 else 0.0
    return candidate.score > max(LEAST_SCORE, card.score + margin)
