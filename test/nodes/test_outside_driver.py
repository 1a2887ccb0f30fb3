"""Someone else's camera driver and listeners, against the real graph."""

import array
import os

import cv2
import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from outside import LATCHED, STEP, Driver, angle, camera_info, distance, matrix, raw_image, stamp_of
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import CameraInfo, CompressedImage, Image
from visualization_msgs.msg import Marker, MarkerArray

from card_tracker import Tracker

MILLIMETRE = 0.001


def assert_follows(clip, poses, tolerance=0.01):
    """The one card is tracked through the last two thirds of the clip."""
    for index in range(len(poses) // 3, len(poses)):
        assert len(poses[index]) == 1, f"frame {index}"
        assert distance(poses[index][0], clip.truth(index)) < tolerance, f"frame {index}"


def test_every_output_has_the_images_stamp_and_the_librarys_pose(ros, clip):
    graph = ros.run(source="topic")
    links, static = ros.transforms(), ros.transforms(static=True)
    poses = ros.collect(PoseWithCovarianceStamped, "card_tracker/card_0/pose")
    odometry = ros.collect(Odometry, "card_tracker/card_0/odometry")
    markers = ros.collect(MarkerArray, "card_tracker/markers")
    overlays = ros.collect(Image, "card_tracker/overlay/image")
    driver = Driver(ros, clip.camera)
    driver.connect(clip.images[0], lambda: links and poses and odometry and markers and overlays and static)

    arrays = driver.play(clip)

    assert_follows(clip, arrays)
    last = clip.stamps[-1]
    ros.until(lambda: all(stamp_of(heard[-1]) == last for heard in (links, poses, odometry, overlays)))
    ros.until(lambda: markers[-1].markers and stamp_of(markers[-1].markers[0]) == last)
    tracker = Tracker(clip.camera)
    expected = {stamp: tracker.step(image, stamp / 1e9) for image, stamp in zip(clip.images, clip.stamps, strict=True)}
    assert [len(tracks) for tracks in expected.values()] == [len(array) for array in arrays]
    stamps = [stamp for stamp, tracks in expected.items() if tracks]
    for heard, pose_of in (
        (links, lambda m: m.transform),
        (poses, lambda m: m.pose.pose),
        (odometry, lambda m: m.pose.pose),
    ):
        heard = [message for message in heard if stamp_of(message) <= last]
        assert [stamp_of(message) for message in heard] == stamps
        for message in heard:
            assert message.header.frame_id == "driver_optical"
            assert distance(matrix(pose_of(message)), expected[stamp_of(message)][0].pose) < MILLIMETRE
            assert angle(matrix(pose_of(message)), expected[stamp_of(message)][0].pose) < 0.5

    (track,) = expected[last]
    assert links[-1].child_frame_id == odometry[-1].child_frame_id == "card_0"
    assert np.diag(np.reshape(poses[-1].pose.covariance, (6, 6))) == pytest.approx(np.diag(track.covariance), rel=0.2)
    linear = odometry[-1].twist.twist.linear
    assert track.pose[:3, :3] @ [linear.x, linear.y, linear.z] == pytest.approx(track.velocity[:3], abs=0.01)
    body = next(marker for marker in markers[-1].markers if marker.type == Marker.CUBE)
    assert distance(matrix(body.pose), track.pose) < MILLIMETRE
    assert angle(matrix(body.pose), track.pose) < 0.5
    overlay = np.frombuffer(overlays[-1].data, np.uint8).reshape(clip.images[-1].shape)
    drawn = (overlay != clip.images[-1]).any(axis=2)
    for x, y in np.rint((track.corners + np.roll(track.corners, 1, axis=0)) / 2).astype(int):
        assert drawn[y - 2 : y + 3, x - 2 : x + 3].any()
    assert drawn.mean() < 0.1
    assert (static[0].header.frame_id, static[0].child_frame_id) == ("driver_optical", "card_tracker_view")
    ros.until(lambda: ros.status("feature_detector").get("calibration") == "camera_info")
    ros.until(lambda: {"rate_hz", "latency_ms", "dropped_frames"} <= ros.status("estimator").keys())

    nodes = graph.nodes()
    assert nodes.keys() == {"feature_detector", "estimator", "renderer"}
    assert graph.stop() == 0
    assert not any(os.path.exists(f"/proc/{pid}") for pid in nodes.values())


def test_a_best_effort_compressed_camera_in_a_namespace_with_only_tf_listening(ros, clip):
    def jpeg(image):
        data = array.array("B", cv2.imencode(".jpg", image)[1].tobytes())
        return CompressedImage(format="yuv422_yuy2; jpeg compressed mono8", data=data)

    driver = Driver(ros, clip.camera, "/usb/image/compressed", qos_profile_sensor_data, LATCHED, "/left", frame="")
    driver.infos.publish(driver.info)  # once, before the graph is there
    driver.info = None
    ros.run(source="topic", image_topic="/usb/image", image_transport="compressed", namespace="left")
    links = ros.transforms()
    driver.connect(jpeg(clip.images[0]), lambda: links)

    assert_follows(clip, driver.play(clip, jpeg))

    ros.until(lambda: stamp_of(links[-1]) == clip.stamps[-1])
    assert (links[-1].header.frame_id, links[-1].child_frame_id) == ("left/camera_optical_frame", "left/card_0")
    assert ros.node.count_subscribers("/left/card_tracker/card_0/pose") == 0
    assert ros.node.count_subscribers("/usb/image/compressed") == 1  # the renderer has nobody to draw for


def test_bad_frames_and_stamps_cost_only_themselves(ros, clip):
    def padded_rgba(image):
        rows = cv2.cvtColor(image, cv2.COLOR_BGR2RGBA).reshape(len(image), -1)
        message = raw_image(np.pad(rows, [(0, 0), (0, 24)]), "rgba8")
        message.width = image.shape[1]
        return message

    graph = ros.run(source="topic")
    links, markers = ros.transforms(), ros.collect(MarkerArray, "card_tracker/markers")
    driver = Driver(ros, clip.camera)
    driver.connect(clip.images[0], lambda: links and markers)
    assert_follows(clip, driver.play(clip, padded_rgba))
    last, image = clip.stamps[-1], clip.images[-1]

    cut = raw_image(image)
    cut.data = cut.data[:1000]
    driver.send(cut, last + STEP)
    ros.until(lambda: "has 1000 bytes" in graph.output)
    driver.send(image, last - STEP)
    ros.until(lambda: "is not after the last" in graph.output)
    assert len(driver.step(image, last + 2 * STEP)) == 1
    assert [stamp_of(message) for message in driver.poses] == [*clip.stamps, last + 2 * STEP]
    ros.until(lambda: int(ros.status("feature_detector").get("dropped_frames", 0)) >= 1)

    # The card leaves: TF stops, the array is empty, and RViz is told.
    gone = [driver.step(np.full_like(image, 90), last + index * STEP) for index in range(3, 30)]
    assert gone[-1] == []
    assert stamp_of(links[-1]) < last + 25 * STEP
    assert "Lost card_0" in graph.output
    ros.until(lambda: any(marker.action == Marker.DELETE for message in markers for marker in message.markers))

    # Time jumps back, as when a bag loops.
    driver.poses.clear()
    assert_follows(clip, driver.play(clip))
    ros.until(lambda: stamp_of(links[-1]) == last)
    assert {link.child_frame_id for link in links} == {"card_0"}


def test_the_calibration_state_follows_the_driver(ros, clip):
    def state_after(info, image, state):
        driver.info = info
        driver.connect(image, lambda: ros.status("feature_detector").get("calibration") == state)
        return ros.status("feature_detector")["message"]

    graph = ros.run(source="topic")
    wrong = ros.node.create_publisher(Image, "/usb_cam/image", 1)
    ros.until(lambda: "No usable image on /camera/image_raw" in graph.output)
    ros.until(lambda: wrong.topic_name in ros.status("feature_detector")["message"])
    driver, image = Driver(ros, clip.camera, frame="camera_link"), clip.images[0]

    assert "No camera_info on /camera/camera_info" in state_after(None, image, "guessed")
    assert "card-tracker calibrate" in graph.output
    assert "optical frame" in graph.output
    state_after(camera_info(clip.camera), image, "camera_info")
    driver.connect(image, lambda: ros.status("feature_detector")["message"] == "OK")
    assert "guess" in state_after(CameraInfo(width=640, height=360), image, "guessed")
    assert all(np.isfinite(pose).all() for poses in driver.play(clip) for pose in poses)

    message = state_after(camera_info(clip.camera.resized(1280, 720)), image, "camera_info, scaled")
    assert "Images are 640x360, but the calibration (camera_info) is for 1280x720" in message
    assert_follows(clip, driver.play(clip))

    odd = camera_info(clip.camera)
    odd.distortion_model = "double_sphere"
    assert "double_sphere" in state_after(odd, image, "guessed")


@pytest.mark.parametrize("victim", ["estimator", "feature_detector"])
def test_a_killed_node_is_started_again(ros, clip, victim):
    graph = ros.run(source="topic")
    driver = Driver(ros, clip.camera)
    driver.connect(clip.images[0])
    assert_follows(clip, driver.play(clip))
    ros.until(lambda: "frames" in ros.status(victim))
    ros.wait(lambda: False, 2)  # a node that dies sooner is taken to be unable to start

    graph.kill(victim)

    ros.until(lambda: ros.said(victim, "was killed"))
    driver.connect(clip.images[0])
    assert_follows(clip, driver.play(clip))
