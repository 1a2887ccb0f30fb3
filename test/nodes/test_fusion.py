"""Outside poses through the real graph, and the anchor."""

import itertools

import numpy as np
from commands import COMMAND
from geometry_msgs.msg import Point, Pose, PoseStamped, PoseWithCovarianceStamped, Quaternion
from nav_msgs.msg import Odometry
from outside import LATCHED, PATIENCE, START, STEP, Driver, angle, distance, header, matrix, stamp_of
from rclpy.qos import qos_profile_sensor_data
from scipy.spatial.transform import Rotation
from sensors import BODY_POSE, GIVEN, SENSOR_POSE, pose

from card_tracker.graph.fused import Fused, mounts_text, read_mounts
from card_tracker.graph.resources import scene_library
from card_tracker.simulation import make_scene
from card_tracker.simulation.pairs import FIRST_FROM_SECOND


def pose_of(matrix):
    (x, y, z), (i, j, k, w) = matrix[:3, 3].tolist(), Rotation.from_matrix(matrix[:3, :3]).as_quat().tolist()
    return Pose(position=Point(x=x, y=y, z=z), orientation=Quaternion(x=i, y=j, z=k, w=w))


def count(ros, key):
    return int(ros.status("estimator").get(key, 0))


def test_a_sensor_on_the_camera_carries_the_anchor_and_bad_poses_are_skipped(ros, clip, tmp_path):
    (tmp_path / "targets.yaml").write_text("targets: [{name: desk, count: 1, anchor: true}]")
    (tmp_path / "mounts.yaml").write_text(mounts_text({Fused("camera", "/head"): GIVEN}))
    graph = ros.run(source="topic", targets="targets.yaml", fuse="camera=/head", mounts="mounts.yaml")
    driver, head = Driver(ros, clip.camera), ros.node.create_publisher(Odometry, "/head", 100)
    cameras = ros.collect(PoseWithCovarianceStamped, "card_tracker/camera_pose")
    desks = ros.collect(PoseWithCovarianceStamped, "card_tracker/desk/pose")
    blank = np.zeros_like(clip.images[0])
    driver.connect(blank, head.get_subscription_count)
    for fault in ("quaternion", "covariance"):
        message = Odometry(header=header(START - STEP))
        message.pose.pose.orientation.w = float(fault != "quaternion")
        message.pose.covariance[7] = -1.0
        head.publish(message)
    for index, stamp in enumerate(clip.stamps):
        message = Odometry(header=header(stamp, "room"))
        message.pose.pose = pose_of(np.linalg.inv(SENSOR_POSE) @ np.linalg.inv(clip.truth(index)) @ BODY_POSE)
        message.pose.covariance = 1e-7 * np.eye(6).ravel()
        head.publish(message)
        if index in (0, 25):  # poses may wait for their frames, but a test may not race them
            ros.wait(lambda: False, 0.3)
        driver.step(blank if 8 <= index < 26 else clip.images[index], stamp)
    ros.until(lambda: cameras and desks and stamp_of(cameras[-1]) == stamp_of(desks[-1]) == clip.stamps[-1])
    assert set(clip.stamps[5:]) <= set(map(stamp_of, cameras)), "it is carried for longer than coast_time"
    for index in (7, 25, 29):
        camera, desk = (next(m for m in heard if stamp_of(m) == clip.stamps[index]) for heard in (cameras, desks))
        assert camera.header.frame_id == "desk"
        assert np.allclose(matrix(camera.pose.pose) @ matrix(desk.pose.pose), np.eye(4), atol=1e-9)
        assert distance(matrix(desk.pose.pose), clip.truth(index)) < 0.004
        assert angle(matrix(desk.pose.pose), clip.truth(index)) < 1.5
    # A card's tilt is its least certain part, and from the card that is a long way for the camera to swing.
    assert camera.pose.covariance.reshape(6, 6)[:3, :3].trace() > desk.pose.covariance.reshape(6, 6)[:3, :3].trace()
    ros.until(lambda: count(ros, "camera=/head/fused") >= 29)
    assert "Skipping a message on /head" in graph.output and graph.output.count("Found desk") == 1


