"""A ROS parameter file, read before any node starts, because ROS itself passes over misspelt names in silence."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

from card_tracker.errors import InputError, unknown
from card_tracker.files.text import read_yaml
from card_tracker.graph import names
from card_tracker.graph.parameters import NODES, declared

_KEY = "ros__parameters"
_OF_EVERY_NODE = ("use_sim_time", "qos_overrides")  # ROS's own; the first is a launch argument


def read_params_file(path: str, namespace: str) -> dict[str, dict[str, Any]]:
    """Each node's values. Sections for other nodes are passed over, and a later section overrides an earlier one."""
    values: dict[str, dict[str, Any]] = {node: {} for node in NODES}
    is_used = False
    for pattern, section in _sections(read_yaml(path), ""):
        nodes = [node for node in NODES if _selects(pattern, node, namespace)]
        known = {name for node in nodes for name in declared(node)}
        is_used |= bool(nodes)
        for name in section if nodes else ():
            if name not in known and name not in _OF_EVERY_NODE:
                raise InputError(f"{path}, under {pattern}: {unknown('parameter', name, known)}")
        for node in nodes:
            values[node] |= {name: value for name, value in section.items() if name in declared(node)}
    if not is_used:
        raise InputError(
            f"{path} has no parameters for card_tracker. Put them under '/**:' or a node's name "
            f"({', '.join(NODES)}), and then '{_KEY}:', as in config/params.yaml."
        )
    return values


def _sections(tree: Any, pattern: str) -> Iterator[tuple[str, dict[str, Any]]]:
    for key, branch in tree.items() if isinstance(tree, dict) else ():
        if str(key).lower() != _KEY:
            yield from _sections(branch, f"{pattern}/{str(key).strip('/')}")
        elif isinstance(branch, dict):
            yield pattern, {str(name).lower(): value for name, value in branch.items()}


def _selects(pattern: str, node: str, namespace: str) -> bool:
    """As in ROS, * is one name and ** any number. A node's bare name also serves in a namespace."""
    wildcards = {"**": r"(/\w+)*", "*": r"/\w+"}
    expression = "".join(wildcards.get(part, re.escape(f"/{part}")) for part in pattern.split("/")[1:])
    return pattern == f"/{node}" or bool(re.fullmatch(expression, f"/{names.frame_prefix(namespace)}{node}"))
