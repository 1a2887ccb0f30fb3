"""Rendered beacons and their controller, against the real graph."""

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from outside import START, Driver, angle, distance, header, matrix, stamp_of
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
