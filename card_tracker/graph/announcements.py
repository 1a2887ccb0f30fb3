"""What the beacons' controller says: a `std_msgs/Header` on card_tracker/<name>/lit for each LED it lights."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from os import PathLike
from typing import Any, NamedTuple

from card_tracker.errors import InputError
from card_tracker.formats.bags.reader import Bag
from card_tracker.formats.bags.types import HEADER
from card_tracker.graph import names
from card_tracker.targets.base import Target
from card_tracker.targets.beacons import DARK, Beacons


class Announcement(NamedTuple):
    """The arguments of `Tracker.announce`."""

    name: str
    led: int
    stamp: float


def announcement_topics(targets: Sequence[Target]) -> dict[str, str]:
    """The names of the beacons that have no schedule, by their topic."""
    announced = [target for target in targets if isinstance(target, Beacons) and not target.schedule]
    return {names.track_topic(target.name, "lit"): target.name for target in announced}


def read_announcement(name: str, message: Any) -> Announcement:
    if not re.fullmatch(r"(-?[0-9]{1,9})?", text := message.frame_id.strip()):
        raise InputError(f"Its frame_id is {text[:40]!r}. Give the lit LED's number, as '3', or '{DARK}' for none.")
    return Announcement(name, int(text or DARK), message.stamp.sec + message.stamp.nanosec / 1e9)


def recorded_announcements(path: str | PathLike[str], topics: Mapping[str, str]) -> Iterator[Announcement]:
    """Those in a bag, in the order of their arrival. Any that the graph would skip is skipped."""
    with Bag(path) as bag:
        held = {found.name: name for topic, name in topics.items() if (found := bag.find(topic, [HEADER]))}
        for entry in (entry for entry in bag.messages(held) if entry.message is not None):
            with suppress(InputError):
                yield read_announcement(held[entry.topic], entry.message)
