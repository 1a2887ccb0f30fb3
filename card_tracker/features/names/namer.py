"""Gives followed cards their names.

Cards are found and followed by *kind*, which is their shape, so fifty named bank cards cost one search. A kind goes by
the library index of its plain card, or else of its first named one. Names are put on the constraints last.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from card_tracker.features import overlap
from card_tracker.features.cards.finder import Candidate
from card_tracker.features.cards.memory import Memory
from card_tracker.features.cards.roster import ON_TOP, Roster
from card_tracker.features.names.arrivals import Arrivals
from card_tracker.features.names.gallery import Comparison, Gallery, turned
from card_tracker.features.names.inquiry import BURST, FAMILIAR, Inquiry
from card_tracker.features.names.seat import Seater, trust
from card_tracker.features.names.spotter import Spotter
from card_tracker.features.novelty import Box
from card_tracker.features.search import Look
from card_tracker.features.window import light_table
from card_tracker.geometry.camera import Camera, lens_of
from card_tracker.settings import Settings
from card_tracker.tables import Features, Tracks
from card_tracker.targets.card import Card

_MOST_LATER = 1  # routine comparisons in one frame, beyond those of new or changed cards
_MOST_MISSES = 2  # outlines that nearly passed as cards, and are tried as named ones, in one frame
_SPOT_RATES, _SPOT_SAVINGS = (0.15, 0.03), 3.0  # searches by print a frame, without and with a named card in view
_OFF = 0.03  # diagonals between an outline and where the print puts it, beyond which the print is believed


class Namer:
    def __init__(self, camera: Camera, cards: dict[int, Card], settings: Settings, keys: Iterator[int]) -> None:
        self._cards, self._keys, self._most = cards, keys, settings.max_tracks
        self._kind_of = _kinds(cards)
        # The estimator still holds a plain card to its count. Here that would keep named ones out.
        shared = {self._kind_of[index] for index, card in cards.items() if card.faces}
        self.kinds = {
            kind: replace(cards[kind], count=0, anchor=False) if kind in shared else cards[kind]
            for kind in sorted(set(self._kind_of.values()))
        }
        self._gallery = Gallery(cards, lens_of(camera), light_table(settings.gamma))
        self._spotter, self._seater = Spotter(camera, self._gallery), Seater(camera, self.kinds, settings.gamma)
        self._arrivals, self._credit = Arrivals(camera.width, camera.height), _SPOT_SAVINGS
        self._inquiries: dict[Memory, Inquiry] = {}
        self._names: dict[int, int] = {}  # the target that each key has stood for

    def by_kind(self, tracks: Tracks) -> Tracks:
        kinds = [self._kind_of.get(target, target) for target in tracks.target.tolist()]
        return replace(tracks, target=np.array(kinds, np.uint32))

    def looks(self, image: np.ndarray, tracked: list[Box], planned: list[Look]) -> list[Look]:
        """Where to search in this frame. What has just arrived goes before what the search had planned."""
        look = self._arrivals.look(image, tracked)
        self._credit = min(self._credit + _SPOT_RATES[bool(self._named())], _SPOT_SAVINGS)
        if not look or not self._is_any_missing():
            return planned
        self._credit += 1  # arrivals have a budget of their own
        return [look]

    def is_settled(self, outline: np.ndarray) -> bool:
        """Whether an outline lies on or around a named card, whose print has told where its edges are."""
        return any(_is_on(card.place, outline) for card in self._named())

    def update(
        self, image: np.ndarray, stamp: float, roster: Roster, looks: list[Look], misses: list[Candidate]
    ) -> list[Memory]:
        """Examine the cards that are due, and search for the others. Returns the cards that start afresh."""
        self._inquiries = {
            card: self._inquiries.get(card) or Inquiry(self._gallery, self._names.get(card.key))
            for card in roster.cards
        }
        self._seater.hold(roster.cards)
        fresh = [new for card in self._due() if (new := self._examine(image, stamp, roster, card))]
        if looks and self._is_any_missing():
            for outline in self._leads(image, looks, misses):
                if not self.is_settled(outline) and (match := Inquiry(self._gallery).identify(image, outline)):
                    fresh += self._admit(image, stamp, roster, match)
        self._names = {card.key: name for card in roster.cards if (name := self._claim(card)) is not None}
        return fresh

    def label(self, parts: list[Features]) -> list[Features]:
        """Rename the rows. Those go whose name is in doubt, and unknown cards of a kind that has no plain target."""
        targets = {}
        for card, inquiry in self._inquiries.items():
            if inquiry.portrait:
                targets[card.key] = inquiry.portrait.target
            elif inquiry.expected is None and not self._cards[card.target].faces:
                targets[card.key] = card.target
        labelled = []
        for part in parts:
            column = np.array([targets.get(key, -1) for key in part.key.tolist()], int)
            renamed = replace(part, target=column.astype(np.uint32))
            labelled.append(renamed if (column >= 0).all() else renamed.take(column >= 0))
        return labelled

    def _due(self) -> list[Memory]:
        urgent, later = [], []
        for card, inquiry in self._inquiries.items():
            if card.missed or card.view is None:
                continue
            if inquiry.watch(card.view, card.corners):
                urgent.append(card)
            elif inquiry.wait <= 0:
                later.append(card)
        return urgent + sorted(later, key=lambda card: self._inquiries[card].wait)[:_MOST_LATER]

    def _examine(self, image: np.ndarray, stamp: float, roster: Roster, card: Memory) -> Memory | None:
        """Returns what takes the card's place, if it must start afresh."""
        if card not in self._inquiries:  # it has just given way to another
            return None
        inquiry, size = self._inquiries[card], self._cards[card.target].size
        outline = np.roll(card.corners, -(size[0] < size[1]))
        match = inquiry.recheck(image, outline, card.printed) if inquiry.portrait else None
        if not inquiry.portrait:
            match = inquiry.identify(image, outline)
        if not match or not self._is_free(match.portrait.target, card):
            if inquiry.expected is None or inquiry.tries < BURST:
                return None
            inquiry.expected = None  # so it is another card than its key stood for
            new = self._seater.seat((next(self._keys), 0), card.target, stamp, card.corners, card)
            return self._swap(roster, [card], new, inquiry)
        target, upright = match.portrait.target, np.roll(outline, match.portrait.turns)
        is_off = match.verdict.is_match and overlap.corner_gap(match.corners, outline) > _OFF
        is_other = inquiry.expected not in (None, target) or (card.age <= BURST and self._lost(target))
        if is_off or is_other or upright[0] != card.corners[0] or self._kind_of[target] != card.target:
            return self._seat(
                image, stamp, roster, match if is_off else replace(match, corners=outline), [card], is_off
            )
        if not inquiry.portrait:
            inquiry.name(match.portrait)
            trust(card)
        return None

    def _leads(self, image: np.ndarray, looks: list[Look], misses: list[Candidate]) -> Iterator[np.ndarray]:
        for miss in misses[:_MOST_MISSES]:
            size = self._cards[miss.target].size
            yield np.roll(miss.corners, -(size[0] < size[1]))
        known = [
            card
            for card, inquiry in self._inquiries.items()
            if not card.missed and (inquiry.portrait or inquiry.likeness > FAMILIAR)
        ]
        is_answered = len(looks) == 1 and any(card.age <= BURST for card in known)
        if not is_answered and self._credit >= 1 and self._is_any_missing():
            self._credit -= 1
            yield from self._spotter.spot(image, looks, [card.place for card in known])

    def _admit(self, image: np.ndarray, stamp: float, roster: Roster, match: Comparison) -> list[Memory]:
        """Take in a card that its print has found, in place of whatever was followed there."""
        rivals = [card for card in roster.cards if not card.missed and _is_on(card.place, match.corners)]
        if not self._is_free(match.portrait.target, None) or len(roster.cards) - len(rivals) >= self._most:
            return []
        return [self._seat(image, stamp, roster, match, rivals, True)]

    def _seat(
        self, image: np.ndarray, stamp: float, roster: Roster, match: Comparison, olds: list[Memory], by_print: bool
    ) -> Memory:
        """Start a named card afresh. It goes on with the track that had its name, or else with one that had none."""
        target = match.portrait.target
        own = [card for card in olds if self._claim(card) == target] + self._lost(target)
        heirs = own + [card for card in olds if self._claim(card) is None]
        label = (heirs[0].key, heirs[0].lock + 1) if heirs else (next(self._keys), 0)
        corners = np.roll(match.corners, match.portrait.turns)
        new = self._seater.seat(label, self._kind_of[target], stamp, corners, olds[0] if olds else None)
        trust(new)
        if by_print:
            self._seater.teach(new, image)
        inquiry, size = Inquiry(self._gallery), self._cards[target].size
        inquiry.name(turned(match.portrait, int(size[0] < size[1])))
        return self._swap(roster, olds + own[:1], new, inquiry)

    def _swap(self, roster: Roster, olds: list[Memory], new: Memory, inquiry: Inquiry) -> Memory:
        roster.cards = [*(card for card in roster.cards if card not in olds), new]
        self._inquiries = {card: self._inquiries.get(card, inquiry) for card in roster.cards}
        return new

    def _claim(self, card: Memory) -> int | None:
        inquiry = self._inquiries[card]
        return inquiry.portrait.target if inquiry.portrait else inquiry.expected

    def _named(self) -> list[Memory]:
        return [card for card, inquiry in self._inquiries.items() if inquiry.portrait and not card.missed]

    def _lost(self, target: int) -> list[Memory]:
        """The unseen card that has this name, if there can be only one."""
        lost = [card for card in self._inquiries if card.missed and self._claim(card) == target]
        return lost if self._cards[target].count == 1 else []

    def _is_free(self, target: int, card: Memory | None) -> bool:
        others = sum(self._claim(other) == target for other in self._named() if other is not card)
        return not 0 < self._cards[target].count <= others

    def _is_any_missing(self) -> bool:
        seen = [self._claim(card) for card in self._named()]
        return any(card.faces and not 0 < card.count <= seen.count(index) for index, card in self._cards.items())


def _kinds(cards: dict[int, Card]) -> dict[int, int]:
    firsts: dict[object, int] = {}
    kinds = {}
    for index, card in sorted(cards.items(), key=lambda item: bool(item[1].faces)):
        first = firsts.setdefault((card.size, card.corner_radius, card.thickness), index)
        kinds[index] = first if card.faces else index
    return kinds


def _is_on(first: np.ndarray, second: np.ndarray) -> bool:
    return overlap.overlap(first, second) > ON_TOP
