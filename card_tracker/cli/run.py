"""Start the ROS 2 node graph: the same nodes and arguments as `ros2 launch card_tracker demo.launch.py`."""

from __future__ import annotations

import argparse
import textwrap
from dataclasses import fields

from card_tracker.graph.arguments import Arguments, as_text, split_words
from card_tracker.graph.description import describe
from card_tracker.graph.supervisor import supervise


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("arguments", nargs="*", metavar="name:=value", help="any of those below")
    parser.epilog = "\n".join(
        f"  {entry.name}:={as_text(entry.default)}\n"
        + textwrap.fill(entry.metadata["description"], initial_indent=" " * 6, subsequent_indent=" " * 6)
        for entry in fields(Arguments)
    )


def run(options: argparse.Namespace) -> int:
    return supervise(describe(Arguments.from_text(split_words(options.arguments))))
