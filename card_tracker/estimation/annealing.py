"""The sampling half of the particle filter: particles are drawn, weighed, resampled and moved, all at once.

An edge is known to a tenth of a pixel and a hand's next move to several pixels, so hardly one particle in a million
from the motion model alone would land on the target. Each particle is therefore drawn from the motion model and then
conditioned on its own random choice of the constraints. Those that chose no outlier land on the target.
"""

from __future__ import annotations

from dataclasses import dataclass

import cv2
import numpy as np

PARTICLES = 200
_MOST_CONSTRAINTS = 80  # that particles are weighed on, so that the time is bounded
_SURVIVORS = 48  # after resampling, when most have come to the same few poses
_OUTLIER_COST = 6.0  # nats; one constraint in twenty is wrong, and then lies anywhere within 25 sigmas
_RUN_COST = 0.8  # nats for each further outlier in a run
_GATE = 2 * _OUTLIER_COST  # squared sigmas
_FEWEST = 6  # constraints that a particle trusts on average, at least: enough for a pose
_RUNS = 16  # into which the constraints are cut, since neighbours along an edge go wrong together
_GATES = (3.0, 1.0)  # times the gate in each round, since a few constraints give a rough pose
_TEMPER = 0.02  # power of the weights in resampling, so that the runners-up get their turn to move
_QUANTILE, _QUANTILE_SQUARE = 0.3, 0.148  # a share of the constraints that is surely right, and chi-square there
_ENOUGH = 30  # constraints from which one frame shows its own noise, and its runs
_NEIGHBOURS, _LEAN = 7, 1.2  # so many in a row whose mean is so many sigmas off are a run; a lone outlier makes none
_BEST_FEW = 4  # particles of each mode from which the noise is judged


@dataclass(frozen=True, eq=False)
class Prior:
    """Each mode's prediction under each motion model, as a change from the pose where its rows were linearised."""

    mean: np.ndarray  # (modes, models, 6)
    covariance: np.ndarray  # (modes, models, 6, 6)
    probability: np.ndarray  # (modes, models)


@dataclass(frozen=True, eq=False)
class Swarm:
    """Every mode has the same number of particles, so that an unlikely one is not starved."""

    inliers: np.ndarray  # (modes, n, m)
    log_weight: np.ndarray  # (modes, n) given the mode
    noise: float  # how much larger the variance of the good constraints is than stated


def anneal(rng: np.random.Generator, prior: Prior, rows: np.ndarray, sigma: np.ndarray, noise: float) -> Swarm:
    """The particles after their last move.

    `rows` (modes, m, 7) are from `linearise`, in units of `sigma` (m,) pixels, and `noise` is the usual.
    """
    whole, stride = rows, -(-rows.shape[1] // _MOST_CONSTRAINTS)
    picked = np.arange(len(sigma)) // 2 % stride == 0
    rows, pixels = rows[:, picked], sigma[picked].astype(np.float32)
    modes, size = rows.shape[:2]
    least = noise if size < _ENOUGH else 1.0
    own, count = np.arange(modes)[:, None], PARTICLES // modes
    precision = np.linalg.inv(prior.covariance)
    base = np.log(prior.probability) + np.linalg.slogdet(precision)[1] / 2
    products = (rows[..., :6, None] * rows[..., None, :]).reshape(modes, size, 42)
    slopes, offsets = rows[..., :6].swapaxes(1, 2).astype(np.float32), rows[:, None, :, 6].astype(np.float32)

    model = resample(rng, np.log(prior.probability) / 2, count)  # flattened, so that a sudden jerk has particles too
    spread = np.sqrt(np.abs(prior.covariance.diagonal(axis1=2, axis2=3)))
    scatter = spread[own, model] * rng.standard_normal((modes, count, 6))
    trusted = _choose(rng, count, size)
    for gate in (*_GATES, None):
        mean, stiffness = prior.mean[own, model], precision[own, model]
        normal = (trusted.astype(float) @ products).reshape(modes, -1, 6, 7) / noise
        pull = stiffness @ (mean + scatter)[..., None] - normal[..., 6:]
        change = np.linalg.solve(stiffness + normal[..., :6], pull)[..., 0]
        misses, away = change.astype(np.float32) @ slopes + offsets, (change - mean)[..., None]
        log_weight = base[own, model] - (stiffness @ away * away).sum((2, 3)) / 2
        log_weight -= np.minimum(misses * misses / (2 * noise), outlier_costs(misses, pixels, noise)).sum(2)
        if gate is None:
            break
        noise = _noise(misses[own, np.argsort(-log_weight)[:, :_BEST_FEW]] ** 2, least)
        parents = resample(rng, _TEMPER * log_weight, _SURVIVORS // modes)
        trusted, model, scatter = _inliers(misses[own, parents], noise * gate), model[own, parents], np.zeros(6)
    misses = change @ whole[..., :6].swapaxes(1, 2) + whole[:, None, :, 6]
    return Swarm(_inliers(misses, noise), log_weight, noise)


def outlier_costs(misses: np.ndarray, sigma: np.ndarray, noise: float) -> np.ndarray:
    """The nats that each constraint (..., m) costs if it is wrong: few if the one before is wrong by as much.

    An edge that slipped onto another line is one mistake, however many samples it has.
    """
    costs, pixels, variance = np.full_like(misses, _OUTLIER_COST), misses * sigma, 2 * noise * sigma * sigma
    costs[..., 1:] = (pixels[..., 1:] - pixels[..., :-1]) ** 2 / (variance[1:] + variance[:-1]) + _RUN_COST
    return np.minimum(costs, _OUTLIER_COST, out=costs)


def _inliers(misses: np.ndarray, noise: float) -> np.ndarray:
    """Which constraints (..., m) are within the gate, and not in a run that errs to one side."""
    inliers = misses * misses < _GATE * noise
    if misses.shape[-1] >= _ENOUGH:
        limit = np.sqrt(_GATE * noise)
        flat = misses.clip(-limit, limit).reshape(-1, misses.shape[-1])
        inliers &= np.abs(cv2.blur(flat, (_NEIGHBOURS, 1))).reshape(misses.shape) < _LEAN * np.sqrt(noise)
    return inliers


def resample(rng: np.random.Generator, log_weights: np.ndarray, count: int) -> np.ndarray:
    """Systematic resampling of each row (k, n): the indices (k, count)."""
    totals = np.exp(log_weights - log_weights.max(1, keepdims=True)).cumsum(1)
    marks = (np.arange(count) + rng.random()) / count
    return np.array([np.searchsorted(row, marks * row[-1]) for row in totals]).clip(0, totals.shape[1] - 1)


def _choose(rng: np.random.Generator, count: int, size: int) -> np.ndarray:
    """Which constraints each particle trusts: half pick whole runs and half pick pairs, from a few up to all."""
    share = min(_FEWEST / size, 1.0) ** np.linspace(0, 1, count)[:, None]
    pairs = np.arange(size) // 2  # a point is two constraints
    runs = pairs * _RUNS // (pairs[-1] + 1)
    trusted = np.empty((count, size), bool)
    trusted[::2] = (rng.random((len(share[::2]), _RUNS)) ** 2 < share[::2])[:, runs]
    trusted[1::2] = (rng.random((count // 2, pairs[-1] + 1), np.float32) < share[1::2])[:, pairs]
    return trusted


def _noise(squares: np.ndarray, least: float) -> float:
    """The noise that the best-fitting constraints show. Without it, a blurred frame would be all outliers."""
    rank = int(_QUANTILE * squares.shape[-1])
    return max(float(np.partition(squares, rank)[..., rank].min()) / _QUANTILE_SQUARE, least)
