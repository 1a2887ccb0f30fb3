"""The measure stage for fiducials: follows the known ones, tries the hints, and searches for those that are missing."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

import numpy as np

from card_tracker.features import overlap
from card_tracker.features.fiducials.blur import Exposure
from card_tracker.features.fiducials.finder import Finder
from card_tracker.features.fiducials.follower import Follower
from card_tracker.features.fiducials.memory import Tag
from card_tracker.geometry.camera import Camera
from card_tracker.settings import Settings
from card_tracker.tables import Features, Tracks
from card_tracker.targets.fiducial import Fiducial

_SEARCHES = 5  # for each of a card's, which costs about as many times more
_JUST_LOST = 3  # frames in which a lost one is searched for without waiting
_FIRST_FRAMES = 4  # each of which is searched, so that every size and threshold has had its turn
_IDLE = 2  # frames between searches while none is seen or coasts
_RETRY = 3  # frames between tries at one that has been lost for longer
_SAME = 0.25  # diagonals between the centres of two squares that are one


class FiducialSource:
    """`fiducials` maps an index in the target library to its fiducial."""

    def __init__(self, camera: Camera, fiducials: dict[int, Fiducial], settings: Settings, keys: Iterator[int]) -> None:
        self._fiducials, self._settings, self._keys = fiducials, settings, keys
        groups: dict[int, dict[int, Fiducial]] = {}
        for index, fiducial in fiducials.items():
            groups.setdefault(len(fiducial.picture), {})[index] = fiducial
        exposure = Exposure()
        self._followers = {cells: Follower(camera, cells, settings.gamma, exposure) for cells in groups}
        self._finder = Finder(camera, list(groups.values()))
        self._tags: list[Tag] = []
        self._frame = 0

    def measure(self, image: np.ndarray, predicted: Tracks) -> list[Features]:
        stamp, self._frame = predicted.stamp, self._frame + 1
        hinted = self._hints(predicted)
        due = [tag for tag in self._tags if tag.missed < _JUST_LOST or tag.missed % _RETRY == 0]
        parts = self._follow(image, _without(due, hinted) + hinted, predicted)
        hinted = [tag for tag in hinted if tag.stamp is not None]
        for tag in self._tags:
            tag.missed = 0 if tag.stamp == stamp else tag.missed + 1
        known, self._tags = _without(self._tags, hinted), []
        for tag in sorted(known + hinted, key=lambda tag: tag.missed):
            # However long ago the last frame was, this one's search may find it.
            is_recent = tag.missed <= 1 or stamp - (tag.stamp or 0.0) <= self._settings.coast_time
            if is_recent and (tag.missed or self._has_room_for(tag)):
                self._tags.append(tag)
        if self._is_search_due():
            parts += self._search(image, predicted)
        labels = {(tag.key, tag.lock) for tag in self._tags}
        return [part.keep(labels) for part in parts]

    def _follow(self, image: np.ndarray, tags: list[Tag], predicted: Tracks) -> list[Features]:
        rows, parts = {label: row for row, label in enumerate(predicted.labels)}, []
        for cells, follower in self._followers.items():
            if group := [tag for tag in tags if len(tag.fiducial.picture) == cells]:
                own = np.array([rows.get((tag.key, tag.lock), -1) for tag in group])
                parts.append(follower.follow(image, group, predicted, own))
        return [part for part in parts if part is not None]

    def _hints(self, predicted: Tracks) -> list[Tag]:
        """A tag for each hint at a target that is missing."""
        if not (rows := predicted.hints):
            return []
        seen, missing = {tag.key for tag in self._tags if not tag.missed}, self._missing()
        labels = np.column_stack([predicted.key, predicted.lock, predicted.target])[rows].tolist()
        return [
            Tag(key, lock, target, self._fiducials[target], np.zeros(4, complex))
            for key, lock, target in labels
            if target in missing and key not in seen
        ]

    def _missing(self) -> set[int]:
        """The targets of which there could be more than are seen."""
        seen = Counter(tag.target for tag in self._tags if not tag.missed)
        if seen.total() >= self._settings.max_tracks:
            return set()
        return {index for index, fiducial in self._fiducials.items() if not 0 < fiducial.count <= seen[index]}

    def _has_room_for(self, new: Tag) -> bool:
        seen = [tag for tag in self._tags if not tag.missed]
        alike = sum(tag.target == new.target for tag in seen)
        if 0 < new.fiducial.count <= alike or len(seen) >= self._settings.max_tracks:
            return False
        return not _is_among(new, seen)

    def _is_search_due(self) -> bool:
        interval = max(self._settings.search_interval // _SEARCHES, 1)
        if any(0 < tag.missed <= _JUST_LOST for tag in self._tags) or self._frame <= _FIRST_FRAMES:
            interval = 1
        elif all(tag.missed for tag in self._tags):
            interval = min(interval, 1 if self._tags else _IDLE)
        return self._frame % interval == 0 and bool(self._missing())

    def _search(self, image: np.ndarray, predicted: Tracks) -> list[Features]:
        """Take in what is found and fits. It is the nearest lost one of its target, if there is one."""
        missing, proposed = self._missing(), list[Tag]()
        for target, corners in self._finder.find(image):
            tag = Tag(0, 0, target, self._fiducials[target], corners)
            if target in missing and self._has_room_for(tag) and not _is_among(tag, proposed, target):
                tag.key = next(self._keys)
                proposed.append(tag)
        parts = self._follow(image, proposed, predicted)
        for tag in proposed:
            if tag.stamp is None or not self._has_room_for(tag):
                continue
            if lost := [other for other in self._tags if other.missed and other.target == tag.target]:
                old = min(lost, key=lambda other: overlap.centre_gap(other.corners, tag.corners))
                self._tags.remove(old)
                for part in parts:
                    row = part.key == tag.key
                    part.key[row], part.lock[row] = old.key, old.lock + 1
                tag.key, tag.lock = old.key, old.lock + 1
            self._tags.append(tag)
        return parts


def _is_among(new: Tag, tags: list[Tag], target: int | None = None) -> bool:
    """Whether one of the tags, or of those of one target, is the same square."""
    others = [tag.corners for tag in tags if target in (None, tag.target)]
    return any(overlap.centre_gap(others[row], new.corners) < _SAME for row in overlap.near(new.corners, others))


def _without(tags: list[Tag], others: list[Tag]) -> list[Tag]:
    taken = {tag.key for tag in others}
    return [tag for tag in tags if tag.key not in taken]
