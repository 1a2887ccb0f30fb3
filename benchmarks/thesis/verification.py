"""Chapter 5: both filters on the same noisy corners, as motion, noise, sample rate, Q and R vary."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from matplotlib.figure import Figure

from benchmarks.report import Report, figure_text, label_plainly, panels
from benchmarks.thesis import baseline
from benchmarks.thesis.corners import estimate
from card_tracker.geometry import se3

FOCAL = 0.7946 * 3.32e-3 / 1.4e-6  # pixels, as equation 5.3 scales them
_TAKES = 10
_SETTLING = 2.0  # seconds left out of the errors, so that the thesis's fixed start does not decide the comparison
_LOST_ANGLE, _LOST_RANGE = np.radians(20), 0.2  # a take is lost if a whole second's mean error passes either
# Times (frames,) and a generator to the rates (frames, takes, 6) of position and Euler angles.
Rates = Callable[[np.ndarray, np.random.Generator], np.ndarray]


def _constant_velocity(times: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Equation 5.8."""
    return np.ones((len(times), _TAKES, 1)) * [0.1, -0.01, 0.02, *np.radians([5, 3, 1])]


def _constant_acceleration(times: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Equation 5.13."""
    return times[:, None, None] * np.ones((_TAKES, 1)) * [0.1, -0.01, 0.01, *np.radians([2, 1.05, 0.8])]


def _arbitrary(times: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Equation 5.15, whose rates are drawn afresh at every step."""
    k, (a, b, c, d, e, f) = np.arange(1, len(times) + 1)[:, None], rng.random((6, len(times), _TAKES))
    linear = (0.1 * a + np.sin(k / 10), 0.1 + b * np.sin(k / 3), np.cos(c * k / 12))
    return np.stack([*linear, np.sin(d * k / 15), 0.15 * e, 0.5 * f * np.sin(k / 3)], axis=-1)


@dataclass(frozen=True)
class Experiment:
    rates: Rates = _constant_velocity
    duration: float = 25.0  # seconds
    start: tuple[float, ...] = (1, 1, 1, 0.1, 0.1, 0.1)
    noise: float = 1.0  # pixels
    rate: float = 20.0  # Hz
    r_scale: float = 1.0  # on each filter's own corner variance
    q_scale: float = 1.0  # on the thesis's Q; ours has none to set


# The thesis gives no duration for these two. They last as long as its pitch stays within its own limit of 90 degrees.
_ACCELERATING, _ARBITRARY = Experiment(_constant_acceleration, 12.0), Experiment(_arbitrary, 18.0)
# Each experiment, with the average per cent error that the thesis reports for it.
EXPERIMENTS: dict[str, tuple[Experiment, float | None]] = {
    "constant velocity": (Experiment(), 2.04),
    "near start": (Experiment(start=(0.2, 0.02, 0.55, 0.1, 0.1, 0.35)), 1.02),
    "far start": (Experiment(start=(10, 10, 10, 1, 0.3, 0.3)), 11.64),
    "constant acceleration": (_ACCELERATING, 3.37),
    "arbitrary": (_ARBITRARY, 5.48),
    "noise 4 px": (Experiment(noise=4), 4.68),
    "noise 7 px": (Experiment(noise=7), 7.49),
    "noise 8 px": (Experiment(noise=8), None),
    "30 Hz": (Experiment(rate=30), 1.73),
    "30 Hz, noise 7 px": (Experiment(rate=30, noise=7), 6.67),
    "R / 16": (Experiment(r_scale=1 / 16), 2.35),
    "R x 16": (Experiment(r_scale=16), 3.03),
    "Q x 100": (Experiment(q_scale=100), 3.32),
    "Q / 100": (Experiment(q_scale=0.01), 6.96),
    "arbitrary, R / 16": (replace(_ARBITRARY, r_scale=1 / 16), 4.4),
    "arbitrary, R x 16": (replace(_ARBITRARY, r_scale=16), 135.24),
    "arbitrary, Q x 100": (replace(_ARBITRARY, q_scale=100), 5.21),
    "arbitrary, Q / 100": (replace(_ARBITRARY, q_scale=0.01), 14.73),
}
_FILTERS = ("Thesis", "Thesis, helped", "card_tracker")


def run(report: Report) -> None:
    rows, curves = [], {}
    for name, (experiment, published) in EXPERIMENTS.items():
        errors, per_cent = conduct(experiment, report.seeds[0])
        results = np.array([_summary(error, experiment.rate) for error in errors])
        cells = [f"{figure_text(mm)} / {figure_text(degrees)} / {lost:.0f}" for mm, degrees, lost in results]
        rows.append([name, *cells, _losses(*results), f"{figure_text(per_cent)} ({published or 'lost'})"])
        curves[name] = (np.arange(len(errors[0])) / experiment.rate, errors)
    report.table("thesis_filters", ["Experiment", *_FILTERS, "Ours loses in", "Thesis's % error (published)"], rows)
    report.plot("thesis", _plot({name: curves[name] for name in ("constant velocity", "arbitrary", "noise 8 px")}))


def conduct(experiment: Experiment, seed: int) -> tuple[list[np.ndarray], float]:
    """Each filter's errors (frames, takes, 3) in metres, radians and share of range, and the baseline's in per cent."""
    states, corners = _takes(replace(experiment, r_scale=1.0, q_scale=1.0), seed)
    truth, step = baseline.poses_of(states), 1 / experiment.rate
    published, helped = (
        baseline.filter_corners(corners, FOCAL, step, start, variance * experiment.r_scale, experiment.q_scale)
        for start, variance in ((baseline.START, baseline.CORNER_VARIANCE), (states[0], experiment.noise**2))
    )
    errors = []
    for poses in (
        baseline.poses_of(published),
        baseline.poses_of(helped),
        _ours(replace(experiment, q_scale=1.0), seed),
    ):
        change = np.linalg.norm(se3.difference(poses, truth).reshape(*states.shape[:2], 2, 3), axis=-1)
        error = np.dstack([change, change[..., 0] / np.linalg.norm(states[..., :3], axis=-1)])
        errors.append(np.nan_to_num(error, nan=np.inf))
    # The thesis divides by the true value, and leaves out the samples at which that is zero.
    relative = np.abs(published - states) / np.where(np.abs(states) > 1e-9, np.abs(states), np.nan)
    return errors, 100 * float(np.median(np.nanmean(relative, axis=(0, 2))))


@cache
def _takes(experiment: Experiment, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The true states and the noisy corners."""
    rng = np.random.default_rng(seed)
    rates = experiment.rates(np.arange(round(experiment.duration * experiment.rate)) / experiment.rate, rng)
    states = np.array(experiment.start) + (np.cumsum(rates, axis=0) - rates) / experiment.rate
    corners = baseline.observe(baseline.poses_of(states), FOCAL)
    return states, corners + rng.normal(0, experiment.noise, corners.shape)


@cache
def _ours(experiment: Experiment, seed: int) -> np.ndarray:
    corners = _takes(replace(experiment, r_scale=1.0), seed)[1]
    return estimate(corners, FOCAL, 1 / experiment.rate, experiment.noise * experiment.r_scale**0.5)


def _summary(errors: np.ndarray, rate: float) -> tuple[float, float, int]:
    """The median take's RMS millimetres and degrees, and the number of takes that were lost."""
    errors = errors[round(_SETTLING * rate) :]
    metres, angle, _ = np.median(np.sqrt(np.mean(errors**2, axis=0)), axis=0)
    seconds = errors.reshape(-1, round(rate), *errors.shape[1:]).mean(1)
    lost = ((seconds[..., 1] > _LOST_ANGLE) | (seconds[..., 2] > _LOST_RANGE)).any(0)
    return 1e3 * metres, np.degrees(angle), int(lost.sum())


def _losses(published: np.ndarray, helped: np.ndarray, ours: np.ndarray) -> str:
    measures = zip(("mm", "degrees", "lost"), ours > published, ours > helped, strict=True)
    return ", ".join(
        name if to_published else f"({name})" for name, to_published, to_helped in measures if to_published or to_helped
    )


def _plot(curves: dict[str, tuple[np.ndarray, list[np.ndarray]]]) -> Figure:
    figure, axes = panels(len(curves), 3.2, sharey=True)
    for axis, (name, (times, errors)) in zip(axes, curves.items(), strict=True):
        for label, colour, error in zip(_FILTERS, ("#d9730d", "#999999", "#0b66c3"), errors, strict=True):
            axis.semilogy(times[1:], np.degrees(np.median(error[1:, :, 1], axis=1)), color=colour, label=label, lw=1)
        axis.set(title=name, xlabel="seconds")
    axes[0].set_ylabel("median rotation error (degrees)")
    label_plainly(axes[0].yaxis)
    axes[0].legend(frameon=False)
    return figure
