"""What the beacons' controller says: a `std_msgs/Header` on card_tracker/<name>/lit for each LED it lights."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from functools import partial

from std_msgs.msg import Header

from card_tracker.errors import InputError
from card_tracker.graph import names
from card_tracker.nodes.base import GraphNode
from card_tracker.nodes.inputs import Input
from card_tracker.nodes.messages import seconds
from card_tracker.targets.base import Target
from card_tracker.targets.beacons import DARK, Beacons

_DEPTH = 100  # each one counts, also when images are dropped


def follow_announcements(
    node: GraphNode, targets: Sequence[Target], announce: Callable[[str, int, float], None]
) -> None:
    """Call `announce(name, led, stamp)` for each message about beacons that have no schedule."""

    def hear(name: str, message: Header) -> None:
        if not re.fullmatch(r"(-?[0-9]{1,9})?", text := message.frame_id.strip()):
            raise InputError(f"Its frame_id is {text[:40]!r}. Give the lit LED's number, as '3', or '{DARK}' for none.")
        announce(name, int(text or DARK), seconds(message.stamp))

    for target in targets:
        if isinstance(target, Beacons) and not target.schedule:
            Input(node, [Header], names.track_topic(target.name, "lit"), partial(hear, target.name), _DEPTH)
