"""How ground truth maps onto the tracker's poses, and the file that keeps it for another take."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from card_tracker.errors import InputError
from card_tracker.files.text import read_yaml
from card_tracker.geometry import se3
from card_tracker.targets import keys

_FORMAT_VERSION = 1
_HEADING = """\
# camera_from_card(t) = inverse(world_from_camera) * world_from_body(t + time_offset_s) * body_from_card
# With a camera_body, the world is that body's frame. Poses are x y z in metres, then a quaternion xyzw.
"""


@dataclass(frozen=True, eq=False)
class Alignment:
    """The default changes nothing: truth is then the card's own pose in the camera's frame, on the same clock."""

    time_offset: float = 0.0  # seconds to add to the tracker's stamps to get the truth's
    world_from_camera: np.ndarray = field(default_factory=lambda: np.eye(4))  # in the camera's body, if it has one
    body_from_card: Mapping[str, np.ndarray] = field(default_factory=dict)  # by the card's name
    bodies: Mapping[str, str] = field(default_factory=dict)  # each card's body
    camera_body: str | None = None  # the tracked body that carries the camera

    def camera_from_card(self, card: str, world_from_body: np.ndarray) -> np.ndarray:
        """Where truth (..., 4, 4) puts a card in the camera's frame."""
        return se3.invert(self.world_from_camera) @ world_from_body @ self.body_from_card.get(card, np.eye(4))

    def document(self) -> dict[str, Any]:
        """As plain data."""
        return {
            "time_offset_s": float(self.time_offset),
            "camera_body": self.camera_body,
            "world_from_camera": _listed(self.world_from_camera),
            "cards": {
                card: {"body": body, "body_from_card": _listed(self.body_from_card.get(card, np.eye(4)))}
                for card, body in self.bodies.items()
            },
        }


def save_alignment(path: Path, alignment: Alignment) -> None:
    document = {"version": _FORMAT_VERSION, **alignment.document()}
    text = yaml.safe_dump(document, sort_keys=False, default_flow_style=None, allow_unicode=True, width=200)
    path.write_text(_HEADING + text, encoding="utf-8")


def load_alignment(path: str | PathLike[str]) -> Alignment:
    """Read what `save_alignment` wrote, or what a user typed like it. What is left out changes nothing."""
    document = read_yaml(path)
    try:
        return _alignment(document)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _alignment(document: Any) -> Alignment:
    if isinstance(document, dict) and _number(document.get("version", _FORMAT_VERSION), "version") != _FORMAT_VERSION:
        raise InputError(
            f"The format version is {document['version']}, and this release reads 1. Upgrade card_tracker."
        )
    top = _mapping(document, "an alignment", ("version", "time_offset_s", "camera_body", "world_from_camera", "cards"))
    cards = top.get("cards") or {}
    if not isinstance(cards, dict):
        raise InputError("Give cards by name, as in: cards: {card_0: {body: wand}}")
    entries = {str(card): _mapping(entry, str(card), ("body", "body_from_card")) for card, entry in cards.items()}
    return Alignment(
        _number(top.get("time_offset_s", 0), "time_offset_s"),
        _pose(top, "world_from_camera"),
        {card: _pose(entry, "body_from_card") for card, entry in entries.items()},
        {card: str(entry["body"]) for card, entry in entries.items() if entry.get("body") is not None},
        None if top.get("camera_body") is None else str(top["camera_body"]),
    )


def _mapping(value: Any, what: str, known: tuple[str, ...]) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"Expected {what} with the keys {', '.join(known)}, as `card-tracker evaluate` writes it.")
    return keys.known_keys(value, known)


def _number(value: Any, key: str) -> float:
    try:
        if math.isfinite(float(value)):
            return float(value)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{key} holds {value!r}. Give a number with a decimal point.")


def _pose(entries: dict[str, Any], key: str) -> np.ndarray:
    return keys.matrix(keys.read_pose(entries[key], key, Path())) if key in entries else np.eye(4)


def _listed(pose: np.ndarray) -> list[float]:
    return [round(float(value), 9) for value in (*pose[:3, 3], *se3.quaternion_from_rotation(pose[:3, :3]))]
