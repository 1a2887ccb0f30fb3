"""Accuracy, covariance and time in every scene, beside the tag trackers."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from matplotlib.figure import Figure

from benchmarks.footage import Clip, measure
from benchmarks.peers import PEERS
from benchmarks.report import Report, figure_text, label_plainly, machine, panels, percent_text
from card_tracker.simulation import Score
from card_tracker.simulation.catalogue import PLAIN_SCENES

OURS = "card_tracker"
COLOURS = dict(zip((OURS, *PEERS), ("#0b66c3", "#d9730d", "#d9730d", "#3a8f4a", "#3a8f4a"), strict=True))
Results = dict[str, dict[str, Score]]  # by scene, then by tracker
_MEASURES: dict[str, Callable[[Score], float]] = {
    "position error (mm)": lambda score: 1e3 * score.position_error,
    "rotation error (degrees)": lambda score: math.degrees(score.rotation_error),
    "CPU time (ms a frame)": lambda score: 1e3 * score.cpu_time,
}


def run(report: Report) -> None:
    results: Results = {}
    faults = []
    for name in [name for name in PLAIN_SCENES if name != "demo"]:
        runs = {seed: measure([Clip(name, seed)]) for seed in report.seeds}
        faults += [f"{name}, seed {seed}: {text}" for seed, score in runs.items() if (text := _faults(score))]
        tagged = [Clip(name, seed, tagged=True) for seed in report.seeds]
        results[name] = {OURS: sum(runs.values(), Score())} | {peer: measure(tagged, PEERS[peer]) for peer in PEERS}
    with_cards = {name: scores for name, scores in results.items() if name != "empty"}

    rows = [[name, *map(summary, scores.values())] for name, scores in with_cards.items()]
    report.table("accuracy", ["Scene", OURS, *PEERS], rows, f"Seeds {', '.join(map(str, report.seeds))}.")
    rows = [[name, *losses] for name, scores in with_cards.items() if any(losses := _losses(scores))]
    report.table("losses", ["Scene", "Tracked (%)", *(name.capitalize() for name in list(_MEASURES)[:2])], rows)
    header = ["Scene", "Inside 99 % ellipsoid (%)", "Median NEES", "Flips", "False reports", "Changes of id"]
    report.table("honesty", header, [[name, *_honesty(scores[OURS])] for name, scores in results.items()])
    rows = [[name, *map(_times, results[name].values())] for name in ("still", "handheld", "fast", "many", "empty")]
    report.table("time", ["Scene", OURS, *PEERS], rows, machine())
    report.plot("accuracy", _plot(with_cards))
    print("Frames to look at:", *faults or ["none"], sep="\n  ")


def summary(score: Score) -> str:
    """Tracked per cent, mean millimetres and mean degrees."""
    errors = (figure_text(measure(score)) for measure in list(_MEASURES.values())[:2])
    return " / ".join([percent_text(score.tracked), *errors])


def _losses(scores: dict[str, Score]) -> list[str]:
    """For the share tracked and each error: the best peer against ours, if it is better."""
    best = max(PEERS, key=lambda peer: scores[peer].tracked)
    shares = [percent_text(scores[name].tracked) for name in (best, OURS)]
    cells = [f"{best}: {shares[0]} against {shares[1]}" if int(shares[0]) > int(shares[1]) else ""]
    for value in list(_MEASURES.values())[:2]:
        errors = {name: np.nan_to_num(value(score), nan=np.inf) for name, score in scores.items()}
        best = min(errors, key=errors.__getitem__)
        cells.append("" if best == OURS else f"{best}: {figure_text(errors[best])} against {figure_text(errors[OURS])}")
    return cells


def _honesty(score: Score) -> list[object]:
    counts = (len(events) for events in (score.flips, score.false, score.switches))
    return [percent_text(score.within_99), figure_text(score.nees), *counts]


def _times(score: Score) -> str:
    return " / ".join(figure_text(1e3 * time) for time in (score.cpu_time, *np.percentile(score.cpu_times, [50, 99])))


def _faults(score: Score) -> str:
    events = {"missed": score.missed, "flipped": score.flips, "false": score.false, "new id": score.switches}
    return "; ".join(f"{kind} {_spans(frames)}" for kind, frames in events.items() if frames)


def _spans(frames: list[int]) -> str:
    numbers = np.unique(frames)
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs)


def _plot(results: Results) -> Figure:
    figure, axes = panels(4, 6, sharey=True)
    measures = {"tracked (%)": lambda score: 100 * score.tracked} | _MEASURES
    for axis, (label, value) in zip(axes, measures.items(), strict=True):
        for tracker, colour in COLOURS.items():
            values = [value(scores[tracker]) for scores in results.values()]
            marker, fill = "D" if tracker == OURS else "o", "none" if "linear" in tracker else colour
            style = {"color": colour, "markerfacecolor": fill, "zorder": 2 + (tracker == OURS)}
            axis.plot(values, list(results), marker, label=tracker, **style)
        axis.set_xlabel(label)
        if label in _MEASURES:
            axis.set_xscale("log")
            label_plainly(axis.xaxis)
    axes[0].invert_yaxis()
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=5, frameon=False)
    return figure
