"""The filter's motion models for a moving camera in a fixed world. It stands in for `filter` and `ambiguity`.

The constraints and the Kalman update are those of a card. Two things differ, because a frame may hold one sighting.
The state is a twist about the camera (`geometry.screw`), so that a steady turn needs no process noise. And each model
keeps its own estimate from frame to frame (an IMM), as merging them would blur what takes many frames to learn.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from card_tracker.estimation.filter import Belief, Outcome, condition
from card_tracker.estimation.motion import ladder
from card_tracker.geometry import se3
from card_tracker.geometry.screw import USUAL_RATES, carry, improve, linearise_moving, screw, travel
from card_tracker.tables import Features

_MODELS = np.array(  # as in `motion`
    [
        [0, 1e-10, 0, 0],  # on a tripod
        [1, 1e-9, 1e-6, 0],  # a steady line or circle
        [2, 1e-8, 0, 3e-3],  # a vehicle
        [2, 1e-7, 0, 0.2],  # a calm hand
        [2, 5e-7, 0, 10],  # a brisk hand
        [2, 1e-5, 0.03, 1e3],  # a jerk
    ]
)
_HANDS, _PUSH_TIME = slice(3, None), 0.25  # the models whose acceleration fades, and in how many seconds
_RADIANS_PER_METRE = 3.0  # a camera swings about an elbow
_SWITCH_RATE = 0.3  # per second, to each neighbouring model
_MOST_STEPS = 4  # of Gauss-Newton in an update
_START_SHARES = (0.2, 0.3, 0.45, 0.6, 0.8, 1, 1, 1)  # of the constraints, in each step of a start
_HELD = 1e4 * np.eye(6, 19)[None]  # rows that keep a step from changing the pose
_START_SLACK = 0.05  # radians, or share of the range, by which that fit may be out
_STRAYED = 0.5  # radians from the start that was given
_LINEAR_STEP = 0.02  # radians, or share of the range
_LASTING = 0.75  # errors that stay, as of the LEDs' places and the lens, in units of a sighting's sigma
_RECENT = 16.0  # constraints over which lasting errors average: those of eight LEDs
_WEAK_PRIOR = np.eye(6) / 100  # ten metres and radians
_Seen = tuple[np.ndarray, np.ndarray, np.ndarray]  # points (1, m, 3), weighted lines (1, m, 3) and delays (m,)


@dataclass(eq=False)
class Bank:
    """The filter's state."""

    pose: np.ndarray  # (4, 4) camera_from_world
    means: np.ndarray  # (m, 18) each model's twist from that pose, then its rates
    covariances: np.ndarray  # (m, 18, 18)
    odds: np.ndarray  # (m,)
    recent: np.ndarray  # (6, 6) what the latest constraints would say of a camera at rest


def update(belief: Belief, bank: Bank | None, step: float, features: Features) -> tuple[Outcome, Bank]:
    """As `filter.update` for one row. Without a bank it starts at `belief`'s pose, from constraints of any age."""
    used = features.weight[0] > 0
    seen = features.point[:, used], (features.line * features.weight[..., None])[:, used], features.delay[0, used]
    if bank is None:
        bank, rows = _start(belief.pose, seen)
    else:
        _advance(bank, step)
        rows = _correct(bank, seen)
    fading = np.exp(-len(rows) / _RECENT)
    bank.recent = fading * bank.recent + (1 - fading) * _RECENT / len(rows) * rows[:, :6].T @ rows[:, :6]
    lasting = _LASTING * np.linalg.inv(np.linalg.cholesky(bank.recent + _WEAK_PRIOR)).T
    belief = _belief(belief, bank)
    return Outcome(belief, (_at_origin(bank.pose) @ lasting)[None], belief.covariance[:, :6, :6]), bank


def coast(belief: Belief, bank: Bank, step: float) -> Belief:
    """Move on by `step` seconds with no sighting."""
    _advance(bank, step)
    return _belief(belief, bank)


def _start(given: np.ndarray, seen: _Seen) -> tuple[Bank, np.ndarray]:
    """Fit one smooth motion to all constraints, then filter them in turn from where that began.

    The fit alone would be too sure of a hand's motion, and the filter alone would stray before it had seen enough.
    """
    pose, rates, (point, line, delay) = given, np.zeros((1, 12)), seen
    for share in _START_SHARES:  # the rates are unknown, so hold the pose and reach back gradually
        rows = linearise_moving(pose, rates, *seen)
        newest = rows[:, delay >= np.quantile(delay, 1 - share)]
        pose, rates = improve(pose, rates, np.hstack([newest, _HELD]) if share < 1 else rows)
    frames = np.minimum(delay, 0)
    now, distance = float(frames.min()), _range(given[0], seen)
    first_rates = np.concatenate([rates[0, :6] + now * rates[0, 6:], rates[0, 6:]])
    bank = _fresh(screw(travel(rates[0], now)) @ pose[0], first_rates, USUAL_RATES / 4, distance)
    for time in np.unique(frames).tolist():
        _advance(bank, time - now)
        now, own = time, frames == time
        _correct(bank, (point[:, own], line[:, own], delay[own] - time))
    _advance(bank, -now)
    if not np.linalg.norm(se3.difference(bank.pose, given[0])[3:]) < _STRAYED:  # as across long gaps in a fast turn
        bank = _fresh(given[0], np.zeros(12), USUAL_RATES, distance)
    return bank, linearise_moving(given, np.zeros((1, 12)), point, line, 0 * delay)[0]


