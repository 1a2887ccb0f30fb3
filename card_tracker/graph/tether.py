"""Tie a process to its launcher. As a script, which needs only the standard library, it then becomes its arguments."""

from __future__ import annotations

import ctypes
import os
import signal
import sys

COMMAND = (sys.executable, "-IS", __file__)  # to put before a command, where a launcher takes no `preexec_fn`
_PR_SET_PDEATHSIG = 1


def tether() -> None:
    """Be deaf to Ctrl-C in the middle of an import, but end on the launcher's SIGTERM, or if the launcher is killed."""
    os.setpgid(0, 0)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)


if __name__ == "__main__":
    tether()
    os.execvp(sys.argv[1], sys.argv[1:])
