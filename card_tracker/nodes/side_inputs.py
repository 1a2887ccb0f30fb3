"""What tracking takes besides images, and so what a recording must hold too: announcements and fused poses."""

from __future__ import annotations

from collections.abc import Sequence

from std_msgs.msg import Header

from card_tracker.formats.bags.types import HEADER
from card_tracker.graph.announcements import announcement_topics
from card_tracker.graph.fused import GROUND_TRUTH, parse_fused
from card_tracker.graph.parameters import Fusing
from card_tracker.nodes.base import GraphNode
from card_tracker.nodes.truth import POSE_KINDS
from card_tracker.targets.base import Target


def side_inputs(node: GraphNode, targets: Sequence[Target]) -> dict[str, dict[str, type]]:
    """By topic, the message types that it may carry, by their names."""
    fused = [entry.topic for entry in parse_fused(node.settings(Fusing).fuse, targets) if entry.topic != GROUND_TRUTH]
    return dict.fromkeys(fused, POSE_KINDS) | {topic: {HEADER: Header} for topic in announcement_topics(targets)}
