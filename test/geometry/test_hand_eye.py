import numpy as np
import pytest
from takes import distance, noisy, random_pose, waving

from card_tracker.geometry import se3
from card_tracker.geometry.hand_eye import fit_rigid, solve_hand_eye

TIMES = np.arange(300) / 15


def problem(seed, **motion):
    rng = np.random.default_rng(seed)
    x, y, b = random_pose(rng, 0.1), random_pose(rng, 3), waving(seed, **motion)(TIMES)
    return rng, x, y, y @ b @ se3.invert(x), b


@pytest.mark.parametrize("seed", range(10))
def test_exact_pairs_give_exact_transforms_from_four_poses(seed):
    _, x, y, a, b = problem(seed)
    fit = solve_hand_eye(a[::75], b[::75])
    assert max(*distance(fit.x[0], x), *distance(fit.y, y)) < 1e-3


@pytest.mark.parametrize("seed", range(10))
def test_outliers_and_half_turns_are_ignored(seed):
    rng, x, y, a, b = problem(seed)
    b = noisy(b, rng)
    b[:60] = b[:60] @ np.diag([-1, -1, 1, 1])
    b[60::8] = noisy(b[60::8], rng, 100)
    fit = solve_hand_eye(a, b)
    assert (np.array([distance(fit.x[0], x), distance(fit.y, y)]) < [1, 0.1]).all()


def test_the_covariance_is_honest_about_errors_that_last():
    squares = []
    for seed in range(20):
        rng, x, _, a, b = problem(seed)
        drift = np.repeat(rng.normal(size=(30, 6)), 10, axis=0) * 1e-3
        fit = solve_hand_eye(a, se3.perturb(noisy(b, rng, 0.2), drift))
        squares.append(se3.difference(fit.x[0], x) ** 2 / np.diag(fit.covariance)[6:12])
    assert 0.5 < np.mean(squares) < 2.5


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("turns", "held"), [((0, 0, 0.8), 1), ((0, 0, 0), 3)])
def test_directions_that_never_swing_are_held_and_the_rest_is_still_found(seed, turns, held):
    rng, _, y, a, b = problem(seed, extent=(0.1, 0.1, 0, *turns))
    fit = solve_hand_eye(noisy(a, rng, 0.1), noisy(b, rng))
    assert len(fit.held[0]) == held and np.abs(fit.held[0] @ fit.x[0, :3, 3]).max() < 1e-5
    assert distance(fit.y, y)[1] < 0.2 and np.abs(fit.residuals[:, :3]).max() < 0.004


def test_bodies_share_the_world_and_the_time_shift():
    rng, x, y, _, _ = problem(0)
    motions, xs = (waving(1), waving(2)), (x, random_pose(rng, 0.1))
    before, a, after = (
        np.concatenate([y @ motion(TIMES + shift) @ se3.invert(x) for motion, x in zip(motions, xs, strict=True)])
        for shift in (-0.005, -0.004, -0.003)
    )
    b = np.concatenate([motion(TIMES) for motion in motions])
    fit = solve_hand_eye(a, b, np.repeat([0, 1], len(TIMES)), se3.difference(after, before) / 0.002)
    assert fit.shift == pytest.approx(0.004, abs=1e-5) and max(distance(fit.x[1], xs[1])) < 0.02


def test_a_rigid_fit_of_a_flat_path_is_no_reflection():
    for seed in range(10):
        rng = np.random.default_rng(seed)
        pose, points = random_pose(rng, 1), rng.normal(size=(9, 3)) * [1, 1, 0]
        assert np.allclose(fit_rigid(points, se3.transform(pose, points)), pose)
