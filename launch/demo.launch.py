"""The tracking graph. With no arguments it runs on a simulated camera; `--show-args` lists them."""

import os
import sys
from dataclasses import fields
from itertools import pairwise

from launch.actions import DeclareLaunchArgument, LogInfo, OpaqueFunction, Shutdown, TimerAction
from launch_ros.actions import Node

from card_tracker.errors import unknown
from card_tracker.graph.arguments import Arguments, as_text
from card_tracker.graph.description import STOP_TIME, Outcome, describe
from card_tracker.graph.resources import RESTARTED
from launch import LaunchDescription

NAMES = [entry.name for entry in fields(Arguments)]


def generate_launch_description():
    declarations = [
        DeclareLaunchArgument(
            entry.name, default_value=as_text(entry.default), description=entry.metadata["description"]
        )
        for entry in fields(Arguments)
    ]
    return LaunchDescription([*declarations, OpaqueFunction(function=_start)])


def _start(context):
    _refuse_unknown_arguments(context)
    graph = describe(Arguments.from_text({name: context.launch_configurations[name] for name in NAMES}))
    actions = [LogInfo(msg=note) for note in graph.notes]
    actions += [_node(process, graph.environment) for process in graph.processes]
    if graph.duration:
        actions.append(TimerAction(period=graph.duration, actions=[Shutdown(reason="the duration is over")]))
    return actions


def _refuse_unknown_arguments(context):
    """Launch takes any name in silence. Names are checked unless another launch file, with its own, includes this."""
    this = os.path.realpath(__file__)
    by_package = ("card_tracker", os.path.basename(this)) in pairwise(sys.argv)
    if by_package or this in map(os.path.realpath, sys.argv):
        for name in (word.partition(":=")[0] for word in context.argv):
            if name not in NAMES and not name.startswith("launch-prefix"):
                raise unknown("argument", name, NAMES)


def _node(process, environment):
    def after_exit(event, context):
        outcome = Outcome.CARRY_ON if context.is_shutdown else process.outcome(event.returncode)
        if outcome == Outcome.FAIL:  # only an exception gives launch a non-zero exit status
            raise RuntimeError(f"{process.executable} stopped. Its message is above.")
        if outcome == Outcome.RESTART:
            return TimerAction(period=0.1, actions=[_node(process, environment | RESTARTED)])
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
