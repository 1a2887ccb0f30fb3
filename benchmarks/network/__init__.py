"""The camera on one host and the rest on another, over compressed images, with loss and delay."""

from __future__ import annotations

import shutil
import subprocess

from benchmarks.graph import cores, has_ros, probe
from benchmarks.report import Report, figure_text

_ISOLATED = ("unshare", "--net", "--map-root-user")
_PROFILES = ("fastdds.xml", "fastdds_lossy.xml")


def run(report: Report) -> None:
    if not has_ros():
        return
    is_able = all(map(shutil.which, ("unshare", "nsenter", "ip")))
    if not is_able or subprocess.run([*_ISOLATED, "ip", "tuntap", "add", "mode", "tun"]).returncode:
        print("Skipped. This needs Linux's unshare, nsenter and ip, and leave to make network namespaces.")
        return
    rows = [
        [row["link"], f"`{profile}`", *(figure_text(row[key]) for key in ("rate_hz", "median_ms", "p95_ms", "mbit"))]
        for profile in _PROFILES
        for row in probe("benchmarks.network.probe", report.seeds[0], profile, prefix=_ISOLATED)
    ]
    header = ["Link, each way", "Camera host's profile", "Poses (Hz)", "Median (ms)", "95 % (ms)", "Traffic (Mbit/s)"]
    report.table("network", header, rows, f"Both hosts and the link share {cores()}")
