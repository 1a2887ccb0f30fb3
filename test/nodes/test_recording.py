"""Files through the graph, into a bag, and back."""

import csv
import resource
from collections import Counter

import cv2
import numpy as np
import pytest
from commands import card_tracker
from geometry_msgs.msg import PoseArray, PoseStamped
from outside import START, STEP, Driver, distance, header, matrix, stamp_of
from rclpy.qos import qos_profile_sensor_data
from rosgraph_msgs.msg import Clock

from card_tracker.files.calibration import write_calibration

highlevel = pytest.importorskip("rosbags.highlevel")


def read_bag(path):
    """Each topic's messages, by a reader that is not ours."""
    topics = {}
    with highlevel.AnyReader([path]) as reader:
        for connection, _, data in reader.messages():
            topics.setdefault(connection.topic, []).append(reader.deserialize(data, connection.msgtype))
    return topics


def tracked_offline(source, out):
    card_tracker("track", source, "--out", out)
    rows = list(csv.reader((out / "card_0.tum").read_text().splitlines(), delimiter=" "))
    return np.array([row for row in rows if not row[0].startswith("#")], float)


def test_a_recording_and_its_replay_give_the_poses_of_the_source(ros, clip, tmp_path):
    folder, bag = tmp_path / "clip é 1", tmp_path / "take 1"
    folder.mkdir()
    write_calibration(folder / "camera.yaml", clip.camera, "test")
    for index, image in enumerate(clip.images):  # at 10 Hz, which a loaded machine keeps up with
        (folder / f"{index / 10:.6f}.png").write_bytes(cv2.imencode(".png", image)[1].tobytes())

    assert ros.ended(ros.run(source=folder, record=bag)) == 0

    topics = read_bag(bag)
    assert len(topics["/camera/image_raw"]) == len(topics["/camera/camera_info"]) == len(clip.images)
    assert {"/tf", "/tf_static", "/diagnostics", "/card_tracker/poses", "/card_tracker/card_0/pose"} <= topics.keys()
    source, recorded = tracked_offline(folder, tmp_path / "a"), tracked_offline(bag, tmp_path / "b")
    assert len(source) == len(recorded) > 20
    assert np.abs(source[:, 1:4] - recorded[:, 1:4]).max() < 1e-4

    arrays, clock = ros.collect(PoseArray, "card_tracker/poses"), ros.collect(Clock, "/clock")
    assert ros.ended(ros.run(source=bag, use_sim_time="true")) == 0
    stamps = [stamp_of(image) for image in topics["/camera/image_raw"]]
    assert {stamp_of(message) for message in arrays} <= set(stamps)
    assert clock[-1].clock.nanosec == stamps[-1] % 10**9
    replayed = {stamp_of(message) / 1e9: matrix(message.poses[0])[:3, 3] for message in arrays if message.poses}
    assert len(replayed) > 15
    for stamp, position in replayed.items():
        assert np.linalg.norm(position - recorded[np.abs(recorded[:, 0] - stamp).argmin(), 1:4]) < 0.001

    before = {path: path.read_bytes() for path in bag.iterdir() if path.is_file()}
    again = ros.run(source=folder, record=bag)
    assert ros.ended(again) == 2
    assert "already exists" in again.output
    assert before == {path: path.read_bytes() for path in bag.iterdir() if path.is_file()}


def test_a_killed_recorder_keeps_what_it_had_and_carries_on(ros, clip, tmp_path):
    mocap = ros.node.create_publisher(PoseStamped, "/wand", 10)
    graph = ros.run(source="topic", ground_truth="/wand", record="bag")
    driver = Driver(ros, clip.camera)

    def is_recording():
        mocap.publish(PoseStamped())
        return int(ros.status("recorder").get("frames", 0)) and ros.status("mocap").get("bodies")

    driver.connect(clip.images[0], is_recording)
    driver.play(clip)
    metadata = tmp_path / "bag/metadata.yaml"
    for _ in range(3):  # it is rewritten with each flush
        written = metadata.stat().st_mtime_ns
        ros.until(lambda written=written: metadata.stat().st_mtime_ns > written)

    graph.kill("recorder")

    ros.until(lambda: ros.said("recorder", "started again"))
    driver.connect(clip.images[0], is_recording)
    driver.play(clip, offset=10**10)
    assert graph.stop() == 0
    topics = read_bag(tmp_path / "bag")
    stamps = [stamp_of(image) for image in topics["/camera/image_raw"]]
    assert [stamp for stamp in stamps if stamp < START + 10**11] == [at + s for s in (0, 10**10) for at in clip.stamps]
    assert topics["/card_tracker/truth"][0].transforms[0].child_frame_id == "card_0_body"


