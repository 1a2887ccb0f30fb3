"""The scorer, against stand-in trackers whose faults are known."""

from types import SimpleNamespace

import numpy as np
import pytest

from card_tracker.geometry import se3
from card_tracker.simulation import make_scene, score

HALF_TURN = np.diag([-1.0, -1, 1, 1])


def scored(name, report, count=20):
    """`report` turns a frame number and the true poses into tracks."""
    scene = make_scene(name)

    def step(frame, stamp):
        return report(frame, list(scene.poses(stamp).values()))

    return score(scene, step, ((frame, frame / scene.rate) for frame in range(count)))


def track(pose, id=0, state="tracking", covariance=None):
    return SimpleNamespace(pose=pose, id=id, state=state, covariance=covariance)


def test_errors_are_measured_for_each_card_in_any_order():
    change = np.array([0.003, 0, 0.004, 0, 0.01, 0])
    result = scored("many", lambda _, poses: [track(se3.perturb(p, change), n) for n, p in enumerate(poses[::-1])])
    assert (result.tracked, result.false, result.flips, result.switches) == (1, [], [], [])
    assert (result.position_error, result.rotation_error) == pytest.approx((0.005, 0.01))


def test_coasting_and_silence_are_misses_once_the_card_has_had_time_to_be_found():
    result = scored("still", lambda n, poses: [track(poses[0], state="coasting" if n == 9 else "tracking")] * (n > 6))
    assert result.missed == [5, 6, 9]
    assert result.tracked == pytest.approx(12 / 15)


def test_a_card_out_of_view_is_not_missed_and_may_return_under_a_new_id():
    scene = make_scene("leaving")
    result = scored("leaving", lambda n, poses: [track(poses[0], n > 45)] * (scene.truth(n / 30)[0].visible > 0.5), 90)
    assert (result.tracked, result.switches) == (1, [])


def test_duplicates_strays_and_wrong_ranges_are_false():
    def report(frame, poses):
        extra = {3: [0.001, 0, 0], 4: [0.1, 0, 0], 5: poses[0][:3, 3] / 2}
        strays = [track(se3.perturb(poses[0], np.array([*extra[frame], 0, 0, 0])), 1)] if frame in extra else []
        return strays + [track(poses[0])] * (frame != 5)

    result = scored("still", report)
    assert (result.false, result.missed, result.position_error) == ([3, 4, 5], [5], 0)


def test_a_half_turn_is_a_flip_only_if_the_face_has_a_stripe():
    striped, plain = (scored(name, lambda _, poses: [track(poses[0] @ HALF_TURN)], 3) for name in ("handheld", "front"))
    assert (striped.flips, plain.flips) == ([0, 1, 2], [])


def test_swapped_identities_are_counted():
    result = scored("crossing", lambda frame, poses: [track(pose, n ^ (frame >= 8)) for n, pose in enumerate(poses)])
    assert result.switches == [8, 8]


@pytest.mark.parametrize(("claimed", "nees", "inside"), [(1.0, 5.35, 0.99), (0.25, 21.4, 0.35)])
def test_an_honest_covariance_is_told_from_a_bold_one(claimed, nees, inside):
    rng, root = np.random.default_rng(0), 1e-3 * np.tril(np.ones((6, 6)))

    def report(_, poses):
        return [track(se3.perturb(poses[0], root @ rng.normal(size=6)), covariance=claimed * root @ root.T)]

    result = scored("still", report, 300) + scored("still", report, 300)
    assert len(result.mahalanobis) == 600
    assert (result.nees, result.within_99) == pytest.approx((nees, inside), rel=0.1)
