"""The estimator alone, fed the noisy corners of known motions."""

from dataclasses import replace

import numpy as np
import pytest
from sensors import sure

from card_tracker import Camera, Settings
from card_tracker.estimation.estimator import Estimator
from card_tracker.estimation.motion import predict
from card_tracker.geometry import planar, se3
from card_tracker.geometry.constraints import point_constraints
from card_tracker.geometry.lens import rays_of
from card_tracker.tables import SHARED_ERRORS, Features, Life
from card_tracker.targets.card import Card

FOCAL, RATE, CARD = 1000.0, 30, Card()
CAMERA = Camera(1280, 720, [FOCAL, 0, 640, 0, FOCAL, 360, 0, 0, 1])


def pose_at(position, turn):
    return se3.make_pose(se3.rotation_from_vector(np.array(turn, float)) @ np.diag([1.0, -1, -1]), np.array(position))


def resting(time):
    return pose_at([0.03, 0.02, 0.45], [0.4, 0.2, 0])


def waving(time):
    return pose_at([0.1 * np.sin(5 * time), 0.02, 0.45 + 0.05 * np.sin(3 * time)], [0.5, 0.4 * np.sin(4 * time), time])


def corners(stamp, poses, sigma=0.05, keys=(7,), epoch=0, start=None, confirmed=True):
    rng, count = np.random.default_rng(abs(round(stamp * RATE))), len(poses)
    rays = rays_of(se3.transform(np.array(poses), CARD.corners)) + rng.normal(0, sigma / FOCAL, (count, 4, 2)) @ [1, 1j]
    point, line = point_constraints(np.tile(CARD.corners, (count, 1, 1)), rays, FOCAL)
    labels = np.array([keys, [epoch] * count, [0] * count], np.uint32)
    weight, shared = np.full((count, 8), 1 / sigma), np.zeros((count, 8, SHARED_ERRORS), np.float32)
    return Features(
        stamp, *labels, np.array(start or poses), point, line, weight, 0 * weight, shared, *sure(count, confirmed)
    )


def estimator(card=CARD, **settings):
    return Estimator(CAMERA, [card], Settings(focal_error=0.0, **settings))


def follow(motion, frames=90, sigma=0.05, start=None):
    """Each frame's tracks, and errors."""
    stage = estimator()
    tracks = [stage.update(corners(k / RATE, [motion(k / RATE)], sigma, start=start)) for k in range(frames)]
    return tracks, np.array([se3.difference(each.pose[0], motion(each.stamp)) for each in tracks])


def test_at_rest_it_averages_the_noise_away():
    tracks, errors = follow(resting)
    assert np.diff(errors[30:], axis=0).std(0).max() < np.abs(errors[0]).max() / 10
    assert np.abs(tracks[-1].velocity).max() < 1e-3


def test_in_motion_it_neither_lags_nor_misleads():
    tracks, errors = follow(waving)
    assert np.abs(errors[:, :2]).max() < 1.5e-4
    nees = [error @ np.linalg.solve(each.covariance[0], error) for error, each in zip(errors, tracks, strict=True)]
    assert 3.5 < np.median(nees) < 8
    last = tracks[-1]
    speed = se3.difference(waving(last.stamp + 1e-4), waving(last.stamp - 1e-4)) / 2e-4
    assert np.allclose(last.velocity[0], speed, atol=0.02 * np.array([1, 1, 1, 10, 10, 10]))
    ahead = predict(last, last.stamp + 1 / RATE)
    assert np.abs(se3.difference(ahead.pose[0], waving(ahead.stamp))[:3]).max() < 1e-3


def test_a_sudden_start_from_rest_is_followed_in_the_same_frame():
    _, errors = follow(lambda time: pose_at([0.8 * max(time - 2, 0), 0, 0.45], [0.4, 0.2, 0]), frames=68)
    assert np.abs(errors[:, 0]).max() < 2e-4


def test_a_start_on_the_mirror_pose_is_corrected_and_stays_so():
    def far(time):
        return pose_at([0.05 * time, 0, 1.2], [0.3, 0.1, 0.2 * time])

    _, errors = follow(far, sigma=0.3, start=[planar.mirror(far(0))])
    assert np.linalg.norm(errors[10:, 3:], axis=1).max() < np.radians(6)


def test_while_both_poses_fit_the_covariance_admits_it():
    truth = pose_at([0, 0, 4.0], [0.5, 0, 0])
    tracks, errors = follow(lambda time: truth, frames=2, sigma=0.4, start=[planar.mirror(truth)])
    assert tracks[-1].covariance[0, 3, 3] > 0.1
    assert errors[-1] @ np.linalg.solve(tracks[-1].covariance[0], errors[-1]) < 17


def test_one_constraint_a_frame_keeps_a_track_on_its_target():
    stage = estimator()
    for k in range(120):
        truth = pose_at([0.01 * np.sin(k / 20), 0, 0.45], [0.4, 0.2, 0])
        features = corners(k / RATE, [truth])
        tracks = stage.update(replace(features, weight=features.weight * (k < 10 or np.arange(8) == 3 * k % 8)))
    assert np.abs(se3.difference(tracks.pose[0], truth)[:2]).max() < 1e-3


