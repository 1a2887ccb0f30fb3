import os
import signal
import subprocess
import sys

import pytest

from card_tracker.graph import tether

IMPORTING = [*tether.COMMAND, sys.executable, "-uc", "import time; print('begun'); time.sleep(30); print('outlived')"]


def test_a_process_that_is_still_starting_ignores_ctrl_c_and_ends_when_asked():
    with subprocess.Popen(IMPORTING, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as child:
        assert child.stdout.readline() == "begun\n"
        assert os.getpgid(child.pid) == child.pid
        child.send_signal(signal.SIGINT)
        with pytest.raises(subprocess.TimeoutExpired):
            child.wait(0.3)
        child.terminate()

        assert (child.stdout.read(), child.wait()) == ("", -signal.SIGTERM)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells a process of its parent's death")
def test_a_process_ends_with_its_launcher():
    command = [sys.executable, "-c", "import subprocess, sys; subprocess.run(sys.argv[1:])", *IMPORTING]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as launcher:
        assert launcher.stdout.readline() == "begun\n"
        launcher.kill()

        assert launcher.stdout.read() == ""