def test_truth_is_fused_only_on_request_and_its_mount_is_calibrated_and_saved(ros, clip, tmp_path):
    (tmp_path / "mounts.yaml").write_text("mounts: {ground_truth: {body_pose: [0, 0, 0, 0, 0, 0, 1]}}")
    graph = ros.run(source="topic", ground_truth="/wand", fuse="ground_truth", mounts="mounts.yaml")
    driver, wand = Driver(ros, clip.camera), ros.node.create_publisher(PoseStamped, "/wand", qos_profile_sensor_data)
    driver.connect(clip.images[0], lambda: wand.get_subscription_count() and ros.status("mocap")["message"])
    index = 0
    while "Calibrated card_0=ground_truth" not in graph.output and index < 2000:
        frame, stamp = abs((index + 29) % 58 - 29), START + index * STEP
        wand.publish(PoseStamped(header=header(stamp), pose=pose_of(np.linalg.inv(SENSOR_POSE) @ clip.truth(frame))))
        driver.step(clip.images[frame], stamp)
        index += 1
    assert graph.stop() == 0 and "too small" in graph.output
    assert (tmp_path / "mounts.yaml").read_text().count("\n") == 0, "a user's file is never replaced"
    (tmp_path / "logged.yaml").write_text(graph.output[graph.output.index("version: 1") :].split("\n\n")[0])
    (mount,) = read_mounts(str(tmp_path / "logged.yaml"), [Fused("card_0", "ground_truth")]).values()
    assert angle(mount.sensor_pose, SENSOR_POSE) < 1 and distance(mount.sensor_pose, SENSOR_POSE) < 0.02


def test_one_latched_pose_starts_a_mesh_that_has_no_initial_pose_and_does_so_again_in_a_replay(ros):
    scene, start = make_scene("tablet", size=(480, 360)), ros.node.create_publisher(PoseStamped, "/start", LATCHED)
    image, truth = scene.render(0.0), scene.poses(0.0)["bracket"]
    arguments = {"targets": scene_library("tablet"), "fuse": "bracket=/start"}
    graph = ros.run(source="topic", record="bag", **arguments)
    driver, stamps = Driver(ros, scene.camera), itertools.count(START, STEP)
    driver.connect(image, lambda: start.get_subscription_count() == 2)
    assert not any(driver.step(image, next(stamps)) for _ in range(5))
    start.publish(PoseStamped(header=header(0), pose=pose_of(truth @ pose([0.004, -0.003, 0], [0.03, 0, 0.04]))))
    (found,) = ros.until(lambda: driver.step(image, next(stamps)))
    assert (np.abs(found - truth)[:3, 3] < [0.001, 0.001, 0.006]).all() and angle(found, truth) < 1.5

    for _ in range(20):
        driver.step(image, next(stamps))
        ros.wait(lambda: False, 0.05)
    assert graph.stop() == 0
    ros.node.destroy_publisher(start)
    driver.poses.clear()
    assert ros.ended(ros.run(source="bag", **arguments)) == 0
    assert distance(matrix(driver.poses[-1].poses[0]), truth) < 0.007


def test_two_simulated_cameras_calibrate_each_other(ros, tmp_path):
    graph = ros.launch(*COMMAND, "run", "two_cameras", "rviz:=false", "mounts:=found.yaml")
    # It runs in real time, so a loaded machine sees few frames and needs long.
    assert ros.wait(lambda: count(ros, "card_0=second/card_tracker/card_0/pose/fused") > 10, 4 * PATIENCE)
    assert graph.stop() == 0
    entry = Fused("card_0", "second/card_tracker/card_0/pose")
    mount = read_mounts(str(tmp_path / "found.yaml"), [entry])[entry]
    assert distance(mount.sensor_pose, FIRST_FROM_SECOND) < 0.01 and angle(mount.sensor_pose, FIRST_FROM_SECOND) < 1
    assert distance(mount.body_pose, np.eye(4)) < 0.005 and mount.calibrated
