"""Ground truth of each kind, through the real graph, to TF and live errors."""

import json
import time

import numpy as np
import pytest
from geometry_msgs.msg import PoseStamped, TransformStamped, TwistStamped
from motive import Motive
from nav_msgs.msg import Odometry
from outside import LATCHED, START, STEP, Clip, Driver, angle, distance, header, matrix, stamp_of
from rclpy.qos import qos_profile_sensor_data
from scipy.spatial.transform import Rotation
from tf2_msgs.msg import TFMessage


def pose(position, turn):
    result = np.eye(4)
    result[:3, :3], result[:3, 3] = Rotation.from_rotvec(turn).as_matrix(), position
    return result


def values(transform):
    return [*transform[:3, 3].tolist(), *Rotation.from_matrix(transform[:3, :3]).as_quat().tolist()]


def vector(message):
    return np.array([message.x, message.y, message.z])


def filled(message, numbers, stamp, parent="world"):
    part = getattr(message, "transform", None) or getattr(message.pose, "pose", message.pose)
    point, turn = (part.position, part.orientation) if hasattr(part, "position") else (part.translation, part.rotation)
    point.x, point.y, point.z, turn.x, turn.y, turn.z, turn.w = map(float, numbers)
    message.header = header(stamp, parent)
    return message


MOUNT, BODY_FROM_CARD = pose([0.4, 1.2, -0.3], [-1.2, 0.3, 0.5]), pose([0.02, -0.05, 0.01], [0.2, 1.0, -0.4])
BIAS = np.array([0.004, 0, -0.003])  # of the truth, in the camera's frame, so that the right errors are not zero
OFFSET = 0.15


@pytest.mark.parametrize("is_carried", [False, True], ids=["fixed camera", "tracked camera"])
def test_a_natnet_server_and_a_saved_alignment_give_the_right_errors(ros, clip, tmp_path, is_carried):
    start = time.time()  # of the clip; set again when it is played

    def carrier(moment):
        phase = moment % 1000
        return pose([0.2 * np.sin(phase), 0.1, 0], [0, 0.3 * np.cos(phase), 0.2]) if is_carried else np.eye(4)

    def bodies(now):
        card = pose(BIAS, [0, 0, 0]) @ clip.scene.poses(now - OFFSET - start)["card_0"]
        body = carrier(now) @ MOUNT @ card @ np.linalg.inv(BODY_FROM_CARD)
        return {2: (values(body), True), 5: (values(carrier(now)), True), 6: ([0] * 7, False)}

    alignment = {
        "time_offset_s": OFFSET,
        "camera_body": "Tablet" if is_carried else None,
        "world_from_camera": values(MOUNT),
        "cards": {"card_0": {"body": "Wand 1", "body_from_card": values(BODY_FROM_CARD)}},
    }
    (tmp_path / "alignment.yaml").write_text(json.dumps(alignment))
    (tmp_path / "params.yaml").write_text("evaluator: {ros__parameters: {report: report}}")
    with Motive({2: "Wand 1", 5: "Tablet", 6: "Chair"}, bodies, (4, 1) if is_carried else (3, 0), delay=0.01) as motive:
        url = f"natnet://127.0.0.1:{motive.port}"
        truth = f"{url}/Wand 1" + f", camera={url}/5" * is_carried
        graph = ros.run(source="topic", ground_truth=truth, alignment="alignment.yaml", params_file="params.yaml")
        errors, links = ros.collect(TwistStamped, "card_tracker/card_0/error"), ros.transforms()
        static, driver = ros.transforms(static=True), Driver(ros, clip.camera)
        driver.connect(clip.images[0], lambda: any(link.child_frame_id == "optitrack" for link in links + static))
        ros.until(lambda: "poses_without_truth" in ros.status("evaluator"))
        stamps = [time.time_ns() + 500_000_000 + index * STEP for index in range(len(clip.images))]
        start, tracked = stamps[0] / 1e9, {}
        ros.wait(lambda: time.time_ns() > stamps[-1] + 2e9 * OFFSET, 10)  # idle, so that the server keeps its rate
        for index, stamp in enumerate(stamps):
            tracked[stamp] = driver.step(clip.images[index], stamp)
        ros.until(lambda: len(errors) >= 10)
        assert graph.stop() == 0

    expected = {
        stamp: poses[0][:3, 3] - clip.truth(index)[:3, 3] - BIAS
        for index, (stamp, poses) in enumerate(tracked.items())
        if poses
    }
    misses = [vector(error.twist.linear) - expected[stamp_of(error)] for error in errors]
    # Not the worst, since a loaded machine can hold the server up between its stamping and its sending.
    assert np.median(np.linalg.norm(misses, axis=1)) < 0.0003
    assert np.degrees(np.median([np.linalg.norm(vector(error.twist.angular)) for error in errors])) < 1
    metrics = json.loads((tmp_path / "report/metrics.json").read_text())
    rmse = np.sqrt(np.mean(np.sum(np.square(list(expected.values())), axis=1)))
    assert metrics["position_rmse_m"] == pytest.approx(rmse, abs=0.0005)

    # On TF the truth is on the camera's clock, and in one tree with a camera whose own parent is left alone.
    worlds = [link for link in links + static if link.child_frame_id == "optitrack"]
    cards = [
        link for link in links if link.child_frame_id == "card_0_truth" and stamps[0] < stamp_of(link) < stamps[-1]
    ]
    pairs = []
    for card in cards:
        world = min(worlds, key=lambda link: abs(stamp_of(link) - stamp_of(card)))
        assert (card.header.frame_id, world.header.frame_id) == ("optitrack", "driver_optical")
        wanted = pose(BIAS, [0, 0, 0]) @ clip.scene.poses(stamp_of(card) / 1e9 - start)["card_0"]
        pairs.append((matrix(world.transform) @ matrix(card.transform), wanted))
    assert np.median([distance(*pair) for pair in pairs]) < 0.0003
    assert np.median([angle(*pair) for pair in pairs]) < 0.1


