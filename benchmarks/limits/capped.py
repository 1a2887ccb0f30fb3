"""Runs `card-tracker` commands under a cap on memory and time. Each is a fork of one small process."""

from __future__ import annotations

import io
import json
import os
import re
import resource
import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import NamedTuple

_ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OPENCV_FOR_THREADS_NUM": "1"}  # each thread reserves address space


class Outcome(NamedTuple):
    status: int  # negative if it crashed, or ran out of time
    output: str
    seconds: float  # of CPU, after Python and the package have loaded
    megabytes: float  # the peak of resident memory, with them


def run_capped(commands: Sequence[Sequence[object]], gigabytes: int, seconds: int) -> list[Outcome]:
    """The caps are on the address space and on CPU time."""
    job = json.dumps([[list(map(str, command)) for command in commands], gigabytes, seconds])
    command, environment = [sys.executable, __file__], os.environ | _ONE_THREAD
    done = subprocess.run(command, input=job, stdout=subprocess.PIPE, text=True, check=True, env=environment)
    return [Outcome(*json.loads(line)) for line in done.stdout.splitlines()]


def _serve() -> None:
    from card_tracker.cli.main import main

    commands, gigabytes, seconds = json.load(sys.stdin)
    for command in commands:
        if child := os.fork():
            if status := os.waitpid(child, 0)[1]:
                print(json.dumps([-status, "", seconds, 1000 * gigabytes]), flush=True)
            continue
        resource.setrlimit(resource.RLIMIT_AS, (gigabytes << 30,) * 2)
        resource.setrlimit(resource.RLIMIT_CPU, (seconds,) * 2)
        with redirect_stdout(io.StringIO()) as output, redirect_stderr(output):
            status = main(command)
        peak = int(re.findall(r"VmHWM:\s+(\d+)", Path("/proc/self/status").read_text())[0]) * 1024 / 1e6
        print(json.dumps([status, output.getvalue(), time.process_time(), peak]), flush=True)
        os._exit(0)


if __name__ == "__main__":
    _serve()
