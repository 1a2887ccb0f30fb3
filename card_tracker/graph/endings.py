"""What follows when one of a graph's processes ends, whoever launched it."""

from __future__ import annotations

import signal
from collections import deque
from enum import Enum, auto

BAD_INPUT = 2  # the exit status of a node that has said what it cannot use
STOP_TIME = 60.0  # seconds for a node to stop when asked: the evaluator writes its report then
_MOST_DEATHS, _SPAN = 5, 15.0  # within this many seconds: such a node would only die again
_ORDERLY = ("SIGINT", "SIGTERM", "SIGALRM")  # the last ends a node that is done, but whose middleware hangs


class Outcome(Enum):
    CARRY_ON = auto()
    RESTART = auto()
    FINISH = auto()
    FAIL = auto()


class Endings:
    """Those of one process, through its restarts."""

    def __init__(self, executable: str) -> None:
        self._executable = executable
        self._deaths: deque[float] = deque(maxlen=_MOST_DEATHS)

    def add(self, status: int, now: float) -> tuple[Outcome, str]:
        """What to do, and what to tell the user. `status` is negative for death by a signal."""
        cause = next((known.name for known in signal.Signals if known == -status), f"status {status}")
        if self._executable == "rviz2":
            return Outcome.CARRY_ON, ""
        if not status or cause in _ORDERLY:
            return Outcome.FINISH, ""
        if status > 0:
            return Outcome.FAIL, "" if status == BAD_INPUT else f"{self._executable} ended with {cause}. Stopping."
        self._deaths.append(now)
        if len(self._deaths) == _MOST_DEATHS and now - self._deaths[0] < _SPAN:
            return Outcome.FAIL, f"{self._executable} keeps dying of {cause}. Stopping. Check the free memory."
        return Outcome.RESTART, f"{self._executable} was killed by {cause}. Starting it again."
