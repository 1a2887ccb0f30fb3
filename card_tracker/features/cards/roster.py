"""Which cards there are. Decides whether a find is a new card, a lost one, a better outline for one, or nothing."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from card_tracker.features import overlap
from card_tracker.features.cards.finder import LEAST_SCORE, Candidate
from card_tracker.features.cards.memory import Memory
from card_tracker.features.cards.shape import Shape
from card_tracker.geometry import planar
from card_tracker.settings import Settings

SAME = 0.02  # diagonals: two outlines whose corners are this near are one
ON_TOP = 0.8  # of its area: one outline lies on another
_CLEAR = 4.0  # log odds
_PROBATION = (2, 4, 9, 24, 60)  # ages at which a card that was never clearly one is judged again
_REEXAMINED_AT = (4, 12, 40)  # and any other: an edge that one background hid may show against the next
_GROUP, _TURNS = 4, 8  # cards judged in one frame, and frames over which the groups are spread
_ESTABLISHED = 4  # frames after which an outline gives way only to one that also wins a second time
_APPEAL = 2  # frames until that second time
_BLURRED = 4.0  # texels of motion blur, from which the stripe's edge can pass for the card's
_SHARPER = 0.7  # of the blur in which a card was judged, for a frame to be worth a new hearing
_WHOLE = 0.85  # quality of a card whose outline is all seen
_MOVING = 1.0  # pixels a frame; most things that only look like cards stand still
_WANDER = 5.0  # diagonals a second by which a lost card may stray from its prediction
_STAYED = 0.1  # diagonals between a lost card's last corners and a find's
INSTANT = 1e-4  # seconds since a card that is found in this frame counts as seen

Examine = Callable[[int, np.ndarray], list[Candidate]]  # a target and outlines (n, 4) to what this frame shows there


class Roster:
    def __init__(self, shapes: dict[int, Shape], settings: Settings, keys: Iterator[int]) -> None:
        self.cards: list[Memory] = []
        self._shapes, self._settings, self._keys = shapes, settings, keys
        self._appeals: dict[Memory, tuple[int, np.ndarray]] = {}  # a challenger's age due, and corners in card units

    def review(self, followed: list[Memory], stamp: float) -> None:
        """Drop what has been unseen too long, and the later of two that follow the same thing."""
        gone = set()
        for card in followed:
            if card.stamp == stamp:
                card.missed, card.place = 0, card.corners
                continue
            card.missed += 1
            unconfirmed = card.age < self._settings.confirm_frames and not card.lock
            if unconfirmed or stamp - card.stamp > self._settings.coast_time:
                gone.add(card)
        seen = [card for card in self.cards if not card.missed]
        for later, earlier in overlap.touching([card.place for card in seen]):
            if overlap.corner_gap(seen[later].place, seen[earlier].place) < 2 * SAME:
                gone.add(seen[later])
        self.cards = [card for card in self.cards if card not in gone]

    def adopt(
        self, candidates: list[Candidate], stamp: float, examine: Examine
    ) -> tuple[list[Memory], list[Candidate]]:
        """Take in one frame's finds. Returns the cards that start afresh, and the near misses."""
        judged = [card for row, card in enumerate(self.cards) if not card.missed and self._is_due(card, row)]
        if not candidates and not judged:
            return [], []
        found: list[Memory] = []
        doubted: list[Candidate] = []
        for candidate in sorted(candidates + self._reexamine(judged, examine), key=lambda each: -each.score):
            corners, seen = candidate.corners, [card for card in self.cards if not card.missed]
            near = overlap.near(corners, [card.place for card in seen])
            rivals = [seen[row] for row in near if overlap.overlap(seen[row].place, corners) > ON_TOP]
            if candidate.score < LEAST_SCORE - _CLEAR / 2 * self._was_just_there(corners):
                if not rivals and not overlap.near(corners, [each.corners for each in doubted]):
                    doubted.append(candidate)
            elif self._wins(candidate, rivals, judged, examine) and (card := self._admit(candidate, rivals, stamp)):
                found.append(card)
        self.cards = [card for card in self.cards if not _is_refuted(card)]
        self._appeals = {card: due for card, due in self._appeals.items() if card in self.cards and due[0] > card.age}
        return [card for card in found if card in self.cards], doubted

    def _was_just_there(self, corners: np.ndarray) -> bool:
        """A card that is now lost was last seen with much this outline, so less evidence will do."""
        return any(card.missed and overlap.corner_gap(corners, card.corners) < _STAYED for card in self.cards)

    def _is_due(self, card: Memory, row: int) -> bool:
        """Cards that were found together take turns, in groups."""
        clear = card.best_score > LEAST_SCORE + _CLEAR
        due = card.age - row // _GROUP % _TURNS in _REEXAMINED_AT if clear else card.age in _PROBATION
        return due or _is_sharper(card) or (card in self._appeals and self._appeals[card][0] == card.age)

    def _reexamine(self, cards: list[Memory], examine: Examine) -> list[Candidate]:
        """Judge followed cards afresh. Returns what else this turns up: an outline further out, or the other way up."""
        others = []
        for target in sorted({card.target for card in cards}):
            own = [card for card in cards if card.target == target]
            appeals = [quad for card in own if (quad := self._challenger(card)) is not None]
            found = examine(target, np.array([card.place for card in own] + appeals))
            for card in own:
                same = [each for each in found if overlap.corner_gap(each.corners, card.place) < SAME]
                score = max([LEAST_SCORE - _CLEAR, *(each.score for each in same)])
                card.best_score = max(card.best_score, score)
                if _is_sharper(card):  # after some vain hearings, no frame is sharp enough for another
                    card.judged_smear = card.smear if score > LEAST_SCORE else card.judged_smear - 1
                card.score = max((card.score + score) / 2, card.best_score - 1.5 * _CLEAR)  # it may be in a poor light
                found = [each for each in found if each not in same or _renews(each, card)]
            others += found
        return others

    def _challenger(self, card: Memory) -> np.ndarray | None:
        """Where the outline that beat this card's would be now, if it moves with the card and its time has come."""
        due, corners = self._appeals.get(card, (-1, None))
        if corners is None or due != card.age:
            return None
        return planar.warp(self._shapes[card.target].homography(card.place), corners)

    def _wins(self, candidate: Candidate, rivals: list[Memory], judged: list[Memory], examine: Examine) -> bool:
        if any(overlap.corner_gap(candidate.corners, card.place) < SAME for card in rivals):
            return all(_renews(candidate, card) for card in rivals)
        unjudged = [card for card in rivals if card.age > 1 and card not in judged]
        if not all(_supersedes(candidate, card, _CLEAR * (card in unjudged)) for card in rivals):
            return False
        self._reexamine(unjudged, examine)
        judged += unjudged
        if not all(_supersedes(candidate, card, 0.0) for card in rivals):
            return False
        for card in rivals:
            expected = self._challenger(card)
            is_clearer = card.judged_smear > _BLURRED and card.smear < card.judged_smear
            is_outclassed = is_suspect(card) and candidate.score > card.best_score + _CLEAR / 2
            established = card.age >= _ESTABLISHED and not is_clearer and not is_outclassed
            if established and (expected is None or overlap.corner_gap(candidate.corners, expected) > SAME):
                on_card = planar.warp(
                    np.linalg.inv(self._shapes[card.target].homography(card.place)), candidate.corners
                )
                self._appeals.setdefault(card, (card.age + _APPEAL, on_card))
                return False
        return True

    def _admit(self, candidate: Candidate, rivals: list[Memory], stamp: float) -> Memory | None:
        """Put a find in its rivals' place, as the one of them or the lost card that it is nearest to, if any."""
        corners, shape = candidate.corners, self._shapes[candidate.target]
        gaps = {
            card: overlap.centre_gap(card.place, corners) / (1 + _WANDER * (stamp - card.stamp))
            for card in rivals or self.cards
            if card.target == candidate.target and (rivals or card.missed)
        }
        heir = min((card for card, gap in gaps.items() if gap < 1), key=gaps.__getitem__, default=None)
        others = [card for card in self.cards if card not in rivals and card is not heir]
        alike = sum(card.target == candidate.target and not card.missed for card in others)
        if len(others) >= self._settings.max_tracks or 0 < shape.card.count <= alike:
            return None
        if not candidate.striped:  # as it was, or else as upright in the image as can be
            model = shape.corners.conj() if heir is None else heir.place
            corners = overlap.turned_like(corners, model, square=shape.half.real == shape.half.imag)
        key, lock = (next(self._keys), 0) if heir is None else (heir.key, heir.lock + bool(heir.age))
        card = Memory(
            key, lock, candidate.target, stamp - INSTANT, corners, corners, candidate.sharpness, candidate.score
        )
        card.best_score = max(candidate.score, heir.best_score if heir else -np.inf)
        card.striped, card.drift = candidate.striped, candidate.smear / card.exposure**0.5
        self.cards = [*others, card]
        return card


