"""Breaks in the stream of images: what to do about each, and what to say of it."""

from __future__ import annotations

import math
import time
from collections import deque

from builtin_interfaces.msg import Time

from card_tracker.nodes.base import GraphNode
from card_tracker.nodes.messages import seconds
from card_tracker.nodes.status import SHORTEST_OUTAGE, Cadence
from card_tracker.timing import is_rewound, is_stale

_REMEDY = "The driver must stamp each with the time of its exposure."
_RECENT = 10  # images
_MISSED_PERIODS = 3  # of a slow camera, before a wait counts as an outage


class Continuity:
    """`last` is the stamp of the last image that was used, in seconds."""

    def __init__(self, node: GraphNode) -> None:
        self.last = -math.inf
        self._node, self._cadence = node, Cadence()
        self._leads: deque[float] = deque(maxlen=_RECENT)  # of the stamps over this host's steady clock
        self._was_zero = False

    def usable(self, stamp: Time) -> Time | None:
        """The stamp for an image's outputs, or None to skip it."""
        is_zero = not (stamp.sec or stamp.nanosec)
        if is_zero and self._was_zero:  # a single zero is the start of simulated time
            self._node.status.warn("stamps", f"The images have no stamps, so their arrival stands in. {_REMEDY}")
            stamp = self._node.get_clock().now().to_msg()
        self._was_zero = is_zero
        if is_stale(seconds(stamp), self.last):
            text = f"Skipping an image whose stamp, {seconds(stamp):.3f} s, is not after the last one's."
            self._node.status.warn("stamps", f"{text} {_REMEDY}")
            return None
        return stamp

    def advance(self, stamp: float) -> None:
        """Call for each image that is used."""
        step, lead, warn = stamp - self.last, stamp - time.monotonic(), self._node.status.warn
        jump = lead - max(self._leads, default=math.inf)  # against the promptest, since a late image is no jump
        longest = max(SHORTEST_OUTAGE, _MISSED_PERIODS * self._cadence.period)
        if is_rewound(stamp, self.last):
            warn("clock", f"The images' clock jumped back by {-step:.1f} s, so tracking starts afresh.")
            self._leads.clear()
        elif jump > longest:
            warn("clock", f"The images' clock jumped forward by {jump:.1f} s.")
        elif step > longest:
            warn("outage", f"There was no usable image for {step:.1f} s.")
        self._cadence.add(stamp)
        self._leads.append(lead)
        self.last = stamp
