"""The target library: a YAML list of what to track."""

from __future__ import annotations

import re
from dataclasses import fields
from os import PathLike
from typing import Any

from card_tracker.errors import InputError, unknown
from card_tracker.formats.text import read_yaml
from card_tracker.targets.card import Card

Target = Card
DEFAULT_TARGETS: tuple[Target, ...] = (Card(),)
_FORMAT_VERSION = 1
_KINDS = {"card": Card}
_NAME = re.compile(r"(?!.*__)[A-Za-z][A-Za-z0-9_]{0,62}(?<!_)")  # valid in a topic, a TF frame and a file name
_EXAMPLE = "targets: [{name: poker, type: card, size: [0.0889, 0.0635]}]"


def load_targets(path: str | PathLike[str]) -> list[Target]:
    """Read a target library."""
    document = read_yaml(path)
    try:
        return _library(document)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def track_name(target: Target, number: int) -> str:
    """A track's name, for its topics and its TF frame."""
    return target.name if target.count == 1 else f"{target.name}_{number}"


def _library(document: Any) -> list[Target]:
    if not isinstance(document, dict):
        raise InputError(f"Expected a list under 'targets', such as: {_EXAMPLE}")
    top = _known_keys(document, ["targets", "version"])
    if str(top.get("version") or _FORMAT_VERSION) != str(_FORMAT_VERSION):
        raise InputError(f"The format version is {top['version']}, and this release reads 1. Upgrade card_tracker.")
    if not isinstance(top.get("targets"), list) or not top["targets"]:
        raise InputError(f"Expected a list under 'targets', such as: {_EXAMPLE}")
    targets = []
    for index, entry in enumerate(top["targets"], start=1):
        try:
            targets.append(_target(entry))
        except InputError as error:
            raise InputError(f"target {index}: {error}") from None
    for index, target in enumerate(targets):
        taken = re.escape(target.name) + (r"(_truth)?" if target.count == 1 else r"(_\d+(_truth)?)?")
        for other in targets[:index] + targets[index + 1 :]:
            if re.fullmatch(taken, other.name, re.IGNORECASE):
                raise InputError(f"The names '{target.name}' and '{other.name}' would share a TF frame. Rename one.")
    return targets


def _target(entry: Any) -> Target:
    if not isinstance(entry, dict):
        raise InputError(f"Expected keys and values, as in: {_EXAMPLE}")
    kind = next((str(value).lower() for key, value in entry.items() if str(key).lower() == "type"), "card")
    if kind not in _KINDS:
        raise unknown("target type", kind, _KINDS)
    defaults = {entry.name: entry.default for entry in fields(_KINDS[kind])}
    values = _known_keys(entry, ["type", *defaults])
    target = _KINDS[kind](**{key: _like(defaults[key], values[key], key) for key in values if key != "type"})
    if not _NAME.fullmatch(target.name):
        raise InputError(
            f"The name {target.name!r} cannot be a ROS topic. Start with a letter, and use up to 63 ASCII letters "
            "and digits, joined by single underscores."
        )
    return target


def _known_keys(mapping: dict[Any, Any], known: list[str]) -> dict[str, Any]:
    for key in mapping:
        if str(key).lower() not in known:
            raise unknown("key", key, known)
    return {str(key).lower(): value for key, value in mapping.items()}


def _like(default: Any, value: Any, key: str) -> Any:
    """The value, as the type of the key's default."""
    if isinstance(default, tuple):
        if not isinstance(value, list) or len(value) != len(default):
            raise InputError(
                f"{key} is {value!r}. Give {len(default)} numbers with decimal points, as {list(default)}."
            )
        return tuple(_like(default[0], item, key) for item in value)
    if type(value) is type(default):
        return value
    if isinstance(default, float) and type(value) in (int, str):  # YAML reads 3e-3 as text
        try:
            return float(value)
        except ValueError:
            pass
    raise InputError(f"{key} is {value!r}. Give a value like {str(default).lower()}.")
