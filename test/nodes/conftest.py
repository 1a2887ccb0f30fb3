"""These tests run the real nodes as processes, over real DDS."""

import os
import platform

import pytest


def pytest_pycollect_makemodule():
    from card_tracker.errors import InputError
    from card_tracker.graph.supervisor import require_ros

    try:
        require_ros()
    except InputError as error:
        if os.environ.get("CI") and (platform.system(), platform.machine()) == ("Linux", "x86_64"):
            pytest.fail(f"ROS can be installed here, so CI may not skip the graph's tests. {error}")
        pytest.skip(str(error))


@pytest.fixture
def ros(tmp_path):
    """A domain of this test's own, with a node in it that plays the world outside the graph."""
    from outside import Outside

    with Outside(tmp_path) as outside:
        yield outside


@pytest.fixture(scope="session")
def clip():
    """A second of one hand-held card at 640x360."""
    from outside import Clip

    return Clip(30)
