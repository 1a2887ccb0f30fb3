"""The target library: a YAML list of what to track."""

from __future__ import annotations

import importlib
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import fields
from os import PathLike
from pathlib import Path
from typing import Any

from card_tracker.errors import InputError, unknown
from card_tracker.formats.limits import MOST_TARGETS
from card_tracker.formats.text import read_yaml
from card_tracker.targets import keys
from card_tracker.targets.base import Target
from card_tracker.targets.card import Card

DEFAULT_TARGETS: tuple[Target, ...] = (Card(),)
_FORMAT_VERSION = 1
_KINDS = ("card", "fiducial", "mesh", "leds", "beacons", "bundle")  # each a module beside this one, and its class
_NAME = re.compile(r"(?!.*__)[A-Za-z][A-Za-z0-9_]{0,62}(?<!_)")  # valid in a topic, a TF frame and a file name
_FRAMES = ("optitrack", "camera", "camera_link", "camera_optical_frame", "card_tracker_view")  # as in graph.names
_EXAMPLE = "targets: [{name: poker, type: card, size: [0.0889, 0.0635]}]"


def load_targets(path: str | PathLike[str]) -> list[Target]:
    """Read a target library."""
    document = read_yaml(path)
    try:
        return read_library(document, Path(path).parent)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def track_name(target: Target, number: int) -> str:
    """A track's name, for its topics and its TF frame."""
    return target.name if target.count == 1 else f"{target.name}_{number}"


def read_library(document: Any, folder: Path) -> list[Target]:
    """The parsed YAML of a library that lies in `folder`."""
    if not isinstance(document, dict):
        raise InputError(f"Expected a list under 'targets', such as: {_EXAMPLE}")
    top = keys.known_keys(document, ["targets", "version"])
    if str(top.get("version") or _FORMAT_VERSION) != str(_FORMAT_VERSION):
        raise InputError(f"The format version is {top['version']}, and this release reads 1. Upgrade card_tracker.")
    if not isinstance(top.get("targets"), list) or not top["targets"]:
        raise InputError(f"Expected a list under 'targets', such as: {_EXAMPLE}")
    if len(top["targets"]) > MOST_TARGETS:
        raise InputError(f"There are {len(top['targets'])} targets, and the limit is {MOST_TARGETS}. Split the library.")
    targets = []
    for index, entry in enumerate(top["targets"], start=1):
        try:
            targets.append(read_target(entry, folder))
        except InputError as error:
            raise InputError(f"target {index}: {error}") from None
    alike = defaultdict(list)  # only these can collide
    for target in targets:
        alike[re.sub(r"(_\d+|_truth)+$", "", target.name.lower())].append(target)
    for group, index, target in ((group, *each) for group in alike.values() for each in enumerate(group)):
        if track_name(target, 0) in _FRAMES:
            raise InputError(f"The name '{target.name}' is taken by the camera or the world on TF. Choose another.")
        name, suffix = target.name.lower(), r"(_truth)?" if target.count == 1 else r"(_\d+(_truth)?)?"
        for other in group[:index] + group[index + 1 :]:
            if other.name.lower().startswith(name) and re.fullmatch(suffix, other.name[len(name) :].lower()):
                raise InputError(f"The names '{target.name}' and '{other.name}' would share a TF frame. Rename one.")
    anchors = [target.name for target in targets if target.anchor]
    if len(anchors) > 1:
        raise InputError(f"'{anchors[0]}' and '{anchors[1]}' are both anchors. Keep one, or make them one bundle.")
    # A bundle's member may also be listed by itself.
    for kind in {type(target) for target in targets}:
        refuse_lookalikes({f"'{target.name}'": target for target in targets if type(target) is kind})
    return targets


def refuse_lookalikes(targets: dict[str, Target]) -> None:
    """The keys are what the error calls them."""
    owners: dict[bytes, str] = {}
    for name, target in targets.items():
        for look in target.looks:
            if owners.setdefault(look, name) != name:
                raise InputError(f"{owners[look]} and {name} have the same code. Print one of them with another id.")


def read_target(entry: Any, folder: Path, others: Sequence[str] = ()) -> Target:
    """One entry of a library that lies in `folder`. `others` are further keys, which the caller reads."""
    if not isinstance(entry, dict):
        raise InputError(f"Expected keys and values, as in: {_EXAMPLE}")
    kind = next((str(value).lower() for key, value in entry.items() if str(key).lower() == "type"), "card")
    if kind not in _KINDS:
        raise unknown("target type", kind, _KINDS)
    made = getattr(importlib.import_module(f"card_tracker.targets.{kind}"), kind.title())
    declared = {field.name: field for field in fields(made) if field.init}
    values = keys.known_keys(entry, ["type", *others, *declared])
    target = made(**{name: keys.read(declared[name], values[name], folder) for name in values if name in declared})
    if not _NAME.fullmatch(target.name):
        raise InputError(
            f"The name {target.name!r} cannot be a ROS topic. Start with a letter, and use up to 63 ASCII letters "
            "and digits, joined by single underscores."
        )
    return target
