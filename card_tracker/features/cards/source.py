"""The measure stage for cards: follows the known ones, and searches for more."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from card_tracker.features import overlap
from card_tracker.features.cards.alignment import Covers
from card_tracker.features.cards.finder import LEAST_SCORE, Candidate, Finder
from card_tracker.features.cards.follower import Follower
from card_tracker.features.cards.hints import take_hints
from card_tracker.features.cards.memory import Expectation, Memory, expect
from card_tracker.features.cards.mismatch import ShapeCheck
from card_tracker.features.cards.roster import SAME, Roster, is_suspect
from card_tracker.features.cards.shape import Shape
from card_tracker.features.cards.watch import Watch
from card_tracker.features.names.namer import Namer
from card_tracker.features.novelty import Box
from card_tracker.features.quads import find_quads
from card_tracker.features.search import Look, Search
from card_tracker.features.window import light_table
from card_tracker.geometry.camera import Camera, lens_of
from card_tracker.geometry.planar import NEXT, is_convex
from card_tracker.settings import Settings
from card_tracker.tables import Features, Tracks
from card_tracker.targets.card import Card

_PATIENCE = 4  # frames for which a side may be unseen before the outline is looked for again
_LOST_LOOKS = 3  # frames in which a card that was just lost is looked for where it should be
_YOUNG, _MOST_YOUNG = 4, 6  # new cards cost most in their first frames, so with many of them the search waits
_NEAR_MISS = 4.0  # log odds short of passing, down to which a find gets another look while a card is wanted
_CLOSE_MISS, _PER_DOUBLING = 2.0, 1.5  # and is watched, alone and with each doubling of the cards around it
_FIRST_EFFORT = 4  # times the usual number of quadrilaterals to examine, in the first frame
_SHARP = 5.0  # texels of motion blur, below which a suspect outline is worth a search
_SPACING = 5  # such searches are a card's age over this apart
_RUNAWAY = 0.7  # diagonals of spread, beyond which a prediction says nothing
_SMALLEST = 12  # pixels of diagonal that can be followed


class CardSource:
    """`cards` maps an index in the target library to its card."""

    def __init__(self, camera: Camera, cards: dict[int, Card], settings: Settings, keys: Iterator[int]) -> None:
        self._camera, self._lens = camera, lens_of(camera)
        self._namer = Namer(camera, cards, settings, keys) if any(card.faces for card in cards.values()) else None
        shapes = {index: Shape(card) for index, card in (self._namer.kinds if self._namer else cards).items()}
        self._followers = {index: Follower(camera, shape, settings.gamma) for index, shape in shapes.items()}
        self._finders = {index: Finder(camera, shape, index) for index, shape in shapes.items()}
        self._search = Search(camera.width, camera.height, settings.search_interval)
        self._light = light_table(settings.gamma)
        self._roster, self._watch = Roster(shapes, settings, keys), Watch(self._lens.focal)
        self._shape_check = ShapeCheck(camera, shapes)

    def measure(self, image: np.ndarray, predicted: Tracks) -> list[Features]:
        """Follow, then search, then follow what the search found. Last, tell the named cards."""
        stamp, roster, namer = predicted.stamp, self._roster, self._namer
        predicted = namer.by_kind(predicted) if namer else predicted
        for place in take_hints(roster.cards, self._followers, predicted):
            if self._in_view(place[None])[0]:
                self._search.hint(self._boxes([place])[0])
        followed = roster.cards
        parts = self._follow(image, followed, predicted)
        self._ask_for_looks(followed)
        self._shape_check.add(followed)
        looks, eager = self._plan(image)
        found, misses = self._discover(image, stamp, looks, eager)
        if found:
            parts += self._follow(image, found, predicted)
            self._search.hurry(sum(not card.missed and not card.lock for card in found))
        if namer and (named := namer.update(image, stamp, roster, looks, misses)):
            parts += self._follow(image, named, predicted)
        labels = {(card.key, card.lock) for card in roster.cards}  # some were dropped or replaced once measured
        parts = [part.keep(labels) for part in parts]
        return namer.label(parts) if namer else parts

    def _plan(self, image: np.ndarray) -> tuple[list[Look], bool]:
        """This frame's looks, and whether a card is wanted because one is missing or there is none."""
        cards = self._roster.cards
        seen = self._boxes([card.place for card in cards if not card.missed])
        eager = len(seen) < max(len(cards), 1)
        busy = sum(card.age <= _YOUNG for card in cards) > _MOST_YOUNG
        looks = [] if busy else self._search.plan(image, seen, eager)
        return self._namer.looks(image, seen, looks) if self._namer else looks, eager

    def _discover(
        self, image: np.ndarray, stamp: float, looks: list[Look], eager: bool
    ) -> tuple[list[Memory], list[Candidate]]:
        """The cards that the looks and the watch turn up, and the near misses."""

        def examine(target: int, quads: np.ndarray) -> list[Candidate]:
            return self._finders[target].find(image, self._light, quads, np.ones(len(quads)), 1, 1 + len(quads) // 8)

        watched = [each for target, quads in self._watch.due().items() for each in examine(target, quads)]
        found, misses = self._roster.adopt(self._admissible(self._find(image, looks) + watched), stamp, examine)
        if misses:
            least = LEAST_SCORE - _CLOSE_MISS - _PER_DOUBLING * np.log2(max(len(self._roster.cards), 1))
            self._watch.note([miss for miss in misses if miss.score > least])
            misses = [miss for miss in misses if miss.score > LEAST_SCORE - _NEAR_MISS]
            for miss in misses[::-1] if looks and eager else []:
                self._search.hint(self._boxes([miss.corners])[0], looks[0].retries - 1)
        return found, misses

    def _follow(self, image: np.ndarray, cards: list[Memory], predicted: Tracks) -> list[Features]:
        groups, astray = [], []
        for index, follower in self._followers.items():
            if group := [card for card in cards if card.target == index]:
                expected = expect(self._camera, follower.shape, group, predicted)
                if runaways := self._runaways(group, expected):
                    astray += runaways
                    for card in runaways:
                        card.lock += 1  # which parts it from its track
                    expected = expect(self._camera, follower.shape, group, predicted)
                distances = follower.shape.unit * np.sqrt((expected.eye * expected.eye).sum(1))
                for card, corners, distance in zip(group, expected.corners, distances.tolist(), strict=True):
                    card.place, card.distance = corners, distance
                usable = is_convex(expected.corners)
                if any(card.missed for card in group):
                    usable &= self._in_view(expected.corners)
                rows = np.flatnonzero(usable)
                if len(rows) == len(group):
                    groups.append((follower, group, expected))
                elif len(rows):
                    groups.append((follower, [group[row] for row in rows], expected.take(rows)))
        hidden = self._hidden()
        parts = [
            follower.follow(image, predicted.stamp, group, expected, _covers(group, hidden))
            for follower, group, expected in groups
        ]
        self._roster.review(cards, predicted.stamp)
        for card in astray:
            card.lock -= bool(card.missed)
        return parts

    def _runaways(self, cards: list[Memory], expected: Expectation) -> list[Memory]:
        """Lost cards whose prediction says less than the place where they were last seen. A jerk seldom lasts."""
        return [
            card
            for card, spread, tracked in zip(cards, expected.spread.tolist(), expected.tracked.tolist(), strict=True)
            if card.missed and tracked and spread > _RUNAWAY * abs(card.corners[0] - card.corners[2]) * self._lens.focal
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
        cards = self._roster.cards
        pairs = [(cards[a], cards[b]) for a, b in overlap.touching([card.place for card in cards])]
        ordered = [(back, front) if front.distance < back.distance else (front, back) for back, front in pairs]
        return [
            (back, front.place)
            for back, front in ordered
            if front.age and not front.missed and overlap.overlap(back.place, front.place)
        ]

    def _ask_for_looks(self, cards: list[Memory]) -> None:
        """Where a card was just lost, where a side stays unseen, and where an outline is suspect."""
        for card in cards:
            doubtful = card.doubts >= _PATIENCE and card.doubts.bit_count() == 1  # ever more rarely
            if is_suspect(card) and card.smear < _SHARP and card.age >= card.search_due:
                doubtful, card.search_due = True, card.age + max(card.age // _SPACING, 2)
            wanted = card.missed <= _LOST_LOOKS if card.missed else doubtful
            if wanted and np.isfinite(card.place).all():
                self._search.hint(self._boxes([card.place])[0])

    def _find(self, image: np.ndarray, looks: list[Look]) -> list[Candidate]:
        """What the looks show, other than what lies on a card that is being followed."""
        candidates, effort = [], _FIRST_EFFORT if len(looks) > 1 else 1
        for look in looks:
            quads, merit = find_quads(look.picture(image), look.scale, complex(look.left, look.top), self._lens)
            for card in self._roster.cards:
                if len(quads) and not card.missed:
                    fresh = ~overlap.contains(card.place, quads, SAME / 2)
                    if card.doubts >= _PATIENCE or is_suspect(card):
                        fresh |= np.abs(quads[:, 0] - quads[:, 2]) > 0.7 * abs(card.place[0] - card.place[2])
                    quads, merit = quads[fresh], merit[fresh]
            for finder in self._finders.values() if len(quads) else []:
                candidates += finder.find(image, self._light, quads, merit, look.scale, effort)
        return candidates

    def _admissible(self, candidates: list[Candidate]) -> list[Candidate]:
        if self._namer:
            candidates = [candidate for candidate in candidates if not self._namer.is_settled(candidate.corners)]
        return [candidate for candidate in candidates if self._shows_all_sides(candidate.corners)]

    def _shows_all_sides(self, corners: np.ndarray) -> bool:
        """A side that is out of view is only a guess, and the print would be learned on it."""
        following = corners[NEXT]
        pixels = self._lens.pixels(np.concatenate([3 * corners + following, corners + 3 * following]) / 4)
        across, down = pixels.real, pixels.imag
        return bool(
            min(across.min(), down.min(), self._camera.width - 1 - across.max(), self._camera.height - 1 - down.max())
            > 0
        )

    def _boxes(self, quads: list[np.ndarray]) -> list[Box]:
        if not quads:
            return []
        pixels = self._lens.pixels(np.array(quads))
        rows = zip(pixels.real.tolist(), pixels.imag.tolist(), strict=True)
        return [(min(xs), min(ys), max(xs), max(ys)) for xs, ys in rows]


def _covers(cards: list[Memory], hidden: list[tuple[Memory, np.ndarray]]) -> Covers:
    return [(cards.index(card), corners) for card, corners in hidden if card in cards]
