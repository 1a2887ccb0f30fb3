"""Two cameras see the same targets, and their poses are fused. With no arguments both are simulated."""

from card_tracker.graph.setups import TwoCameras
from card_tracker.nodes.launching import launch_description


def generate_launch_description():
    return launch_description(TwoCameras, __file__)
