"""The card detector: one network proposes, a second refines and verifies, and edges and geometry measure."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from card_tracker.features import overlap
from card_tracker.features.detect import stripe
from card_tracker.features.detect.geometry import Shapes, aspect
from card_tracker.features.detect.networks import read_weights
from card_tracker.features.detect.proposals import merged, propose
from card_tracker.features.detect.sides import Sides, fit_sides
from card_tracker.features.detect.verifier import Verification, converge, verify
from card_tracker.features.image.window import light_table
from card_tracker.features.parts import CERTAIN, Candidate, Check, Coverage, Frame, Likeness, Search
from card_tracker.features.planar.appearance import FirstView
from card_tracker.features.planar.rectangle import Rectangle
from card_tracker.geometry import planar
from card_tracker.geometry.camera import Camera, lens_of
from card_tracker.targets.card import Card

NOT_A_CARD, WRONG_SHAPE = "does not look like a card", "has other proportions"
_PRIOR = -1.0  # log odds: rooms have more rectangles for each card than the training scenes do
_OTHER_CORNERS = -3.0  # log odds that a card's corners are not round or sharp as its target's are
_SMALLEST = 28.0  # pixels of diagonal
_MOST_PER_REGION = 24  # proposals that are verified
_KNOWN = 0.1  # diagonals between a proposal and a tracked card that it stands for
_SEEN = 0.3  # share of a side that must lie on an edge for that to place it


class CardDetector:
    coverage = Coverage(tile=(256, 192), cost=1.0, recall=0.9, verifies=True)

    def __init__(self, camera: Camera, cards: Mapping[int, Card], gamma: float) -> None:
        for name in ("proposer", "verifier"):
            read_weights(name)  # a damaged file is an error at once, and not in some later frame
        self._camera, self._lens, self._light = camera, lens_of(camera), light_table(gamma)
        self._targets, self._cards = list(cards), list(cards.values())
        self._shapes = Shapes(camera, self._cards)
        self._sides = [Rectangle(card.size).side for card in self._cards]

    def detect(self, frame: Frame, search: Search) -> list[Candidate]:
        found = [each for check in search.checks for each in self._reexamine(frame.image, check)]
        known = [each.corners for each in frame.instances if each.target in self._targets and not each.is_slipping]
        for pixels in self._proposals(frame.image, search):
            rays = self._lens.rays(pixels)
            if not any(overlap.corner_gap(known[row], rays) < _KNOWN for row in overlap.near(rays, known)):
                found.append(self._examine(frame.image, pixels))
                known += [found[-1].corners] * (found[-1].odds > 0)
        return found

    def _proposals(self, image: np.ndarray, search: Search) -> np.ndarray:
        quads, odds = [np.zeros((0, 4), complex)], [np.zeros(0)]
        for region in search.regions:
            corners, own = propose(region.picture(image))
            quads.append(region.origin + region.scale * corners[:_MOST_PER_REGION])
            odds.append(own[:_MOST_PER_REGION])
        order = np.argsort(-np.concatenate(odds), kind="stable")
        corners = merged(np.concatenate(quads)[order], np.concatenate(odds)[order])[0]
        return corners[planar.is_convex(corners) & (np.abs(corners[:, :2] - corners[:, 2:]).mean(1) > _SMALLEST)]

    def _reexamine(self, image: np.ndarray, check: Check) -> list[Candidate]:
        """An instance as it stands, and whatever the network would rather make of it."""
        if not planar.is_convex(pixels := self._lens.pixels(check.corners)):
            return []
        if check.instance is None:
            return [self._examine(image, pixels)]
        result = verify(image, pixels)
        is_elsewhere = planar.is_convex(result.corners) and not overlap.is_same(pixels, result.corners)
        sides = Sides(check.corners, np.full(4, 0.5), np.ones(4), np.ones(4))
        return [self._judge(image, sides, result), *([self._examine(image, result.corners)] if is_elsewhere else [])]

    def _examine(self, image: np.ndarray, pixels: np.ndarray) -> Candidate:
        result, is_near = converge(image, pixels)
        if is_near:
            sides = fit_sides(image, self._light, self._camera, self._lens.rays(result.corners), result.errors)
            if planar.is_convex(sides.corners):
                return self._judge(image, sides, verify(image, self._lens.pixels(sides.corners)))
        return Candidate(self._targets[0], self._lens.rays(pixels), -CERTAIN, fault=NOT_A_CARD)

    def _judge(self, image: np.ndarray, sides: Sides, result: Verification) -> Candidate:
        match = self._shapes.match(sides)
        card, order = self._cards[match.card], (np.arange(4) + match.turn) % 4
        own, other = (result.rounded, result.sharp)[:: 1 if card.corner_radius else -1]
        look = min(float(np.logaddexp(own, other + _OTHER_CORNERS)), CERTAIN) + _PRIOR
        is_hidden = sides.support[order] < _SEEN
        corners = (
            match.corners
            if is_hidden.any() and planar.is_convex(match.corners) and match.cost < look
            else sides.corners[order]
        )
        way = stripe.way_up(image, self._lens, corners) if card.stripe else 0
        if way < 0:
            corners, is_hidden = np.roll(corners, 2), np.roll(is_hidden, 2)
        variance = float(np.minimum(sides.blur[:2], sides.blur[2:]).min()) ** 2
        first = FirstView(min(variance, 1 + variance / 4), is_hidden[self._sides[match.card]])  # far more is motion
        symmetry = 1 if way else 4 if card.size[0] == card.size[1] else 2
        like = Likeness(max(result.rounded, result.sharp), aspect(sides.corners), result.sharp > result.rounded)
        fault = NOT_A_CARD if look < 0 else f"{WRONG_SHAPE}: {like.aspect:.2f} to 1" if look < match.cost else ""
        target = self._targets[match.card]
        return Candidate(target, corners, look - match.cost, first, symmetry, fault=fault, rectangle=like)
