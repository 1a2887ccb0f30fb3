"""Time and memory at ten times the usual size, and how quickly an input past a limit is refused."""

from __future__ import annotations

from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.limits import excess, large
from benchmarks.limits.capped import Outcome, run_capped
from benchmarks.report import Report, figure_text, machine

REFUSAL_CAPS = 2, 10  # gigabytes of address space, and seconds of CPU
_LARGE_CAPS = 4, 120


def run(report: Report) -> None:
    rows = []
    for name, job in large.JOBS.items():
        rows.append([name])
        for scale in (1, 10):
            with TemporaryDirectory() as folder:
                size, command = job(Path(folder), scale)
                [outcome] = run_capped([command], *_LARGE_CAPS)
            rows[-1] += [size, _cost(outcome) if outcome.status == 0 else f"FAILED: {outcome.output[-200:]!r}"]
    report.table("limits_large", ["Job", "Usual", "s / MB", "Ten times", "s / MB"], rows, machine())

    with TemporaryDirectory() as folder:
        cases = excess.cases(Path(folder))
        outcomes = run_capped([case.command for case in cases], *REFUSAL_CAPS)
    rows = [
        [case.name, _cost(outcome) if outcome.status == 2 and case.cause in outcome.output else "NOT REFUSED"]
        for case, outcome in zip(cases, outcomes, strict=True)
    ]
    report.table("limits_refused", ["Input", "Refused after (s / MB)"], rows)


def _cost(outcome: Outcome) -> str:
    return f"{figure_text(outcome.seconds)} / {outcome.megabytes:.0f}"
