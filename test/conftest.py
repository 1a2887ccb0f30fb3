"""What all tests share. Whatever they start stays on 127.0.0.1."""

import os
import signal
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
# `colcon test` runs in the source folder, which would hide the package that was built, with its compiled kernels.
IS_BUILT_ELSEWHERE = "COLCON_PREFIX_PATH" in os.environ and not any(ROOT.glob("card_tracker/native/_kernels.*"))


def pytest_configure():
    if IS_BUILT_ELSEWHERE:
        sys.path[:] = [*(entry for entry in sys.path if Path(entry).resolve() != ROOT), str(ROOT)]
    sys.path.insert(0, str(ROOT / "test/support"))
    from card_tracker.graph.resources import private_environment

    os.environ.update(private_environment())
    for name in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER", "ROS_LOCALHOST_ONLY", "RMW_IMPLEMENTATION"):
        os.environ.pop(name, None)
    # Started in the background, this process ignores Ctrl-C, and so would every command that it starts.
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session", autouse=True)
def away_from_the_source(tmp_path_factory):
    """So that the commands that tests start import the installed package too."""
    with pytest.MonkeyPatch.context() as patch:
        if IS_BUILT_ELSEWHERE:
            patch.chdir(tmp_path_factory.mktemp("cwd"))
        yield


@pytest.fixture(scope="session")
def samples():
    """The folder of real files from other programs, which are not ours to ship."""
    folder = os.environ.get("CARD_TRACKER_SAMPLES")
    if not folder:
        pytest.skip("CARD_TRACKER_SAMPLES does not name a folder of real sample files")
    return Path(folder)
