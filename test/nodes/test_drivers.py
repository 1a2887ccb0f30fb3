"""What the message definitions and REP 104 allow a driver to send, and what goes wrong in a day's running."""

import array
import os
import signal
import time
from dataclasses import replace

import cv2
import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from outside import START, STEP, Driver, camera_info, distance, raw_image, stamp_of
from rclpy.qos import ReliabilityPolicy
from sensor_msgs.msg import CameraInfo, CompressedImage, Image, RegionOfInterest

from card_tracker import Camera
from card_tracker.nodes.compat import take_queued

HOUR = 3600 * 10**9


def miss(clip, poses):
    (pose,) = poses[-1]
    return distance(pose, clip.truth(len(poses) - 1))


def yuv(order):
    def convert(image):
        light, u, v = np.moveaxis(cv2.cvtColor(image, cv2.COLOR_BGR2YUV), 2, 0)
        light, colour = (16 + light * (219 / 255)).astype(np.uint8), np.where(np.arange(image.shape[1]) % 2, v, u)
        return raw_image(np.dstack([light, colour][:: 1 if order in ("yuyv", "yuv422_yuy2") else -1]), order)

    return convert


def nv24(image):
    planes = cv2.cvtColor(image, cv2.COLOR_BGR2YUV)
    message = raw_image(planes[..., 0], "nv24")
    message.data.extend(planes[..., 1:].tobytes())
    return message


def mono12(image):
    message = raw_image((cv2.cvtColor(image, cv2.COLOR_BGR2GRAY) * 16.0).astype(">u2"), "mono16")
    message.is_bigendian = 1
    return message


def bayer(image):
    rows, columns = np.indices(image.shape[:2])
    return raw_image(image[rows, columns, 2 - rows % 2 - columns % 2], "bayer_rggb8")


def test_each_encoding_region_and_lens_gives_the_true_pose(ros, clip):
    graph = ros.run(source="topic")
    driver = Driver(ros, clip.camera, frame="camera_optical_link")
    encodings = [yuv("yuv422_yuy2"), yuv("yuv422"), nv24, mono12, bayer]
    encodings += [lambda image: raw_image(cv2.cvtColor(image, cv2.COLOR_BGR2BGRA), "bgra8")]
    driver.connect(clip.images[0])
    for convert in encodings:
        driver.poses.clear()
        assert miss(clip, driver.play(clip, convert)) < 0.005, convert(clip.images[0]).encoding
    assert "optical frame" not in graph.output

    # The clip as a binned region of a larger sensor, with an odd column left over.
    matrix = clip.camera.resized(1280, 720).matrix + np.array([[0, 0, 300], [0, 0, 100], [0, 0, 0]])
    driver.info = camera_info(Camera(1936, 1216, matrix, clip.camera.distortion))
    driver.info.binning_x = driver.info.binning_y = 2
    driver.info.roi = RegionOfInterest(x_offset=300, y_offset=100, width=1281, height=720, do_rectify=True)
    driver.connect(clip.images[0])
    assert miss(clip, driver.play(clip)) < 0.003

    pixels = np.dstack(np.meshgrid(np.arange(640.0), np.arange(360.0)))
    for model, terms in [("fisheye", [0.1, 0, 0, 0]), ("rational_polynomial", [0, 0, 0, 0, 0, 0.9, 0, 0])]:
        lens = replace(clip.camera, model=model, distortion=terms)
        source = clip.camera.project(lens.unproject(pixels)).astype(np.float32)
        driver.info = camera_info(lens)
        driver.info.distortion_model = model
        driver.connect(clip.images[0])
        poses = driver.play(clip, lambda image, source=source: cv2.remap(image, source, None, cv2.INTER_CUBIC))
        assert miss(clip, poses) < 0.003, model


