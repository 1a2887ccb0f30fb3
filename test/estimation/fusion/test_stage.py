"""Fusion alone, fed the noisy corners and the noisy outside poses of known motions."""

import math
from dataclasses import replace

import numpy as np
import pytest
from sensors import CAMERA, CARD, GIVEN, SIGMA, Rig, errors, nees, outside_poses, pose, seen, waving

from card_tracker import Settings
from card_tracker.estimation.estimator import Estimator
from card_tracker.estimation.fusion.mounts import Mount
from card_tracker.estimation.fusion.sensor import OutsidePose
from card_tracker.geometry import se3
from card_tracker.tables import Life
from card_tracker.tracker import report


def rms(changes):
    return np.sqrt((changes**2).sum(1).mean())


def hidden(start, end, motion=waving, key=7):
    return lambda stamp: None if start <= stamp < end else seen(stamp, motion(stamp), 7 if stamp < start else key)


@pytest.mark.parametrize("on_camera", [False, True])
def test_late_poses_take_out_the_cameras_lasting_error(on_camera):
    def view(stamp):
        return seen(stamp, waving(stamp), scale=1.01)

    poses = outside_poses(on_camera=on_camera)
    alone = Rig(focal_error=0.01).play([], view=view)[30:]
    fused = Rig(on_camera=on_camera, focal_error=0.01).play(poses, view=view)[30:]
    assert rms(errors(alone)[:, :3]) > 4e-3
    assert rms(errors(fused)[:, :3]) < 4e-4
    assert 1.5 < nees(fused).mean() < 10


def test_prompt_poses_beat_each_source_in_position_and_rotation():
    sigma = np.repeat([1e-4, 1.2e-3], 3)
    alone, fused = Rig().play([])[30:], Rig().play(outside_poses(rate=120, sigma=sigma), late=0)[30:]
    for axes in (slice(0, 3), slice(3, 6)):
        assert rms(errors(fused)[:, axes]) < 0.8 * min(rms(errors(alone)[:, axes]), np.linalg.norm(sigma[axes]))


def test_the_order_of_arrival_changes_nothing():
    poses, rng = outside_poses(seconds=1.4), np.random.default_rng(2)
    delays = {heard.stamp: rng.uniform(0, min(0.5, 1.45 - heard.stamp)) for heard in poses}
    orderly, shuffled = (Rig().play(poses, 46, late)[-1] for late in (0, lambda heard: delays[heard.stamp]))
    assert np.allclose(orderly.pose, shuffled.pose, atol=1e-12)
    assert np.allclose(orderly.covariance, shuffled.covariance, rtol=1e-6, atol=0)
    assert not np.allclose(orderly.pose, Rig().play([], 46)[-1].pose, atol=1e-6)


def test_a_silent_sensor_changes_nothing():
    plain = Estimator(CAMERA, [CARD], Settings())
    for tracks in Rig().play([], 20):
        assert np.array_equal(tracks.pose, plain.update(seen(tracks.stamp, waving(tracks.stamp))).pose)


@pytest.mark.parametrize("jump", [[0.01, 0, 0, 0, 0, 0], [0, 0, 0, 0, 0.1, 0], [5, 5, 5, 1, 2, 0]])
def test_outliers_are_left_out(jump):
    poses, rig = outside_poses(seconds=1.8), Rig()
    wrong = [*range(20, 60, 7), 63, 64, 65]
    spoilt = [p._replace(pose=se3.perturb(p.pose, np.array(jump))) if n in wrong else p for n, p in enumerate(poses)]
    tracks, clean = rig.play(spoilt, 60), Rig().play([p for n, p in enumerate(poses) if n not in wrong], 60)
    assert rig.sensor.counts["outliers"] == len(wrong)
    assert np.allclose(errors(tracks), errors(clean), atol=1e-12)


def test_an_outlier_is_left_out_while_the_camera_is_blind_too():
    poses = outside_poses()
    poses[60] = poses[60]._replace(pose=se3.perturb(poses[60].pose, np.array([0.3, 0, 0, 0, 0, 0])))
    assert np.abs(errors(Rig().play(poses, 60, 0, hidden(1, 9)))[:, :3]).max() < 5e-3


def test_a_covariance_that_is_too_small_is_still_fused():
    rig = Rig()
    tracks = rig.play([p._replace(covariance=p.covariance / 6) for p in outside_poses()])
    assert rig.sensor.counts["outliers"] < 0.1 * rig.sensor.counts["fused"]
    assert nees(tracks[45:]).mean() < 15


def test_the_covariance_does_not_average_away_at_rest():
    def resting(_):
        return waving(0)

    frozen = OutsidePose(0, outside_poses(resting, sigma=0 * SIGMA)[0].pose, np.diag(SIGMA**2))
    poses = [frozen._replace(stamp=index / 30 + 0.01) for index in range(120)]
    tracks = Rig(focal_error=0.01).play(poses, 120, view=hidden(99, 99, resting))
    assert tracks[-1].covariance[0, 2, 2] > 0.7 * SIGMA[2] ** 2


