"""What `make demo` runs: the graph for a short while, with a viewer, and then a summary, a picture and a report."""

from __future__ import annotations

import os
import sys
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import cv2

from card_tracker.cli.main import main as card_tracker
from card_tracker.errors import InputError
from card_tracker.graph import names
from card_tracker.graph.arguments import Arguments, split_words
from card_tracker.graph.description import Process, describe, ros_arguments
from card_tracker.graph.endings import BAD_INPUT
from card_tracker.graph.resources import private_environment
from card_tracker.graph.supervisor import require_ros, supervise

_SIMULATED_TIME, _OTHER_TIME = 20, 60  # seconds that the demo runs for, unless `duration` says otherwise


def main(words: Sequence[str]) -> int:
    folder = Path("out", time.strftime("demo-%Y%m%d-%H%M%S"))
    try:
        values = split_words(words)
        length = _SIMULATED_TIME if names.scene_of(values.get("source", names.SIMULATION)) else _OTHER_TIME
        arguments = Arguments.from_text({"duration": str(length), "rviz": "false"} | values)
        try:
            require_ros()
        except InputError as error:
            print(f"{error}\nRunning the tracker alone instead, without the node graph.", flush=True)
            return _without_ros(arguments, folder)
        return _with_ros(arguments, folder)
    except InputError as error:
        print(f"card-tracker: {error}", file=sys.stderr)
        return BAD_INPUT


def _with_ros(arguments: Arguments, folder: Path) -> int:
    graph = describe(arguments, report=str(folder / "report"))
    environment = graph.environment
    if arguments.source != names.OUTSIDE_DRIVER and not arguments.ground_truth:  # nothing comes from other nodes
        environment = environment | private_environment()
        environment["ROS_DOMAIN_ID"] = os.environ.get("ROS_DOMAIN_ID", environment["ROS_DOMAIN_ID"])
        print(f"The graph stays on this host, in ROS_DOMAIN_ID={environment['ROS_DOMAIN_ID']}.", flush=True)
    options = ros_arguments(arguments, {"targets": graph.targets})
    viewer = Process("card_tracker", "viewer", [str(folder / "overlay.jpg"), *options])
    return supervise(replace(graph, processes=[*graph.processes, viewer], environment=environment))


def _without_ros(arguments: Arguments, folder: Path) -> int:
    command = ["track", arguments.source, "--out", str(folder)]
    for name in ("camera", "targets", "params_file", "duration"):
        if getattr(arguments, name):
            command += [f"--{name.replace('_', '-')}", str(getattr(arguments, name))]
    status = card_tracker(command + ["--redact"] * arguments.redact)
    video = cv2.VideoCapture(str(folder / "overlay.mp4")) if (folder / "overlay.mp4").exists() else None
    if video:
        video.set(cv2.CAP_PROP_POS_FRAMES, video.get(cv2.CAP_PROP_FRAME_COUNT) // 2)
        is_read, image = video.read()
        if is_read and cv2.imwrite(str(folder / "overlay.jpg"), image):
            print(f"The picture is {folder / 'overlay.jpg'}")
    return status


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