def _fresh(pose: np.ndarray, rates: np.ndarray, rate_sigmas: np.ndarray, distance: float) -> Bank:
    sigmas, count = np.concatenate([_START_SLACK * np.repeat([distance, 1], 3), rate_sigmas]), len(_MODELS)
    means, covariances = np.tile([*np.zeros(6), *rates], (count, 1)), np.tile(np.diag(sigmas**2), (count, 1, 1))
    odds = np.where(_MODELS[:, 0] == 2, 1.0, 1e-3)  # the others would drop an acceleration without paying for it
    return Bank(pose, means, covariances, odds / odds.sum(), np.zeros((6, 6)))


def _range(pose: np.ndarray, seen: _Seen) -> float:
    return float(np.linalg.norm(se3.transform(pose, seen[0][0, 0])))


@lru_cache(maxsize=16)
def _transitions(step: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    transition, noise, switching = ladder(_MODELS, _RADIANS_PER_METRE, _SWITCH_RATE, step)
    transition[_HANDS, 12:, 12:] *= np.exp(-step / _PUSH_TIME)
    return transition, noise, switching


def _advance(bank: Bank, step: float) -> None:
    """Mix the models by their odds of having switched, then let each move on."""
    transition, noise, switching = _transitions(round(step, 6))
    shares = bank.odds * switching.T
    bank.odds = shares.sum(1)
    means, covariances = _mixed(shares / bank.odds[:, None], bank)
    twist = travel(bank.odds @ means[:, 6:], step)
    motion, transition = screw(twist), transition.copy()
    transition[:, :6, :6] = turned = carry(motion)
    halfway = (turned + np.eye(6)) / 2
    transition[:, :6, 6:] = halfway @ transition[:, :6, 6:]
    bank.pose, bank.means = motion @ bank.pose, (transition @ means[..., None])[..., 0]
    bank.means[:, :6] -= halfway @ twist
    bank.covariances = transition @ covariances @ transition.swapaxes(1, 2) + noise


def _correct(bank: Bank, seen: _Seen) -> np.ndarray:
    """The iterated update. Returns the constraints' rows."""
    size = 18 if seen[2].any() else 6
    rates = bank.odds @ bank.means[:, 6:]
    distance = _range(bank.pose, seen)
    for _ in range(_MOST_STEPS):
        rows = linearise_moving(bank.pose[None], rates[None], *seen)[0]
        normal, centred = rows[:, :size].T @ rows, bank.means - np.concatenate([np.zeros(6), rates])
        prior = bank.means[None], centred[None, :, :size], bank.covariances[None], bank.odds[None]
        (means,), (covariances,), (odds,) = condition(*prior, normal[None, :, :size], -normal[None, :, -1:])
        twist = odds @ means[:, :6]
        bank.pose, bank.means[:, :6] = screw(twist) @ bank.pose, bank.means[:, :6] - twist
        if max(np.abs(twist[:3]).max() / distance, np.abs(twist[3:]).max()) < _LINEAR_STEP:
            break
    means[:, :6] -= twist
    bank.means, bank.covariances, bank.odds = means, (covariances + covariances.swapaxes(1, 2)) / 2, odds
    return rows


def _mixed(shares: np.ndarray, bank: Bank) -> tuple[np.ndarray, np.ndarray]:
    """The mean and covariance of each mixture (k, m) of the models."""
    means = shares @ bank.means
    spread = bank.means - means[:, None]
    within = (shares @ bank.covariances.reshape(len(bank.odds), -1)).reshape(-1, 18, 18)
    return means, within + (spread.swapaxes(1, 2) * shares[:, None]) @ spread


def _at_origin(pose: np.ndarray) -> np.ndarray:
    """The matrix (6, 6) that turns a twist into a change of pose as `se3.perturb` takes it."""
    return se3.adjoint(np.eye(4), pose)


def _belief(last: Belief, bank: Bank) -> Belief:
    """The mixture, as the motion of the world's origin in the camera's frame."""
    (mean,), (covariance,) = _mixed(bank.odds[None], bank)
    pose, lever = screw(mean[:6]) @ bank.pose, np.zeros((18, 18))
    lever[:6, :6] = lever[6:12, 6:12] = lever[12:, 12:] = _at_origin(pose)
    rates = lever[6:, 6:] @ mean[6:]
    rates[6:9] += se3.skew(rates[3:6]) @ rates[:3]
    return replace(last, pose=pose[None], rates=rates[None], covariance=(lever @ covariance @ lever.T)[None])
