"""Candidates for the offset between two clocks, from what no choice of frames changes: how fast the body moves."""

from __future__ import annotations

import numpy as np

from card_tracker.formats.trajectory import BATCH, Trajectory
from card_tracker.geometry import se3

_GRID = 0.02  # seconds: finer than a hand's movements, and the fit of the poses does the rest
_MOST_CELLS = 1_000_000  # a take of over five hours gets a coarser grid
_FARTHEST_STAMP = 86_400.0  # seconds from the middle one: a stamp beyond this is from a clock that was not yet set
_BASELINE = 0.2  # seconds over which a speed is measured, so that it rises above the noise of the poses
_FASTEST_SHARE = 0.98  # speeds above this quantile are clipped, since a pose that flips is very fast
_LEAST_OVERLAP = 0.1  # of the shorter take
_PEAKS = 4  # kept of each speed's correlation


def offset_candidates(estimate: Trajectory, truth: Trajectory) -> list[float]:
    """Likely seconds to add to the estimate's stamps: the peaks of correlation, in angular and in linear speed."""
    spans = [_span(estimate), _span(truth)]
    step = max(_GRID, *((end - start) / _MOST_CELLS for start, end in spans))
    lag = round(max(_BASELINE, estimate.period, truth.period) / step + 0.5)
    ours, theirs = (
        _speeds(trajectory, np.arange(start, end, step), lag)
        for trajectory, (start, end) in zip((estimate, truth), spans, strict=True)
    )
    if not len(ours) or not len(theirs):
        return []
    offsets: list[float] = []
    for column in range(2):
        scores = _agreement(ours[:, column], theirs[:, column])
        peaks = np.flatnonzero((scores[1:-1] > scores[:-2]) & (scores[1:-1] >= scores[2:]) & (scores[1:-1] > 0)) + 1
        for peak in peaks[np.argsort(-scores[peaks])[:_PEAKS]]:
            offset = spans[1][0] - spans[0][0] + (peak - len(ours) + 1) * step
            if all(abs(offset - other) > 2.5 * step for other in offsets):
                offsets.append(float(offset))
    return offsets


def _span(trajectory: Trajectory) -> tuple[float, float]:
    times = trajectory.times[np.abs(trajectory.times - trajectory.times[len(trajectory) // 2]) < _FARTHEST_STAMP]
    return times[0], times[-1]


def _speeds(trajectory: Trajectory, times: np.ndarray, lag: int) -> np.ndarray:
    """The distance and the angle (n, 2) moved over the next `lag` times, or NaN where that is not known."""
    speeds = [np.zeros((0, 2))]
    for first in range(0, len(times) - lag, BATCH):
        batch = times[first : first + BATCH + lag]
        poses, known = trajectory.at(batch), trajectory.covers(batch)
        moves = np.linalg.norm(se3.difference(poses[lag:], poses[:-lag]).reshape(-1, 2, 3), axis=2)
        speeds.append(np.where((known[lag:] & known[:-lag])[:, None], moves, np.nan))
    joined = np.concatenate(speeds)
    return (
        np.minimum(joined, np.nanquantile(joined, _FASTEST_SHARE, axis=0)) if np.isfinite(joined).any() else joined[:0]
    )


def _agreement(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """For each shift, how significant the correlation is over the cells that both signals know.

    Entry k pairs first[i] with second[i + k - len(first) + 1].
    """
    length = len(first) + len(second) - 1
    padded = 1 << length.bit_length()
    spectra = []
    for signal in (first[::-1], second):
        known = np.isfinite(signal)
        values = np.where(known, (signal - np.nanmean(signal)) / (np.nanstd(signal) + 1e-12), 0)
        spectra.append([np.fft.rfft(known * values**power, padded) for power in range(3)])

    def total(first_power: int, second_power: int) -> np.ndarray:
        return np.fft.irfft(spectra[0][first_power] * spectra[1][second_power], padded)[:length]

    count = np.maximum(total(0, 0).round(), 1)
    first_sum, second_sum = total(1, 0), total(0, 1)
    variances = (total(2, 0) - first_sum**2 / count) * (total(0, 2) - second_sum**2 / count)
    correlation = (total(1, 1) - first_sum * second_sum / count) / np.sqrt(np.maximum(variances, 1e-6 * count**2))
    enough = count >= max(_LEAST_OVERLAP * min(np.isfinite(first).sum(), np.isfinite(second).sum()), 3)
    return np.where(enough, np.arctanh(np.clip(correlation, 0, 0.999)) * np.sqrt(count), 0)