def test_a_rectified_topic_uses_p_and_a_refocusing_camera_keeps_its_track(ros, clip):
    def info(focus):
        projection = np.column_stack([clip.camera.matrix @ np.diag([focus, focus, 1]), [-30, 0, 0]])
        message = CameraInfo(width=640, height=360, p=projection.ravel())  # K is zero, as for a lens that ROS lacks
        message.header.frame_id = "/right_optical"
        return message

    graph = ros.run(source="topic", image_topic="right/image_rect")
    driver = Driver(ros, info(1.0), "right/image_rect", frame="")
    driver.connect(clip.images[0], lambda: ros.status("feature_detector").get("calibration") == "camera_info")
    poses = []
    for index, (image, stamp) in enumerate(zip(clip.images, clip.stamps, strict=True)):
        driver.info = info(1 + 0.003 * np.sin(index))
        poses.append(driver.step(image, stamp))

    assert all(poses[10:])
    assert miss(clip, poses) < 0.01
    assert driver.poses[-1].header.frame_id == "right_optical"
    assert "stereo pair" in graph.output

    graph_log = len(graph.output)
    driver.info = info(1.006)  # a slight change is adopted once it lasts
    driver.connect(clip.images[0], lambda: ros.said("feature_detector", "changed its calibration"))
    assert "stereo pair" not in graph.output[graph_log:]


@pytest.mark.parametrize("topic", ["image_corrected", "image_rect_color"])
def test_only_a_topic_that_is_named_rectified_uses_p(ros, clip, topic):
    is_rectified, info = topic == "image_rect_color", camera_info(clip.camera)
    wrong = clip.camera.matrix @ np.diag([0.8, 0.8, 1])
    k, p = (wrong, clip.camera.matrix) if is_rectified else (clip.camera.matrix, wrong)
    info.k, info.p = k.ravel(), np.column_stack([p, [0, -0.1 * p[1, 1], 0]]).ravel()
    graph, driver = ros.run(source="topic", image_topic=f"lower/{topic}"), Driver(ros, info, f"lower/{topic}")
    driver.connect(clip.images[0], lambda: ros.status("feature_detector").get("calibration") == "camera_info")

    assert miss(clip, driver.play(clip)) < 0.01
    assert ("0.100 m along y" in graph.output) == is_rectified


def test_diagnostics_tell_a_node_that_cannot_work_from_one_that_is_hampered(ros, clip):
    levels = []

    def hear(message):
        levels.extend(status.level for status in message.status if status.name.endswith("feature_detector"))

    ros.node.create_subscription(DiagnosticArray, "/diagnostics", hear, 100)
    ros.run(source="topic")
    ros.until(lambda: DiagnosticStatus.ERROR in levels)  # there are no images

    driver = Driver(ros, CameraInfo(width=640, height=360))  # uncalibrated
    driver.connect(clip.images[0], lambda: levels[-1] == DiagnosticStatus.WARN)
    assert ros.said("feature_detector", "focal length is a guess")


def test_each_break_in_the_stream_is_named_and_tracking_goes_on(ros, clip):
    graph = ros.run(source="topic")
    driver = Driver(ros, clip.camera)
    driver.connect(clip.images[0])
    driver.play(clip)
    ros.until(lambda: ros.said("feature_detector", "clock jumped back"))

    assert miss(clip, driver.play(clip, offset=HOUR)) < 0.01
    ros.until(lambda: ros.said("feature_detector", "clock jumped forward by 3"))

    ros.until(lambda: ros.said("feature_detector", "No usable image"))
    assert stamp_of(driver.poses[-1]) == clip.stamps[-1] + HOUR  # nothing is published without an image
    ros.until(lambda: ros.status("estimator").get("card_0") == "lost")
    assert miss(clip, driver.play(clip, offset=HOUR + 120 * STEP)) < 0.01
    ros.until(lambda: ros.said("feature_detector", "There was no usable image for"))

    driver.info = camera_info(clip.camera.resized(800, 450))
    assert miss(clip, driver.play(clip, lambda image: cv2.resize(image, (800, 450)), 2 * HOUR)) < 0.01
    ros.until(lambda: ros.said("feature_detector", "from 640x360 in driver_optical to 800x450"))

    driver.info, estimator = camera_info(clip.camera), graph.nodes()["estimator"]
    os.kill(estimator, signal.SIGSTOP)
    try:
        for index in range(300):
            driver.send(clip.images[0], START + index * STEP)
            if is_said := ros.wait(lambda: ros.said("feature_detector", "estimator does not answer"), 0.2):
                break
        assert is_said
    finally:
        os.kill(estimator, signal.SIGCONT)


