"""Start the ROS 2 node graph: the same nodes and arguments as `ros2 launch card_tracker SETUP.launch.py`."""

from __future__ import annotations

import argparse
import textwrap
from collections.abc import Iterable
from dataclasses import Field, fields
from typing import Any

from card_tracker.errors import InputError, unknown
from card_tracker.graph.arguments import Arguments, as_text, split_words
from card_tracker.graph.setups import SETUPS, describe_setup
from card_tracker.graph.supervisor import supervise


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s [SETUP] [name:=value ...]"
    parser.add_argument("arguments", nargs="*", metavar="name:=value", help="any of those below")
    common = fields(Arguments)
    parser.epilog = _listed(common) + f"\n\nSETUP is one of {', '.join(SETUPS)}. The first is the default."
    for name, setup in list(SETUPS.items())[1:]:
        parser.epilog += f"\n\n{name}: {setup.__doc__}\n" + _listed(e for e in fields(setup) if e not in common)


def run(options: argparse.Namespace) -> int:
    words, name = options.arguments, "demo"
    if words and words[0].removesuffix(".launch.py").isidentifier():
        name, words = words[0].removesuffix(".launch.py"), words[1:]
    if name not in SETUPS:
        raise InputError(f"{unknown('set-up', name, SETUPS)} For an argument, write name:=value.")
    return supervise(describe_setup(SETUPS[name].from_text(split_words(words))))


def _listed(entries: Iterable[Field[Any]]) -> str:
    return "\n".join(
        f"  {entry.name}:={as_text(entry.default)}\n"
        + textwrap.fill(entry.metadata["description"], initial_indent=" " * 6, subsequent_indent=" " * 6)
        for entry in entries
    )
