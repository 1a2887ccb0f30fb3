"""What all tests share. Whatever they start stays on 127.0.0.1."""

import os
import sys
from pathlib import Path

import pytest

from card_tracker.graph.resources import private_environment

sys.path.insert(0, str(Path(__file__).with_name("support")))
os.environ.update(private_environment())
for name in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER", "ROS_LOCALHOST_ONLY", "RMW_IMPLEMENTATION"):
    os.environ.pop(name, None)


@pytest.fixture(scope="session")
def samples():
    """The folder of real files from other programs, which are not ours to ship."""
    folder = os.environ.get("CARD_TRACKER_SAMPLES")
    if not folder:
        pytest.skip("CARD_TRACKER_SAMPLES does not name a folder of real sample files")
    return Path(folder)
