"""The thesis's experiments, with its own filter as the baseline."""

from __future__ import annotations

from benchmarks.report import Report
from benchmarks.thesis import trials, verification


def run(report: Report) -> None:
    verification.run(report)
    trials.run(report)
