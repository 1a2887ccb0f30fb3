"""A moving camera tracks an anchor, and a fixed one watches LEDs on it. With no arguments both are simulated."""

from card_tracker.graph.setups import Tablet
from card_tracker.nodes.launching import launch_description


def generate_launch_description():
    return launch_description(Tablet, __file__)