def test_each_kind_of_topic_and_tf_reaches_tf_without_its_lost_poses(ros):
    kinds = {"card_0": PoseStamped, "card_1": TransformStamped, "card_2": Odometry}
    publishers = {
        name: ros.node.create_publisher(kind, f"/mocap/{name}", qos_profile_sensor_data if kind is PoseStamped else 100)
        for name, kind in kinds.items()
    }
    tf, tf_static = (ros.node.create_publisher(TFMessage, *topic) for topic in (("/tf", 100), ("/tf_static", LATCHED)))
    sources = "/mocap/card_0,card_1=/mocap/card_1,card_2=/mocap/card_2,card_3=tf:world:tip,camera=/nothing"
    graph, links = ros.run(source="topic", ground_truth=sources), ros.transforms()

    def send(numbers, stamp):
        for name, kind in kinds.items():
            publishers[name].publish(filled(kind(), numbers, stamp))
        tf.publish(TFMessage(transforms=[filled(TransformStamped(child_frame_id="wand"), numbers, stamp)]))

    def heard(name):
        return {stamp_of(link): link for link in links if link.child_frame_id == f"{name}_truth"}

    def reaches(names, stamp):
        send([time.time() % 1, 2, 3, 0, 0, 0, 1], stamp)
        return ros.wait(lambda: all(stamp in heard(name) for name in names), 0.1)

    ros.until(lambda: reaches(kinds, START) and "tip has no parent" in graph.output)
    ros.until(lambda: "/nothing. Nothing publishes it" in graph.output)
    offset = filled(TransformStamped(child_frame_id="tip"), values(BODY_FROM_CARD), 0, "wand")
    tf_static.publish(TFMessage(transforms=[offset]))
    ros.until(lambda: reaches([*kinds, "card_3"], START + 1))

    good, lost = values(MOUNT), ([0] * 7, [np.nan] * 7, [0, 0, 0, 0, 0, 0, 1])
    for step, numbers in enumerate([good, good, lost[0], lost[1]], start=2):
        send(numbers, START + step)
    publishers["card_2"].publish(filled(Odometry(), lost[2], START + 6))
    ros.until(lambda: reaches([*kinds, "card_3"], START + 7))

    for name in (*kinds, "card_3"):
        assert [stamp - START for stamp in heard(name) if stamp > START + 1] == [2, 7], name
        link = heard(name)[START + 2]
        assert link.header.frame_id == "optitrack"
        assert matrix(link.transform) == pytest.approx(MOUNT @ BODY_FROM_CARD if name == "card_3" else MOUNT)
    ros.until(lambda: (ros.status("mocap").get("frozen_poses"), ros.status("mocap").get("invalid_poses")) == ("4", "9"))


def test_one_take_gives_the_alignment_that_the_next_reuses(ros, tmp_path):
    clip = Clip(90)
    mocap = ros.node.create_publisher(PoseStamped, "/wand", 1000)
    errors, driver = ros.collect(TwistStamped, "card_tracker/card_0/error"), Driver(ros, clip.camera)

    diagnosing = ros.node.get_publishers_info_by_topic

    def take(graph, frames, start):
        driver.connect(
            clip.images[0], lambda: mocap.get_subscription_count() and ros.node.count_subscribers("/card_tracker/truth")
        )
        ros.until(lambda: "evaluator" in [each.node_name for each in diagnosing("/diagnostics")])
        ros.wait(lambda: False, 1)  # for the graph's own connections, which cannot be seen from here
        for index in frames:
            ros.wait(lambda: False, 0.04)  # the errors' topic is new, and takes a moment to connect
            for moment in index / 30 + np.arange(4) / 120:
                body = MOUNT @ clip.scene.poses(moment - OFFSET)["card_0"] @ np.linalg.inv(BODY_FROM_CARD)
                mocap.publish(filled(PoseStamped(), values(body), start + round(moment * 1e9)))
            driver.step(clip.images[index], start + index * STEP)
        return graph

    (tmp_path / "params.yaml").write_text("evaluator: {ros__parameters: {report: first}}")
    first = take(ros.run(source="topic", ground_truth="/wand", params_file="params.yaml"), range(90), START)
    ros.until(lambda: "the camera's place is unknown" in first.output)
    assert first.stop() == 0
    assert not errors
    assert json.loads((tmp_path / "first/metrics.json").read_text())["time_offset_s"] == pytest.approx(
        OFFSET, abs=0.003
    )

    ros.until(lambda: not mocap.get_subscription_count())
    take(ros.run(source="topic", ground_truth="/wand", alignment="first/alignment.yaml"), range(40, 90), START + 10**11)

    ros.until(lambda: len(errors) >= 15)
    assert np.median([np.linalg.norm(vector(error.twist.linear)) for error in errors]) < 0.001
