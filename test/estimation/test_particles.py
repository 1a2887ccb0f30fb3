"""The particle filter, beside the EKF on the same constraints."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from card_tracker import Settings, Tracker, load_targets
from card_tracker.estimation.annealing import outlier_costs, resample
from card_tracker.estimation.estimator import Estimator
from card_tracker.geometry import planar, se3
from card_tracker.simulation import make_scene, score
from card_tracker.simulation.covered import CLOSED, hidden_share
from card_tracker.tables import Features, Life
from card_tracker.targets.card import Card

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def made_up():
    pytest.importorskip("matplotlib", "3.7")
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(ROOT)
        from benchmarks.particles import constraints

        yield constraints


def follow(made_up, take, kind="particle"):
    """Each frame's millimetres of error, squared sigmas of error, and tracks."""
    stage, rows = Estimator(made_up.CAMERA, [Card(filter=kind)], Settings(focal_error=0.0)), []
    for truth, features in take:
        tracks = stage.update(features)
        error = se3.difference(tracks.pose[0], truth)
        rows.append((1e3 * np.linalg.norm(error[:3]), error @ np.linalg.solve(tracks.covariance[0], error), tracks))
    errors, sigmas, tracks = zip(*rows, strict=True)
    return np.array(errors), np.array(sigmas), tracks


@pytest.mark.parametrize(
    ("model", "faults"),
    [
        ("box", {"hidden": 0.4, "stray": 0.2}),
        ("box", {"hidden": 0.4, "wrong_parts": 2}),
        ("card", {"stray": 0.3}),
        ("LEDs", {"wrong_parts": 1}),
    ],
)
def test_wrong_constraints_that_mislead_the_ekf_are_left_out(made_up, model, faults):
    take = list(made_up.Trial(model, frames=42, **faults).take(11))
    errors, sigmas, _ = follow(made_up, take)
    assert errors[10:].mean() < min(0.5, follow(made_up, take, "ekf")[0][10:].mean() / 4)
    assert 3 < np.median(sigmas) < 9


def test_on_clean_constraints_it_is_the_ekf_and_adds_no_noise(made_up):
    take = list(made_up.Trial("box", hidden=0.4, frames=30).take(12))
    assert follow(made_up, take)[0].mean() < 1.1 * follow(made_up, take, "ekf")[0].mean()


def test_the_same_frames_give_the_same_poses(made_up):
    take = list(made_up.Trial("box", stray=0.3, frames=16).take(13))
    first, second = (follow(made_up, take)[2][-1] for _ in range(2))
    assert np.array_equal(first.pose, second.pose) and np.array_equal(first.covariance, second.covariance)


def test_a_start_on_the_mirror_pose_is_given_up(made_up):
    take = list(made_up.Trial("card", depth=0.8, frames=12).take(14))
    start = planar.mirror(take[0][0][None])
    assert np.linalg.norm(se3.difference(start[0], take[0][0])) > 0.3
    tracks = follow(made_up, [(truth, replace(seen, start=start)) for truth, seen in take])[2]
    assert np.linalg.norm(se3.difference(tracks[-1].pose[0], take[-1][0])) < 0.02


def test_it_coasts_through_a_gap_and_goes_on(made_up):
    take = list(made_up.Trial("box", frames=30).take(15))
    take[15:25] = [(truth, Features.empty(seen.stamp)) for truth, seen in take[15:25]]
    errors, _, tracks = follow(made_up, take)
    assert tracks[20].life[0] == Life.COASTING and tracks[-1].id[0] == 0 and errors[25:].max() < 1


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("kind", ["ekf", "particle"])
@pytest.mark.parametrize("seed", range(6))
def test_no_constraints_however_wild_or_few_raise_or_leave_a_broken_track(made_up, seed, kind):
    rng, stamp = np.random.default_rng(seed), 0.0
    stage = Estimator(made_up.CAMERA, [Card(filter=kind)], Settings())
    for _, seen in made_up.Trial(list(made_up.MODELS)[seed % 3], frames=25).take(seed):
        stamp += rng.choice([0.001, 0.03, 0.03, 1.5])
        seen.line[..., 2] += rng.normal(0, rng.choice([0, 0, 3, 30, 300]), seen.weight.shape)
        seen.weight[0, rng.choice([0, 1, 2, 7, 1000, 1000]) :] = 0
        tracks = stage.update(replace(seen, stamp=stamp))
        assert np.isfinite(tracks.pose).all() and np.isfinite(tracks.covariance).all()


def test_an_edge_that_slipped_is_one_mistake_however_its_samples_are_weighted():
    sigma = np.tile([0.3, 1.0], 10)
    costs = outlier_costs(8 / sigma, sigma, 1.0)
    assert costs[0] == 6 and costs[1:].max() < 1


def test_resampling_gives_each_particle_its_share():
    counts = np.bincount(resample(np.random.default_rng(0), np.log([[0.5, 1e-300, 0.3, 0.2]]), 100)[0])
    assert counts.tolist() == [50, 0, 30, 20]


def test_the_covered_scenes_own_library_holds_the_card_with_40_per_cent_of_its_outline_hidden():
    scene, targets = make_scene("covered", 2, (640, 360)), load_targets(ROOT / "config/scenes/covered/targets.yaml")
    shares = [hidden_share(scene, stamp) for stamp in np.linspace(CLOSED, 2, 10)]
    assert targets[0].filter == "particle" and hidden_share(scene, 0) == 0 and 0.4 <= np.mean(shares) < 0.5
    result = score(scene, Tracker(scene.camera, targets).step, scene.frames(60))
    assert result.tracked > 0.95 and not result.flips and result.position_error < 0.002
