"""The tracking graph. With no arguments it runs on a simulated camera; `--show-args` lists them."""

from card_tracker.graph.arguments import Arguments
from card_tracker.nodes.launching import launch_description


def generate_launch_description():
    return launch_description(Arguments, __file__)
