"""Covariances move between frames by the adjoint, and mounts come from motion."""

import numpy as np
import pytest
from sensors import BODY_POSE, GIVEN, SENSOR_POSE, SIGMA, Rig, nees, outside_poses, pose, seen, waving

from card_tracker.estimation.fusion.mounts import Mount
from card_tracker.estimation.fusion.sensor import OutsidePose, Sensor
from card_tracker.geometry import se3


def gap(first, second):
    """Metres and radians."""
    return np.linalg.norm(se3.difference(first, second).reshape(2, 3), axis=1)


@pytest.mark.parametrize("on_camera", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_a_moved_covariance_is_that_of_the_moved_poses(on_camera, seed):
    rng = np.random.default_rng(seed)
    sensor_pose, body_pose, measured = (pose(*rng.normal(size=(2, 3))) for _ in range(3))
    sensor, root = Sensor(0, 0, on_camera, Mount(sensor_pose, body_pose)), 1e-6 * rng.normal(size=(6, 6))
    centre, covariance = sensor.convert(OutsidePose(0, measured, root @ root.T))
    moved = np.array([sensor.convert(OutsidePose(0, se3.perturb(measured, each), covariance))[0] for each in root.T])
    changes = se3.difference(moved, centre)
    assert np.allclose(changes.T @ changes, covariance, rtol=0, atol=1e-4 * covariance.max())


@pytest.mark.parametrize(("on_camera", "offset"), [(False, 0.0), (False, 0.04), (True, -0.015)])
def test_both_mounts_and_the_time_offset_come_from_motion(on_camera, offset):
    poses = outside_poses(seconds=5, rate=25, on_camera=on_camera)
    for index in range(10, len(poses), 15):
        poses[index] = poses[index]._replace(pose=poses[index].pose @ BODY_POSE)
    rig = Rig(Mount(), on_camera)
    tracks = rig.play([p._replace(stamp=p.stamp - offset) for p in poses], 150)
    mount = rig.sensor.mount
    assert (gap(mount.body_pose, BODY_POSE) < [0.003, 0.005]).all()
    assert (gap(mount.sensor_pose, SENSOR_POSE) < [0.006, 0.005]).all()
    assert mount.time_offset == pytest.approx(offset, abs=0.002)
    assert rig.sensor.counts["fused"] > 40 and nees(tracks[100:]).mean() < 10


@pytest.mark.parametrize("given", [Mount(SENSOR_POSE), Mount(None, BODY_POSE)])
def test_half_a_mount_needs_no_motion(given):
    rig = Rig(given)
    rig.play(outside_poses(lambda _: waving(0)), 35, view=lambda stamp: seen(stamp, waving(0)))
    assert (gap(rig.sensor.mount.body_pose, BODY_POSE) < 0.003).all()
    assert (gap(rig.sensor.mount.sensor_pose, SENSOR_POSE) < 0.004).all()
    assert rig.sensor.counts["fused"]


def test_turns_about_one_axis_are_not_enough():
    def spinning(time):
        return waving(0) @ pose([0.02 * time, 0, 0], [0, 0, time])

    rig = Rig(Mount())
    rig.play(outside_poses(spinning), 75, view=lambda stamp: seen(stamp, spinning(stamp)))
    assert not rig.sensor.mount.is_known and "two axes" in rig.sensor.calibrator.problem


@pytest.mark.parametrize("unit", [1, 1000])
def test_another_body_or_another_unit_never_calibrates(unit):
    poses = outside_poses(lambda time: waving(time if unit > 1 else 1.7 * time + 4))
    rig = Rig(Mount())
    rig.play([p._replace(pose=se3.make_pose(p.pose[:3, :3], unit * p.pose[:3, 3])) for p in poses], 75)
    assert not rig.sensor.mount.is_known and "No rigid mount" in rig.sensor.calibrator.problem


def test_a_knocked_mount_is_calibrated_again_unless_it_was_given():
    knocked = BODY_POSE @ pose([0.01, 0, 0], [0, 0.2, 0])
    poses = outside_poses(seconds=3, rate=20) + outside_poses(seconds=8.5, rate=20, body=knocked)[60:]
    free, fixed = Rig(Mount()), Rig(GIVEN)
    for rig in (free, fixed):
        rig.play(poses, 255)
    assert (gap(free.sensor.mount.body_pose, knocked) < [0.003, 0.01]).all() and not free.sensor.disputes
    assert fixed.sensor.mount is GIVEN and fixed.sensor.disputes


def test_poses_without_a_covariance_get_one_from_the_calibration():
    rig = Rig(Mount())
    rig.play(
        [p._replace(covariance=0 * p.covariance) for p in outside_poses(seconds=4, sigma=SIGMA * ([10] * 3 + [1] * 3))],
        120,
    )
    assert rig.sensor.mount.sigma[0] == pytest.approx(0.003, rel=0.3) and not rig.sensor.counts["outliers"]


def test_a_second_camera_whose_frame_has_the_same_name_is_calibrated_after_all():
    rig, poses = Rig(Mount()), [p._replace(frame="camera") for p in outside_poses(seconds=5, rate=25)]
    rig.sensor.hear(poses[0])
    rig.sensor.notice_frame("camera")
    assert rig.sensor.mount.is_known
    rig.play(poses, 150)
    assert (gap(rig.sensor.mount.sensor_pose, SENSOR_POSE) < 0.01).all()
