"""Latency and rate through the real node graph, from an outside driver's publish call to a listener's callback.

Alone: python -m benchmarks graph
"""

from __future__ import annotations

import json
import os
import subprocess
import sys

from benchmarks.report import ROOT, Report, figure_text, machine
from card_tracker.errors import InputError
from card_tracker.graph.resources import node_environment, private_environment
from card_tracker.graph.supervisor import require_ros

# Each row's label, and the arguments of benchmarks.graph_probe.
_CASES = {
    "One card, 1280x720": ["handheld", "1280", "720"],
    "The same, with the overlay watched": ["handheld", "1280", "720", "overlay"],
    "Three cards, 1280x720": ["demo", "1280", "720"],
    "One card, 1920x1080": ["handheld", "1920", "1080"],
}


def run(report: Report) -> None:
    try:
        require_ros()
    except InputError as error:
        print(f"Skipped. {error}")
        return
    rows = []
    for label, case in _CASES.items():
        environment = os.environ | private_environment()
        environment |= node_environment(environment)
        command = [sys.executable, "-m", "benchmarks.graph_probe", str(report.seeds[0]), *case]
        probe = subprocess.run(command, capture_output=True, text=True, cwd=ROOT, env=environment)
        if probe.returncode:
            raise SystemExit(f"{label}: the graph did not run.\n{probe.stderr}")
        result = json.loads(probe.stdout.splitlines()[-1])
        times = (figure_text(result[key]) for key in ("median_ms", "p95_ms", "start_s"))
        rows.append([label, f"{result['rate_hz']:.1f}", f"{result['posed']} of {result['sent']}", *times])
    header = ["Input at 30 Hz", "Rate (Hz)", "Frames with a pose", "Median (ms)", "95 % (ms)", "Listening after (s)"]
    note = f"{machine().replace('One thread', f'{os.cpu_count()} cores')} Fast DDS over shared memory."
    report.table("graph", header, rows, note)


if __name__ == "__main__":
    run(Report(seeds=[1]))
