"""One run of the graph benchmark: SEED SCENE WIDTH HEIGHT [overlay]. Prints its figures as JSON.

It is a process of its own because DDS and the allocator read their settings only as a process starts.
"""

from __future__ import annotations

import itertools
import json
import subprocess
import sys
import time
from typing import Any

import numpy as np
import rclpy
from geometry_msgs.msg import PoseArray, PoseWithCovarianceStamped
from sensor_msgs.msg import CameraInfo, Image
from std_msgs.msg import Header

from card_tracker.nodes.compat import image_message, make_executor
from card_tracker.nodes.messages import NANOSECONDS, camera_info_message, nanoseconds, time_message
from card_tracker.simulation import Scene, make_scene

_CLIP_FRAMES = 60  # rendered beforehand, and played forward and back
_WARM_UP, _MEASURED = 60, 450  # frames
_LONGEST_START = 30.0  # seconds


def measure(scene: Scene, with_overlay: bool) -> dict[str, float]:
    clip = [image_message(frame.image) for frame in scene.frames(_CLIP_FRAMES)]
    info = camera_info_message(scene.camera)
    node, executor = rclpy.create_node("benchmark"), make_executor()
    executor.add_node(node)
    images = node.create_publisher(Image, "camera/image_raw", 5)
    infos = node.create_publisher(CameraInfo, "camera/camera_info", 5)
    sent: dict[int, float] = {}
    posed: dict[int, float] = {}
    answered: dict[int, float] = {}

    def noting(arrivals: dict[int, float]) -> Any:
        return lambda message: arrivals.setdefault(nanoseconds(message.header.stamp), time.perf_counter())

    node.create_subscription(PoseWithCovarianceStamped, "card_tracker/card_0/pose", noting(posed), 100)
    node.create_subscription(PoseArray, "card_tracker/poses", noting(answered), 100)
    if with_overlay:
        node.create_subscription(Image, "card_tracker/overlay/image", lambda _: None, 1, raw=True)

    def spin_until(moment: float) -> None:
        while (left := moment - time.perf_counter()) > 0:
            executor.spin_once(timeout_sec=left)

    launched = time.perf_counter()
    command = [sys.executable, "-m", "card_tracker.cli.main", "run", "source:=topic", "rviz:=false"]
    with subprocess.Popen(command) as graph:
        try:
            while not (images.get_subscription_count() and node.count_publishers("/card_tracker/poses")):
                if graph.poll() is not None or time.perf_counter() > launched + _LONGEST_START:
                    sys.exit("The graph did not start.")
                spin_until(time.perf_counter() + 0.02)
            start, start_ns = time.perf_counter(), time.time_ns()
            for index, image in zip(range(_WARM_UP + _MEASURED), itertools.cycle(clip + clip[-2:0:-1])):
                spin_until(start + index / scene.rate)
                stamp = start_ns + round(index / scene.rate * NANOSECONDS)
                image.header = info.header = Header(stamp=time_message(stamp), frame_id="camera")
                infos.publish(info)
                if index >= _WARM_UP:
                    sent[stamp] = time.perf_counter()
                images.publish(image)
            spin_until(time.perf_counter() + 0.5)
        finally:
            graph.terminate()
    executor.shutdown()
    delays = [1e3 * (posed[stamp] - moment) for stamp, moment in sent.items() if stamp in posed] or [np.nan]
    arrivals = [answered[stamp] for stamp in sent if stamp in answered]
    return {
        "sent": len(sent),
        "posed": len(sent.keys() & posed.keys()),
        "rate_hz": (len(arrivals) - 1) / (arrivals[-1] - arrivals[0]),
        "median_ms": float(np.median(delays)),
        "p95_ms": float(np.percentile(delays, 95)),
        "start_s": start - launched,
    }


if __name__ == "__main__":
    seed, name, width, height, *overlay = sys.argv[1:]
    rclpy.init(args=[])
    print(json.dumps(measure(make_scene(name, int(seed), (int(width), int(height))), bool(overlay))))