def test_a_shared_error_does_not_average_out():
    stage = estimator()
    for k in range(60):
        features = corners(k / RATE, [resting(0)])
        features.shared[:, ::2, 0] = 1.0  # a pixel along x
        tracks = stage.update(features)
    assert np.sqrt(tracks.covariance[0, 0, 0]) == pytest.approx(0.45 / FOCAL, rel=0.1)


def test_a_track_is_confirmed_coasts_and_is_lost_and_its_name_is_reused_but_not_its_id():
    stage, seen = estimator(coast_time=0.11), [True] * 4 + [False] * 5 + [True] * 3
    tracks = [
        stage.update(
            corners(k / RATE, [resting(0)], keys=[k > 5], confirmed=k % 9 > 1) if sighted else Features.empty(k / RATE)
        )
        for k, sighted in enumerate(seen)
    ]
    new, on, off = [Life.TENTATIVE], [Life.TRACKING], [Life.COASTING]
    assert [each.life.tolist() for each in tracks] == [new, new, on, on, off, off, off, [], [], new, new, on]
    assert (tracks[3].id[0], tracks[-1].id[0], tracks[-1].number[0]) == (0, 1, 0)
    assert tracks[6].covariance[0, 0, 0] > 10 * tracks[3].covariance[0, 0, 0]


def test_a_new_epoch_restarts_the_filter_and_keeps_the_id():
    stage = estimator()
    for k in range(5):
        stage.update(corners(k / RATE, [resting(0)]))
    tracks = stage.update(corners(5 / RATE, [waving(2)], epoch=1))
    assert (tracks.id[0], tracks.life[0]) == (0, Life.TRACKING)
    assert np.abs(se3.difference(tracks.pose[0], waving(2))).max() < 0.01 and np.abs(tracks.velocity).max() < 0.1


def test_no_more_are_named_than_there_can_be():
    stage = estimator(Card(count=1))
    for k in range(5):
        tracks = stage.update(corners(k / RATE, [resting(0), waving(1)], keys=(1, 2)))
    assert tracks.life.tolist() == [Life.TRACKING, Life.TENTATIVE]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_one_objects_broken_constraints_do_not_harm_another():
    stage = estimator()
    for k in range(8):
        features = corners(k / RATE, [resting(0), waving(1)], keys=(1, 2))
        features.line[1] *= np.nan if k == 4 else 1
        tracks = stage.update(features)
        assert np.isfinite(tracks.pose).all() and (np.linalg.eigvalsh(tracks.covariance) > 0).all()
    assert tracks.id[0] == 0 and np.abs(se3.difference(tracks.pose[0], resting(0))).max() < 2e-3


def test_a_stale_stamp_is_skipped_a_rewind_starts_afresh_and_a_long_gap_is_survived():
    stage = estimator()
    for k in range(5):
        before = stage.update(corners(100 + k / RATE, [resting(0)]))
    assert stage.update(corners(100.05, [waving(1)])) is before
    later = stage.update(corners(9000.0, [resting(0)]))
    assert np.abs(se3.difference(later.pose[0], resting(0))).max() < 0.01
    assert stage.update(corners(0.0, [resting(0)])).id.tolist() == [1]


def as_target(features, target):
    return replace(features, target=np.array(target, np.uint32))


def test_a_recognised_object_takes_its_new_name_and_keeps_its_id_and_motion():
    stage, plain = (Estimator(CAMERA, [CARD, Card(name="mine", count=1)], Settings()) for _ in range(2))
    for k in range(12):
        features = corners(k / RATE, [resting(0), waving(k / RATE)], keys=(1, 2))
        tracks, unnamed = stage.update(as_target(features, [0, k > 7])), plain.update(features)
        assert (tracks.life == Life.TRACKING).all() or k < 2
    assert (tracks.target.tolist(), tracks.number.tolist(), tracks.id.tolist()) == ([0, 1], [0, 0], [0, 1])
    assert np.array_equal(tracks.pose, unnamed.pose) and np.array_equal(tracks.velocity, unnamed.velocity)


def test_a_name_in_use_passes_to_a_recognised_object_only_once_its_holder_is_unseen():
    stage = Estimator(CAMERA, [CARD, Card(name="mine", count=1)], Settings())
    for k in range(8):
        tracks = stage.update(as_target(corners(k / RATE, [resting(0), waving(1)], keys=(1, 2)), [1, k > 4]))
    assert tracks.life.tolist() == [Life.TRACKING, Life.TENTATIVE]
    for k in range(8, 10):
        tracks = stage.update(as_target(corners(k / RATE, [waving(1)], keys=(2,)), [1]))
    assert (tracks.key.tolist(), tracks.life.tolist()) == ([2], [Life.TRACKING])


def test_a_target_that_chooses_particles_leaves_the_others_as_they_were():
    mixed, plain = (Estimator(CAMERA, [CARD, Card(name="b", filter=kind)], Settings()) for kind in ("particle", "ekf"))
    for k in range(10):
        features = as_target(corners(k / RATE, [waving(k / RATE), resting(0)], keys=(1, 2)), [0, 1])
        features.line[1, 0, 2] += 8 * (k == 9)  # pixels: an outlier
        tracks, kalman = mixed.update(features), plain.update(features)
    assert np.allclose(tracks.pose[0], kalman.pose[0], atol=1e-9)
    assert np.abs(se3.difference(kalman.pose[1], resting(0))).max() > 3e-3
    assert (tracks.life == Life.TRACKING).all() and np.abs(se3.difference(tracks.pose[1], resting(0))).max() < 3e-3
