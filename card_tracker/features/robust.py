"""Linear least squares that ignores outliers, for a batch of problems."""

from __future__ import annotations

import numpy as np

OUTLIER = 2.5  # sigmas
_SLACKS = np.array([1.5, 0.4, 0.0])  # taps added to every sigma in each round, so that a poor start is no outlier
_SLACK_SHARE = 0.05  # of the squared slack, by which it also evens out the weights
_TOLERANCE = 0.12  # taps of miss that even the best measurement is allowed, for bent cards and poor lenses


def robust_fit(
    rows: np.ndarray, variance: np.ndarray, prior: np.ndarray, tap: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Solve rows (n, m, k + 1), whose last entry is the measurement, given information (n, k, k) about zero.

    Returns the solution, its information, the weights, and the squared misses in sigmas.
    """
    residual = rows[..., -1]
    for slack in _SLACKS:
        loose = variance + (max(slack, _TOLERANCE) ** 2 * tap * tap)[:, None]
        evened = variance + (slack * tap)[:, None] ** 2 * _SLACK_SHARE
        weight = 1 / (evened * (1 + residual**2 / (loose * 2 * OUTLIER**2)) ** 2)
        normal = (rows.swapaxes(1, 2) * weight[:, None]) @ rows
        information = normal[:, :-1, :-1] + prior
        change = np.linalg.solve(information, normal[:, :-1, -1:])
        residual = rows[..., -1] - (rows[..., :-1] @ change)[..., 0]
    misses = residual * residual / loose
    return change[..., 0], information, np.where(misses < 2 * OUTLIER**2, weight, 0.0), misses
