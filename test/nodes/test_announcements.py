"""Rendered beacons and their controller, against the real graph."""

import numpy as np
import pytest
from commands import card_tracker
from geometry_msgs.msg import PoseWithCovarianceStamped
from outside import START, Driver, angle, distance, header, matrix, stamp_of
from rclpy.qos import qos_profile_sensor_data
from std_msgs.msg import Header

from card_tracker.simulation import make_scene

FRAMES = 40


def test_announced_leds_give_the_cameras_pose_on_its_topic_and_on_tf(ros, tmp_path):
    scene, library = make_scene("beacons", seed=1, size=(640, 480)), tmp_path / "targets.yaml"
    library.write_text(f"targets: [{{type: beacons, points: {scene.lamps[0].points.tolist()}}}]")
    ros.run(source="topic", targets=library)
    links, poses = ros.transforms(), ros.collect(PoseWithCovarianceStamped, "card_tracker/camera_pose")
    controller = ros.node.create_publisher(Header, "card_tracker/world/lit", 100)
    driver = Driver(ros, scene.camera)
    driver.connect(scene.render(0.0), controller.get_subscription_count)
    controller.publish(header(START, "three"))
    ros.until(lambda: ros.said("feature_detector", "Give the lit LED's number"))

    for image, at in scene.frames(FRAMES):
        stamp = START + round(at * 1e9)
        controller.publish(header(stamp, str(scene.lamps[0].lit(at).argmax())))
        driver.step(image, stamp)

    ros.until(lambda: all(heard and stamp_of(heard[-1]) == stamp for heard in (poses, links)))
    truth = np.linalg.inv(scene.poses(at)["world"])
    assert (poses[-1].header.frame_id, links[-1].child_frame_id) == ("world", "world")
    for pose in (matrix(poses[-1].pose.pose), np.linalg.inv(matrix(links[-1].transform))):
        assert distance(pose, truth) < 0.003 and angle(pose, truth) < 1


def test_a_recording_holds_the_announcements_for_replay_and_for_track(ros, tmp_path):
    pytest.importorskip("rosbags")
    scene, library = make_scene("beacons", seed=1, size=(640, 480)), tmp_path / "targets.yaml"
    library.write_text(f"targets: [{{type: beacons, points: {scene.lamps[0].points.tolist()}}}]")
    graph = ros.run(source="topic", targets=library, record="bag")
    controller = ros.node.create_publisher(Header, "card_tracker/world/lit", qos_profile_sensor_data)
    driver = Driver(ros, scene.camera)
    driver.later = START - 10**11
    driver.connect(scene.render(0.0), lambda: controller.get_subscription_count() == 2)
    ros.until(lambda: int(ros.status("recorder").get("frames", 0)))
    for image, at in scene.frames(FRAMES):
        controller.publish(header(START + round(at * 1e9), str(scene.lamps[0].lit(at).argmax())))
        ros.wait(lambda: False, 0.05)  # a pace that a loaded machine can replay
        driver.step(image, START + round(at * 1e9))
    assert graph.stop() == 0
    ros.node.destroy_publisher(controller)
    truth = scene.poses(at)["world"]

    card_tracker("track", tmp_path / "bag", "--targets", library, "--out", tmp_path / "out")
    poses = ros.collect(PoseWithCovarianceStamped, "card_tracker/world/pose")
    assert ros.ended(ros.run(source="bag", targets=library)) == 0

    assert np.linalg.norm(np.loadtxt(tmp_path / "out/world.tum")[-1, 1:4] - truth[:3, 3]) < 0.02
    assert distance(matrix(poses[-1].pose.pose), scene.poses((stamp_of(poses[-1]) - START) / 1e9)["world"]) < 0.02
