"""The targets as the measure stage sees them: the user's, and then the members of their bundles.

Cards of one shape are one *kind*, with one search and one refiner, however many of them have names. A kind goes by the
index of its plain card, or else of its first named one. Every other target is a kind by itself.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from card_tracker.targets.base import Target
from card_tracker.targets.bundle import Bundle
from card_tracker.targets.card import Card
from card_tracker.targets.fiducial import Fiducial


class Library:
    def __init__(self, targets: Sequence[Target]) -> None:
        self.reported = len(targets)  # those beyond are members, which only their bundles see
        self._targets = list(targets)
        self.members = {
            index: [self._add(member.target, member.is_plain) for member in target.members]
            for index, target in enumerate(targets)
            if isinstance(target, Bundle)
        }
        self.named = {i: each for i, each in enumerate(self._targets) if isinstance(each, Card) and each.faces}
        firsts: dict[object, int] = {}
        for index, target in sorted(enumerate(self._targets), key=lambda item: item[0] in self.named):
            firsts.setdefault(_shape(target), index)
        self.kind_of = [firsts[_shape(each)] if i in self.named else i for i, each in enumerate(self._targets)]
        # The estimator still holds a plain card to its count. Here that would keep named cards and members out.
        shared = {self.kind_of[index] for index in self.named}
        shared |= {index for members in self.members.values() for index in members if _shape(self[index])}
        self.kinds = {
            kind: replace(self[kind], count=0, anchor=False) if kind in shared else self[kind]
            for kind in sorted(set(self.kind_of))
        }

    def __getitem__(self, index: int) -> Target:
        return self._targets[index]

    def is_named(self, index: int | None) -> bool:
        return index in self.named

    def plain_name(self, kind: int) -> int | None:
        """What an instance of a kind is reported as until it is recognised, if anything."""
        return None if kind in self.named else kind

    def _add(self, member: Target, is_plain: bool) -> int:
        """Plain cards of one shape are one target, and so are copies of one code: nothing could tell them apart."""
        for index, target in enumerate(self._targets):
            if is_plain and _shape(target) == _shape(member) and isinstance(target, Card) and not target.faces:
                return index
            if isinstance(target, Fiducial) and replace(target, name=member.name) == member:
                return index
        self._targets.append(member)
        return len(self._targets) - 1


def _shape(target: Target) -> object:
    return (target.size, target.corner_radius, target.thickness) if isinstance(target, Card) else None
