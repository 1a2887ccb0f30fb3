"""Rendered beacons through the real graph: SEED JITTER schedule|topic. Prints the camera pose's errors as JSON."""

from __future__ import annotations

import json
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import yaml
from geometry_msgs.msg import PoseArray, PoseWithCovarianceStamped
from sensor_msgs.msg import CameraInfo, Image
from std_msgs.msg import Header

from benchmarks.beacons.trials import POINTS, Score
from benchmarks.graph_rig import Rig
from card_tracker.geometry import se3
from card_tracker.nodes.compat import image_message
from card_tracker.nodes.messages import NANOSECONDS, camera_info_message, nanoseconds, time_message
from card_tracker.simulation.leds import SCHEDULE, LedScene, beacon_scene
from card_tracker.simulation.stage import Stage

_DURATION = 5.0  # seconds: a whole turn after settling
_LONGEST_ANSWER = 1.0  # seconds


def measure(scene: LedScene, library: Path, announce: bool) -> dict[str, object]:
    clip = [image_message(frame.image) for frame in scene.frames(round(scene.duration * scene.rate))]  # one turn
    info, heard, score = camera_info_message(scene.camera), {}, Score()

    def hear(message: PoseWithCovarianceStamped) -> None:
        point, turn = message.pose.pose.position, message.pose.pose.orientation
        rotation = se3.rotation_from_quaternion(np.array([turn.x, turn.y, turn.z, turn.w]))
        heard[nanoseconds(message.header.stamp)] = se3.make_pose(rotation, np.array([point.x, point.y, point.z]))

    with Rig(source="topic", targets=library) as rig:
        rig.node.create_subscription(PoseWithCovarianceStamped, "card_tracker/camera_pose", hear, 500)
        answers = rig.hear(PoseArray, "card_tracker/poses")
        images = rig.node.create_publisher(Image, "camera/image_raw", 5)
        infos = rig.node.create_publisher(CameraInfo, "camera/camera_info", 5)
        controller = rig.node.create_publisher(Header, "card_tracker/world/lit", 100)
        rig.wait(lambda: images.get_subscription_count() and rig.node.count_publishers("/card_tracker/camera_pose"))
        rig.spin_until(time.monotonic() + 1)
        start, start_ns, times = time.monotonic(), time.time_ns(), np.arange(_DURATION * scene.rate) / scene.rate
        stamps = [start_ns + round(at * NANOSECONDS) for at in times.tolist()]
        for index, (at, stamp) in enumerate(zip(times, stamps, strict=True)):
            rig.spin_until(start + at)
            image = clip[index % len(clip)]
            image.header = info.header = Header(stamp=time_message(stamp), frame_id="camera")
            if announce:
                controller.publish(Header(stamp=image.header.stamp, frame_id=str(scene.lamps[0].lit(at).argmax())))
            infos.publish(info)
            images.publish(image)
            # Waiting makes the errors the same on any machine, and the rate shows whether this one keeps up.
            latest = time.monotonic() + _LONGEST_ANSWER
            while not (answers and answers[-1].stamp == stamp) and time.monotonic() < latest:
                rig.spin_until(time.monotonic() + 0.001)
        rate = len(answers) / (time.monotonic() - start + 0.5 / scene.rate)
        rig.spin_until(time.monotonic() + 0.5)
    for at, stamp in zip(times.tolist(), stamps, strict=True):
        score.add(at, scene.poses(at)["world"], se3.invert(heard[stamp]) if stamp in heard else None)
    return {"rate": rate, "score": {"frames": score.frames, "first": score.first, "errors": score.errors}}


if __name__ == "__main__":
    seed, jitter, timetable = sys.argv[1:]
    scene = beacon_scene(Stage(np.random.default_rng(int(seed)), (640, 480), None), jitter=float(jitter))
    entry = {"type": "beacons", "points": POINTS.tolist()}
    entry |= {"schedule": list(SCHEDULE), "rate": scene.rate} if timetable == "schedule" else {}
    with tempfile.TemporaryDirectory() as folder:
        library = Path(folder, "targets.yaml")
        library.write_text(yaml.safe_dump({"targets": [entry]}))
        print(json.dumps(measure(scene, library, timetable == "topic")))