def test_images_without_stamps_get_their_arrival_and_an_overlay(ros, clip):
    graph, start = ros.run(source="topic"), time.time_ns()
    driver, overlays = Driver(ros, clip.camera), ros.collect(Image, "card_tracker/overlay/image", 1)

    def is_tracked():
        driver.send(clip.images[0], 0)
        return ros.wait(lambda: driver.poses and driver.poses[-1].poses and overlays, 0.1)

    ros.until(is_tracked)

    assert start < stamp_of(driver.poses[-1]) < time.time_ns()
    assert "have no stamps" in graph.output


def test_full_hd_over_the_chosen_qos_with_a_hint_when_nothing_is_found(ros, clip, tmp_path):
    (tmp_path / "params.yaml").write_text("/**: {ros__parameters: {reliability: best_effort}}")
    graph = ros.run(source="topic", params_file="params.yaml")
    driver, overlays = Driver(ros, clip.camera), ros.collect(Image, "card_tracker/overlay/image", 1)
    empty = np.full_like(clip.images[0], 90)
    driver.connect(empty)
    assert not any(driver.step(empty, START + index * STEP) for index in range(150))
    ros.until(lambda: "Nothing found yet. Looking for card." in graph.output)

    driver.info = camera_info(clip.camera.resized(1920, 1080))
    image = raw_image(cv2.resize(clip.images[0], (1920, 1080), interpolation=cv2.INTER_CUBIC)[..., ::-1], "rgb8")
    driver.connect(image, lambda: driver.poses[-1].poses and overlays and overlays[-1].width == 1920)

    assert distance(driver.step(image, driver.later + STEP)[0], clip.truth(0)) < 0.01
    subscriptions = ros.node.get_subscriptions_info_by_topic("/camera/image_raw")
    assert {info.qos_profile.reliability for info in subscriptions} == {ReliabilityPolicy.BEST_EFFORT}


def test_a_card_of_the_wrong_shape_is_reported_and_not_tracked(ros, clip, tmp_path):
    (tmp_path / "targets.yaml").write_text("targets: [{name: coaster, size: [0.09, 0.09]}]")
    ros.run(source="topic", targets="targets.yaml")
    driver = Driver(ros, clip.camera)
    driver.connect(clip.images[0])

    assert not any(driver.step(clip.images[0], START + index * STEP) for index in range(150))

    ros.until(lambda: ros.said("feature_detector", "has another shape than 'coaster'"))


def test_two_cameras_side_by_side_give_each_frame_one_parent(ros, clip):
    def jpeg(image):
        return CompressedImage(format="", data=array.array("B", cv2.imencode(".jpg", image)[1].tobytes()))

    for side in ("left", "right"):
        ros.run(source="topic", namespace=side, image_transport="compressed")
    links, static = ros.transforms(), ros.transforms(static=True)
    left, right = (
        Driver(ros, clip.camera, f"/{side}/camera/image_raw/compressed", namespace=f"/{side}", frame=f"{side}_eye")
        for side in ("left", "right")
    )
    for driver in (left, right):
        driver.connect(jpeg(clip.images[0]), lambda driver=driver: driver.frame in {t.header.frame_id for t in links})
    for index, stamp in enumerate(clip.stamps):
        poses = [left.step(jpeg(clip.images[index]), stamp), right.step(jpeg(clip.images[-1 - index]), stamp)]

    assert distance(poses[0][0], clip.truth(len(clip.images) - 1)) < 0.01
    assert distance(poses[1][0], clip.truth(0)) < 0.01
    parents = {(link.child_frame_id, link.header.frame_id) for link in links + static}
    assert {("left/card_0", "left_eye"), ("right/card_0", "right_eye")} <= parents
    assert len(dict(parents)) == len(parents)


def test_queued_messages_can_be_taken_ahead_of_the_executor(ros):
    subscription = ros.node.create_subscription(CompressedImage, "queue", print, 4)
    publisher = ros.node.create_publisher(CompressedImage, "queue", 4)
    ros.until(publisher.get_subscription_count)
    for label in "abc":
        publisher.publish(CompressedImage(format=label))
    publisher.wait_for_all_acked()

    assert [message.format for message in iter(lambda: take_queued(subscription), None)] == ["a", "b", "c"]
