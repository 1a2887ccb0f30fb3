"""One bundle between frames: predicts where its members are, and makes one observation of what was seen of them."""

from __future__ import annotations

import logging
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from card_tracker.features.bundles.layout import Layout, Options, Seating
from card_tracker.features.bundles.merging import Merger
from card_tracker.features.bundles.sightings import Label, Sightings
from card_tracker.features.overlap import NOWHERE
from card_tracker.features.parts import CERTAIN, Observation, is_jump
from card_tracker.geometry import se3
from card_tracker.tables import Life, Tracks
from card_tracker.targets.bundle import Bundle

_RETRY = 4  # frames between hints at a member that is not seen
_RESEARCH = 8  # frames between searches for a better seating, while some sighting is left over
_PATIENCE = 20  # frames for which a code is seen out of place before the user is told
_GUESS = np.diag([0.002] * 3 + [0.03] * 3) ** 2  # metres and radians, of a pose from one plain card


class Body:
    def __init__(self, index: int, bundle: Bundle, kinds: list[int], coast_time: float, keys: Iterator[int]) -> None:
        self._index, self._bundle, self._coast_time, self._keys = index, bundle, coast_time, keys
        self._layout, self._merger = Layout(bundle, kinds), Merger()
        self._pose, self._seen_at, self._frame = np.eye(4), -np.inf, 0
        self._track: Tracks | None = None  # its own row in this frame's prediction
        # Of each member: the label of its last sighting, or one that no instance has; and the seat that it had.
        self._labels: list[Label] = [(next(keys), 0) for _ in bundle.members]
        self._seats, self._missed = self._layout.first.copy(), np.full(len(bundle.members), _RETRY)  # and frames since
        self._guess: tuple[int, np.ndarray] | None = None  # a member that a plain card may be, and the bundle's pose
        self._strangers, self._misplaced = set[Label](), Counter[int]()

    @property
    def _seen(self) -> np.ndarray:
        return self._missed == 0

    def expect(self, predicted: Tracks, own_label: Label) -> Tracks:
        """Its members' rows. One that is not seen is a hint now and then, and always if the bundle's own row is."""
        self._frame += 1
        own = [row for row, label in enumerate(predicted.labels) if label == own_label]
        self._track = predicted.take(own) if own else None
        hints = [row for row in predicted.hints if predicted.target[row] == self._index and not self._seen.any()]
        due, life = (np.arange(len(self._seats)) + self._frame) % _RETRY == 0, Life.CARRIED
        if hints:
            guide, due = predicted.take([hints[self._frame % len(hints)]]), np.ones_like(due)
        elif self._track:
            guide = self._track
        elif self._guess:  # which is more often wrong than right, so nothing may take it on trust
            guide, life = _at_rest(predicted.stamp, self._guess[1]), Life.SUSPECTED
            due[self._guess[0]] = False
        else:
            return Tracks.empty(predicted.stamp)
        lives = np.where(self._seen, Life.TRACKING, np.where(due, life, Life.COASTING)).astype(np.uint8)
        key, epoch = np.array(self._labels, np.uint32).T
        rows = _carried(guide, self._layout.placing[self._seats])
        rows = replace(rows, key=key, epoch=epoch, target=self._layout.kind[self._seats], life=lives)
        return rows.take(due | (self._missed < _RETRY))

    def gather(self, sightings: Sightings, free: np.ndarray) -> Observation | None:
        """From the sightings that are its members, which are then no longer `free`."""
        stamp, options = sightings.features.stamp, Options(self._layout, sightings, free)
        is_alive = self._seen.any() or stamp - self._seen_at <= self._coast_time
        expected = self._track.pose[0] if self._track else self._pose
        seating = self._seat(options, sightings.labels, expected if is_alive else None)
        rows, seats = options.row[seating.taken], options.seat[seating.taken]
        self._remember(sightings.labels, rows, seats)
        self._note_strangers(options, sightings, seating)
        if not len(rows):
            return None
        seen, placing = sightings.features.take(rows), self._layout.placing[seats]
        is_fresh = not is_alive or is_jump(seating.pose @ placing[0], expected @ placing[0])
        self._pose, constraints = self._merger.merge(
            replace(seen, point=se3.transform(placing, seen.point)),
            self._layout.diagonal[seats],
            seating.pose if is_fresh else expected,
            self._track.velocity[0] if self._track else np.zeros(6),
            is_fresh,
        )
        self._seen_at, free[rows] = stamp, False
        # Judged at a member that is seen, since the origin may be anywhere.
        has_jumped = not is_alive or is_jump(self._pose @ placing[0], expected @ placing[0])
        return Observation(NOWHERE, self._pose, constraints, quality=1.0, evidence=CERTAIN, is_jump=has_jumped)

    def _seat(self, options: Options, labels: list[Label], expected: np.ndarray | None) -> Seating:
        """Carry on from the expected pose, unless another explains more."""
        seating = Seating(self._pose if expected is None else expected, [])
        if expected is not None:
            same = [
                labels[row] == self._labels[member] for row, member in zip(options.row, options.member, strict=True)
            ]
            seating = options.grow(seating, np.array(same, bool) & (options.seat == self._seats[options.member]))
        left = {labels[row] for row in set(options.row.tolist()) - set(options.row[seating.taken].tolist())}
        is_due = not left <= self._strangers or self._frame % _RESEARCH == 0
        if left and is_due and len(seating.taken) < len(self._seats):
            found = options.search(self._frame // _RESEARCH)
            if found and len(found.taken) > len(seating.taken):
                return found
        return seating

    def _remember(self, labels: list[Label], rows: np.ndarray, seats: np.ndarray) -> None:
        """A member gives up a key that is now on something else."""
        members, in_use = self._layout.member[seats], {key for key, _ in labels}
        self._missed += 1
        self._missed[members], self._seats[members] = 0, seats
        for member, row in zip(members.tolist(), rows.tolist(), strict=True):
            self._labels[member] = labels[row]
        for member in np.flatnonzero(~self._seen).tolist():
            if self._labels[member][0] in in_use:
                self._labels[member], self._missed[member] = (next(self._keys), 0), _RETRY

    def _note_strangers(self, options: Options, sightings: Sightings, seating: Seating) -> None:
        """A plain card alone proves nothing, but shows where to look for the rest. A code out of place is reported."""
        taken = set(options.row[seating.taken].tolist())
        left = [option for option, row in enumerate(options.row.tolist()) if row not in taken]
        self._strangers, self._guess = {sightings.labels[options.row[option]] for option in left}, None
        if left and not taken:
            option = left[(self._frame + 1) // _RETRY % len(left)]
            self._guess = int(options.member[option]), options.implied(option)
        for option in left if taken else []:
            member = int(options.member[option])
            self._misplaced[member] += not options.plain[option]
            if self._misplaced[member] == _PATIENCE:
                pose = se3.invert(seating.pose) @ sightings.pose[options.row[option]]
                logging.getLogger("card_tracker").warning(
                    "Member %d of '%s' is not where the library puts it, and is left out. Seen from the others, "
                    "its pose is %s. Check its pose and its size.",
                    member + 1,
                    self._bundle.name,
                    (np.r_[pose[:3, 3], se3.quaternion_from_rotation(pose[:3, :3])].round(4) + 0.0).tolist(),
                )


def _at_rest(stamp: float, pose: np.ndarray) -> Tracks:
    zeros: dict[str, np.ndarray]
    zeros = {name: np.zeros((1, *shape), dtype) for name, (dtype, shape) in Tracks.columns().items()}
    return replace(Tracks(stamp, **zeros), pose=pose[None], covariance=_GUESS[None])


def _carried(body: Tracks, placing: np.ndarray) -> Tracks:
    """A body's one row, as a row for each frame (n, 4, 4) that is fixed to it."""
    lever = se3.adjoint(body.pose, placing)
    spin, arm = se3.skew(body.velocity[0, 3:]), placing[:, :3, 3] @ body.pose[0, :3, :3].T
    acceleration = lever @ body.acceleration[0]
    acceleration[:, :3] += arm @ (spin @ spin)
    return replace(
        body.take(np.zeros(len(placing), int)),
        pose=body.pose @ placing,
        velocity=lever @ body.velocity[0],
        acceleration=acceleration,
        covariance=lever @ body.covariance @ lever.swapaxes(1, 2),
        velocity_covariance=lever @ body.velocity_covariance @ lever.swapaxes(1, 2),
    )
