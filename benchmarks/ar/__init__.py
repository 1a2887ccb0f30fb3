"""Augmented reality: where virtual pixels land, what they cost, what hides them, and what redaction misses."""

from __future__ import annotations

from benchmarks.ar import gallery, hiding, leaks, registration, speed
from benchmarks.report import Report


def run(report: Report) -> None:
    for part in (registration, speed, hiding, leaks, gallery):
        part.run(report)
