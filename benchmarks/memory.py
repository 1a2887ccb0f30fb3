"""Resident memory over a long run, in a process that holds only the tracker and one frame."""

from __future__ import annotations

import itertools
import pickle
import subprocess
import sys

import numpy as np

from benchmarks.accuracy import COLOURS, OURS
from benchmarks.footage import Clip
from benchmarks.report import ROOT, Report, panels

_FRAMES = {OURS: 10_000, "AprilTag": 200, "ArUco": 200}  # a tag detector keeps nothing from frame to frame
_SAMPLE_PERIOD = 100  # frames


def run(report: Report) -> None:
    figure, axis = panels(1, 2.6)
    rows = []
    for tracker, count in _FRAMES.items():
        resident, peak, reports = _watch(tracker, Clip("leaving", report.seeds[0], tagged=tracker != OURS), count).T
        early = resident[len(resident) // 10]
        rows.append([tracker, count, int(reports[-1]), *(f"{mb:.1f}" for mb in (early, resident[-1], peak[-1]))])
        if tracker == OURS:
            axis.plot(_SAMPLE_PERIOD * np.arange(1, len(resident) + 1), resident, color=COLOURS[OURS], label=OURS)
        else:
            axis.axhline(resident[-1], color=COLOURS[tracker], linestyle=":", label=tracker)
    header = ["Tracker", "Frames", "Poses reported", "After a tenth (MB)", "At the end (MB)", "Peak (MB)"]
    report.table("memory", header, rows)
    axis.set(xlabel="frame", ylabel="resident memory (MB)", ylim=(0, 1.15 * axis.get_ylim()[1]))
    axis.legend(frameon=False, ncols=3, loc="lower right")
    report.plot("memory", figure)


def _watch(tracker: str, clip: Clip, count: int) -> np.ndarray:
    """Play the clip forward and back to a new process. Returns its samples of megabytes now, at most, and poses."""
    images = [frame.image for frame in clip.frames()]
    command = [sys.executable, "-m", "benchmarks.memory_probe"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, cwd=ROOT) as probe:
        assert probe.stdin is not None
        pickle.dump((tracker, clip.scene.camera, images[0].shape, clip.scene.rate, _SAMPLE_PERIOD), probe.stdin)
        for image in itertools.islice(itertools.cycle(images + images[-2:0:-1]), count):
            probe.stdin.write(image.data)
        samples = probe.communicate()[0].decode().splitlines()
    if len(samples) != count // _SAMPLE_PERIOD:
        raise SystemExit(f"{tracker} stopped after about {len(samples) * _SAMPLE_PERIOD} of {count} frames.")
    return np.loadtxt(samples)