def test_someone_elses_bag_plays_its_images_and_its_truth(ros, clip, tmp_path):
    from card_tracker.formats.bags import messages
    from card_tracker.formats.bags.writer import BagWriter

    with BagWriter(tmp_path / "bag") as bag:
        for index, (image, stamp) in enumerate(zip(clip.images, clip.stamps, strict=True)):
            recorded = START + 3 * index * STEP
            bag.write("/left/camera_info", messages.camera_info_message(clip.camera, stamp, "eye"), recorded)
            bag.write("/left/image", messages.image_message(image, stamp, "eye"), recorded + 1)
            bag.write("/right/image", messages.image_message(image[:40, :40], stamp, "other"), recorded + 2)
            bag.write("/vicon/wand", messages.pose_message(clip.truth(index), stamp, "vicon"), recorded + 3)
    (tmp_path / "same.yaml").write_text("version: 1")
    links = ros.transforms()

    graph = ros.run(source="bag", image_topic="/left/image", ground_truth="/vicon/wand", alignment="same.yaml")

    assert ros.ended(graph) == 0
    counts = Counter((link.header.frame_id, link.child_frame_id) for link in links)
    assert counts["optitrack", "card_0_truth"] == len(clip.images)
    assert counts["eye", "card_0"] > 10
    for link in links:
        assert distance(matrix(link.transform), clip.truth(clip.stamps.index(stamp_of(link)))) < 0.005
    assert 0 < float(ros.status("evaluator")["card_0/position_rmse_mm"]) < 3

    misspelt = ros.run(source="bag", ground_truth="/vicon/wnad")
    assert ros.ended(misspelt) == 2
    assert "Did you mean '/vicon/wand'?" in misspelt.output


def test_a_full_disk_stops_the_recording_and_not_the_tracking(ros, clip, tmp_path):
    graph, driver = ros.run(source="topic", record="bag"), Driver(ros, clip.camera)
    driver.connect(clip.images[0], lambda: int(ros.status("recorder").get("frames", 0)))
    (file,) = (tmp_path / "bag").glob("*.mcap")

    resource.prlimit(graph.nodes()["recorder"], resource.RLIMIT_FSIZE, (file.stat().st_size + 10**6,) * 2)

    assert len(driver.play(clip)[-1]) == 1
    ros.until(lambda: "Recording has stopped" in ros.status("recorder")["message"])
    assert graph.stop() == 2
    assert read_bag(tmp_path / "bag")["/camera/image_raw"]


def test_a_looping_player_with_its_own_clock(ros, clip):
    ros.run(source="topic", use_sim_time="true")
    clock, links = ros.node.create_publisher(Clock, "/clock", qos_profile_sensor_data), ros.transforms()
    driver = Driver(ros, clip.camera)
    driver.connect(clip.images[0], lambda: links)  # before there is any clock

    passes = []
    for _ in range(3):
        driver.poses.clear()
        for image, stamp in zip(clip.images, clip.stamps, strict=True):
            clock.publish(Clock(clock=header(stamp + 5_000_000).stamp))
            poses = driver.step(image, stamp)
        passes.append(poses)
        assert [stamp_of(message) for message in driver.poses] == clip.stamps

    assert max(distance(poses[0], passes[0][0]) for poses in passes) < 0.001
    assert {link.child_frame_id for link in links} == {"card_0"}