@pytest.mark.parametrize("key", [7, 8])
def test_a_hidden_track_is_carried_and_keeps_its_id_and_name(key):
    tracks = Rig().play(outside_poses(), view=hidden(1, 2.5, key=key))
    blind = tracks[30:75]
    assert all(each.life[0] == Life.CARRIED and 0 in each.hints for each in blind)
    assert np.abs(errors(blind)[:, :3]).max() < 0.01 and np.median(nees(blind)) < 12
    shown = [(t.id, t.name, t.state) for each in tracks[29:] for t in report(each, CAMERA, [CARD])]
    assert shown == [(0, "card_0", state) for state in ["tracking"] + ["coasting"] * 45 + ["tracking"] * 15]
    assert np.abs(errors(tracks[75:])[:, :3]).max() < 1e-3


def test_a_track_is_lost_when_both_fall_silent():
    tracks = Rig().play(outside_poses(seconds=1.5), view=hidden(1, 9))
    assert report(tracks[55], CAMERA, [CARD]) and not report(tracks[62], CAMERA, [CARD])


def test_a_jump_in_the_dark_is_proposed_at_once_and_followed_soon():
    def jumping(time):
        return se3.perturb(waving(time), np.array([0.3, 0, 0, 0, 0, 1]) * (time > 1.5))

    tracks = Rig().play(outside_poses(jumping, rate=25), 56, view=hidden(1, 9))
    assert tracks[49].life.tolist() == [Life.CARRIED, Life.PROPOSED]
    assert np.abs(se3.difference(tracks[49].pose[1], jumping(1.52))[:3]).max() < 0.005
    assert np.abs(errors(tracks[54:], jumping)[:, :3]).max() < 0.02


def test_a_sensor_starts_a_track_under_its_own_name():
    tracks = Rig(number=2).play(outside_poses(), 45, view=hidden(0, 1))
    shown = [(t.id, t.name, t.state) for each in tracks[10:] for t in report(each, CAMERA, [CARD])]
    assert shown == [(0, "card_2", "coasting")] * 20 + [(0, "card_2", "tracking")] * 15


def test_a_lone_pose_is_only_proposed_until_its_target_is_found():
    rig = Rig(Mount())
    rig.sensor.hear(OutsidePose(math.nan, waving(0), np.zeros((6, 6)), "optical"))
    rig.sensor.notice_frame("optical")
    tracks = rig.play([], 9, view=lambda _: None)[-1]
    assert tracks.life.tolist() == [Life.PROPOSED] and np.allclose(tracks.pose[0], waving(0))
    for index in range(9, 12):
        tracks = rig.stage.update(seen(index / 30, waving(0)))
    assert tracks.life.tolist() == [Life.TRACKING]


def test_a_sensor_that_disagrees_for_long_is_proposed_but_not_believed():
    def slipped(stamp):
        return seen(stamp, se3.perturb(waving(stamp), np.array([0.03, 0, 0, 0, 0, 0])))

    rig = Rig()
    last = rig.play(outside_poses(), 30, view=slipped)[-1]
    assert rig.sensor.disputes and last.life.tolist() == [Life.TRACKING, Life.PROPOSED]
    assert errors([last])[0, 0] == pytest.approx(0.03, abs=1e-3)


@pytest.mark.parametrize("turn", [pose([0, 0, 0], [0, 0, np.pi]), pose([0, 0, -CARD.thickness], [0, np.pi, 0])])
def test_a_card_that_the_sensor_has_another_way_up_is_fused_all_the_same(turn):
    rig = Rig()
    tracks = rig.play(outside_poses(lambda time: waving(time) @ turn), 50, view=hidden(1, 9))
    assert not rig.sensor.counts["outliers"] and np.abs(errors(tracks)[:, 3:]).max() < 0.1
    assert np.abs(errors(tracks[15:30])[:, :3]).max() < 5e-4


@pytest.mark.parametrize("offset", [-5.0, 1e9])
def test_poses_from_another_clock_are_counted_and_left_out(offset):
    rig = Rig()
    rig.play([p._replace(stamp=p.stamp + offset) for p in outside_poses(seconds=0.5)], 20, late=-offset)
    assert rig.sensor.counts == {"mistimed": 20}


def test_time_may_jump_back():
    rig = Rig()
    first, again = (rig.play(outside_poses(seconds=1.2), 40)[-1] for _ in range(2))
    assert np.allclose(first.pose, again.pose) and rig.sensor.counts["fused"] == 96


@pytest.mark.parametrize("seed", [2, 4, 5, 23])
def test_no_stream_of_nonsense_spoils_what_the_camera_sees(seed):
    rng, poses = np.random.default_rng(seed), outside_poses(seconds=1.4)
    for index in np.flatnonzero(rng.random(len(poses)) < 0.6):
        root = rng.normal(size=(6, rng.integers(1, 8))) * 10.0 ** rng.uniform(-9, 0.5, (6, 1))
        wild = se3.perturb(poses[index].pose, rng.normal(size=6) * 10.0 ** rng.uniform(-4, 11))
        poses[index] = OutsidePose(poses[index].stamp + rng.normal(0, 0.2), wild, root @ root.T)
    rig = Rig(Mount() if seed == 5 else GIVEN, on_camera=seed == 4)

    def view(stamp):  # a source that finds its target far from the prediction counts a new epoch
        features = hidden(0.5, 0.9)(stamp)
        return features and replace(features, epoch=features.epoch + (stamp > 0.5))

    tracks = rig.play(poses, 45, late=lambda _: rng.uniform(0, 0.3), view=view)
    assert all(np.isfinite(each.pose).all() and np.isfinite(each.covariance).all() for each in tracks)
    assert all(each.life[0] == Life.TRACKING for each in tracks[30:])
    assert np.abs(errors(tracks[30:])[:, :3]).max() < 0.003