def is_suspect(card: Memory) -> bool:
    """Much of its outline goes unseen, and it has lately not looked like a card. A side may be the background's."""
    return card.quality < _WHOLE and card.score < LEAST_SCORE + _CLEAR / 2


def _is_sharper(card: Memory) -> bool:
    """Blur may have hidden the true outline, and this frame would show it."""
    return card.judged_smear > _BLURRED and card.smear < _SHARPER * card.judged_smear


def _is_refuted(card: Memory) -> bool:
    """A weak find that later frames do not bear out. One that moves, or has lasted, may pass a poor background."""
    if card.best_score > LEAST_SCORE + _CLEAR:
        return False
    if card.age <= _ESTABLISHED and not card.lock and card.travel < _MOVING * card.age:
        return card.score < LEAST_SCORE - _CLEAR / 4
    return card.score < LEAST_SCORE - 3 * _CLEAR / 4 and not card.striped


def _renews(candidate: Candidate, card: Memory) -> bool:
    """Whether a card should start afresh from its own outline.

    A stripe that was missed may show that it is upside down. A print that was learned in blur may never come to fit.
    """
    upside_down = abs(candidate.corners[0] - card.place[2]) < abs(candidate.corners[0] - card.place[0])
    is_mislearned = card.first_smear > 2 * _BLURRED > 2 * card.smear and card.quality < _WHOLE
    is_clear = candidate.score > max(card.score - _CLEAR, LEAST_SCORE + _CLEAR)
    return (candidate.striped and not card.striped and upside_down) or (is_mislearned and is_clear)


def _supersedes(candidate: Candidate, card: Memory, benefit: float) -> bool:
    """A card beats a frame printed on it, and wins a tie with its stripe's edge. Otherwise the better find wins.

    What has lasted with a clear stripe is no such frame, but a card that lies on something.
    """
    outer, inner = candidate.corners, card.place
    margin = _CLEAR / 2 * bool(card.age)
    if overlap.parallel(outer, inner) and overlap.area(outer) > overlap.area(inner):
        apart = overlap.sides_apart(outer, inner, SAME / 2)
        is_whole = card.age >= _ESTABLISHED and card.striped and card.score > LEAST_SCORE + _CLEAR and apart > 1
        margin = _CLEAR if is_whole else (0.0, 0.0, 0.0, -_CLEAR, -np.inf)[apart]
    return candidate.score + benefit > card.score + margin
