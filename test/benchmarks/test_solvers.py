"""The papers' solvers must be right, or the comparison would flatter ours."""

from pathlib import Path

import numpy as np
import pytest

from card_tracker.geometry import planar, se3

pytest.importorskip("cv2", "4.7")
pytest.importorskip("matplotlib", "3.7")


@pytest.fixture(autouse=True, scope="module")
def checkout():
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(Path(__file__).parents[2])
        yield


def exact(poses, model):
    points = se3.transform(poses, model)
    return points[..., :2] / points[..., 2:]


def test_every_solver_finds_the_pose_of_exact_corners():
    from benchmarks import solvers

    model, poses, _ = solvers.views(np.random.default_rng(0), 12, 0.06, (0.25, 0.5), 50.0)
    for name, (solver, _) in solvers.SOLVERS.items():
        errors = np.abs(se3.difference(np.array([solver(model, rays) for rays in exact(poses, model)]), poses)).max(1)
        assert (np.median(errors) if name == "EKF" else errors.max()) < 1e-4, name  # its fixed start can mislead it


def test_a_tracks_first_pose_is_as_good_as_the_best_solvers():
    from benchmarks import solvers

    views = solvers.views(np.random.default_rng(1), 40, 0.06, (0.25, 0.5), 60.0)
    *others, ours = (solvers.compare(solver, views, views)[1:5] for solver, _ in solvers.SOLVERS.values())
    assert (np.array(ours) < 1.1 * np.min(others, axis=0)).all()


def test_the_papers_filter_keeps_to_one_pose_when_the_errors_change_places():
    from benchmarks.flips import MARKER, baseline
    from card_tracker.simulation.motion import ROLL, moving

    stamps = np.arange(40) / 30
    truth = moving([0.1, 0, 0.6, 0.4, 0.2, 2.8], lambda times: np.outer(times, ROLL))(stamps)
    first = baseline.both_poses(MARKER.corners, exact(truth[0], MARKER.corners))
    assert np.allclose(first[0], truth[0], atol=1e-6) and np.allclose(first[1], planar.mirror(truth[0]), atol=0.15)
    pairs = np.stack([truth, planar.mirror(truth)], axis=1)
    pairs[::4] = pairs[::4, ::-1]
    assert np.abs(se3.difference(baseline.follow(pairs, stamps, np.full((40, 3), 0.005)), truth)).max() < 0.005


def test_the_marker_experiment_gives_no_flip_and_beats_the_published_errors():
    from benchmarks import flips

    take = flips.film(seed=7, depth=0.75, frames=25)
    errors = np.degrees(se3.difference(take.ours[10:], take.truth[10:])[:, 3:])
    assert (np.abs(errors).mean(0) < [0.365, 0.181, 0.192]).all() and np.abs(errors).max() < 2
