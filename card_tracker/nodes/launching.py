"""What the launch files share: a set-up's processes, as `ros2 launch` runs them."""

from __future__ import annotations

import os
import sys
import time
from dataclasses import fields
from itertools import pairwise
from typing import Any

from launch.actions import DeclareLaunchArgument, LogInfo, OpaqueFunction, Shutdown, TimerAction
from launch.launch_description import LaunchDescription
from launch_ros.actions import Node

from card_tracker.errors import unknown
from card_tracker.graph.arguments import Arguments, as_text
from card_tracker.graph.description import Process
from card_tracker.graph.endings import STOP_TIME, Endings, Outcome
from card_tracker.graph.resources import RESTARTED
from card_tracker.graph.setups import describe_setup


def launch_description(setup: type[Arguments], launch_file: str) -> Any:
    def start(context: Any) -> list[Any]:
        names = [entry.name for entry in fields(setup)]
        _refuse_unknown_arguments(context, names, os.path.realpath(launch_file))
        graph = describe_setup(setup.from_text({name: context.launch_configurations[name] for name in names}))
        actions = [LogInfo(msg=note) for note in graph.notes]
        actions += [_node(process, graph.environment, Endings(process.executable)) for process in graph.processes]
        if graph.duration:
            actions.append(TimerAction(period=graph.duration, actions=[Shutdown(reason="the duration is over")]))
        return actions

    declarations = [
        DeclareLaunchArgument(
            entry.name, default_value=as_text(entry.default), description=entry.metadata["description"]
        )
        for entry in fields(setup)
    ]
    return LaunchDescription([*declarations, OpaqueFunction(function=start)])


def _refuse_unknown_arguments(context: Any, names: list[str], launch_file: str) -> None:
    """Launch takes any name in silence. Names are checked unless another launch file, with its own, includes this."""
    by_package = ("card_tracker", os.path.basename(launch_file)) in pairwise(sys.argv)
    if by_package or launch_file in map(os.path.realpath, sys.argv):
        for name in (word.partition(":=")[0] for word in context.argv):
            if name not in names and not name.startswith("launch-prefix"):
                raise unknown("argument", name, names)


def _node(process: Process, environment: dict[str, str], endings: Endings) -> Any:
    def after_exit(event: Any, context: Any) -> Any:
        if context.is_shutdown:
            return None
        outcome, news = endings.add(event.returncode, time.monotonic())
        if outcome == Outcome.FAIL:  # only an exception gives launch a non-zero exit status
            raise RuntimeError(news or f"{process.executable} stopped. Its message is above.")
        if outcome == Outcome.RESTART:
            again = _node(process, environment | RESTARTED, endings)
            return [LogInfo(msg=news), TimerAction(period=0.1, actions=[again])]
        return Shutdown(reason=f"{process.executable} finished") if outcome == Outcome.FINISH else None

    return Node(
        package=process.package,
        executable=process.executable,
        arguments=process.arguments,
        additional_env=environment,
        output="screen",
        sigterm_timeout=str(STOP_TIME),
        on_exit=after_exit,
    )
