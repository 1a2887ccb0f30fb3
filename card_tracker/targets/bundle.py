"""Several targets that are fixed to one body."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from card_tracker.errors import InputError
from card_tracker.geometry import se3
from card_tracker.targets import keys
from card_tracker.targets.base import Target, rectangle
from card_tracker.targets.card import Card
from card_tracker.targets.entries import read_target, refuse_lookalikes

_EXAMPLE = "members: [{type: fiducial, id: 0, size: 0.05, pose: [0.1, 0, 0, 0, 0, 0, 1]}]"
_BUNDLES_OWN = ("count", "filter", "anchor", "model", "model_pose", "model_size")  # keys that say nothing of a member
_NO_MEMBERS = {
    "bundle": "A bundle cannot hold another. List that one's members here.",
    "beacons": "Beacons show one light at a time, which cannot be checked against other members. List them apart.",
}
_MOST_MEMBERS = 1024
_FARTHEST = 500.0  # of a member's own diagonals from the origin; a place typed in millimetres falls outside


@dataclass(frozen=True)
class Member:
    target: Target
    pose: keys.Pose = keys.IDENTITY  # bundle_from_member

    @cached_property
    def is_plain(self) -> bool:
        """Any card of its size looks like it, so only its place among the others says that it is this one."""
        return isinstance(self.target, Card) and not self.target.faces

    @cached_property
    def placings(self) -> np.ndarray:
        """bundle_from_member (k, 4, 4) for each way up that it may be seen, the given one first."""
        corner = self.target.corners[1]
        count = (4 if corner[0] == corner[1] else 2) if self.is_plain else 1
        turns = se3.rotation_from_vector(np.outer(np.arange(count), [0, 0, 2 * np.pi / count])).round()
        return keys.matrix(self.pose) @ se3.make_pose(turns, np.zeros(3))

    @cached_property
    def corners(self) -> np.ndarray:
        """In the bundle's frame."""
        return se3.transform(self.placings[0], self.target.corners)

    @cached_property
    def diagonal(self) -> float:
        return float(np.linalg.norm(self.corners[0] - self.corners[2]))


def _read_members(value: Any, name: str, folder: Path) -> tuple[Member, ...]:
    if not isinstance(value, list) or not all(isinstance(entry, dict) for entry in value):
        raise InputError(f"{name} is {value!r}. Give a list of targets, as in: {_EXAMPLE}")
    members = []
    for number, entry in enumerate(value[: _MOST_MEMBERS + 1], start=1):
        try:
            members.append(_read_member(entry, folder))
        except InputError as error:
            raise InputError(f"member {number}: {error}") from None
    return tuple(members)


def _read_member(entry: dict[Any, Any], folder: Path) -> Member:
    for key, value in entry.items():
        if str(key).lower() in _BUNDLES_OWN:
            raise InputError(f"{key} belongs to the whole bundle. Move it there, or remove it.")
        if str(key).lower() == "type" and str(value).lower() in _NO_MEMBERS:
            raise InputError(_NO_MEMBERS[str(value).lower()])
    target = read_target(entry, folder, ["pose"])
    poses = [keys.read_pose(value, "pose", folder) for key, value in entry.items() if str(key).lower() == "pose"]
    return Member(target, *poses)


@dataclass(frozen=True, kw_only=True)
class Bundle(Target):
    """Its frame is the one that its members' poses are given in. Any one of them can give its pose."""

    name: str = "bundle"
    members: tuple[Member, ...] = keys.key((), _read_members)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 < len(self.members) <= _MOST_MEMBERS:
            raise InputError(f"A bundle has from 1 to {_MOST_MEMBERS} members. List them as in: {_EXAMPLE}")
        if self.count != 1:
            raise InputError(f"count is {self.count}. List a bundle once for each body, with codes of its own.")
        if len(self.members) == 1 and self.members[0].is_plain:
            raise InputError("A plain card alone could be any card. Add a second member, or name it with `faces`.")
        numbered = {f"member {number}": member for number, member in enumerate(self.members, start=1)}
        refuse_lookalikes({name: member.target for name, member in numbered.items()})
        places: dict[tuple[float, ...], str] = {}
        for name, member in numbered.items():
            if (distance := math.hypot(*member.pose[:3])) > _FARTHEST * member.diagonal:
                raise InputError(
                    f"{name} is {distance:.4g} m from the origin, but only {member.diagonal:.3g} m across. "
                    "Give its pose in metres, or choose an origin near the members."
                )
            if (first := places.setdefault(tuple(member.corners.round(4).flat), name)) != name:
                raise InputError(f"{first} and {name} are in the same place. Give each its own `pose`.")

    @property
    def looks(self) -> tuple[bytes, ...]:
        return tuple(look for member in self.members for look in member.target.looks)

    @cached_property
    def corners(self) -> np.ndarray:
        """The +z face of the box around its members."""
        points = np.concatenate([member.corners for member in self.members])
        return rectangle(points.min(0), points.max(0), points[:, 2].max())

    @cached_property
    def outline(self) -> np.ndarray:
        return np.concatenate([se3.transform(member.placings[0], member.target.outline) for member in self.members])

    @cached_property
    def surface(self) -> tuple[np.ndarray, np.ndarray]:
        vertices, faces, count = [], [], 0
        for member in self.members:
            points, triangles = member.target.surface
            vertices.append(se3.transform(member.placings[0], points))
            faces.append(triangles + count)
            count += len(points)
        return np.concatenate(vertices), np.concatenate(faces)

    @cached_property
    def private(self) -> np.ndarray:
        return np.concatenate([se3.transform(member.placings[0], member.target.private) for member in self.members])
