"""One take through the real graph: SETUP SEED FILE. Pickles what was heard into the file.

It is a process of its own because DDS reads its settings only as a process starts. Each image waits for the result
of the one before, so the figures do not depend on the machine's load.
"""

from __future__ import annotations

import pickle
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import rclpy
from geometry_msgs.msg import PoseStamped
from sensor_msgs.msg import CameraInfo, Image, PointCloud2
from std_msgs.msg import Header

from benchmarks.fusion.takes import FOCAL_ERROR, FRAMES, LATE, PHASE, RATE, SWAY, Take, make_take
from card_tracker.graph import names
from card_tracker.graph.fused import mounts_text, read_mounts
from card_tracker.nodes.compat import LATCHED, image_message, make_executor
from card_tracker.nodes.messages import NANOSECONDS, camera_info_message, nanoseconds, pose_message, time_message
from card_tracker.nodes.table_messages import read_table
from card_tracker.simulation import Scene
from card_tracker.tables import Tracks

_EPOCH = 1_700_000_000  # seconds
_PATIENCE = 60.0  # seconds
_SETTLE_TIME = 1.0  # seconds for topics to connect


class Driver:
    """One camera, with its take rendered beforehand."""

    def __init__(self, node: Any, prefix: str, scene: Scene, phase: float, focal_error: float) -> None:
        self.times = (np.arange(FRAMES) - phase) / RATE
        self.heard: dict[int, Any] = {}
        self._clip = [image_message(scene.render(stamp)) for stamp in self.times]
        self._info, self.frame = camera_info_message(scene.camera), prefix + names.OPTICAL_FRAME
        self._info.k[[0, 4]] *= 1 + focal_error
        self._images = node.create_publisher(Image, prefix + names.IMAGE, 5)
        self._infos = node.create_publisher(CameraInfo, prefix + names.info_topic(names.IMAGE), 5)
        node.create_subscription(PointCloud2, prefix + names.TRACKS, self._hear, 100)

    def send(self, index: int, offset: float = 0.0) -> int:
        stamp = _EPOCH * NANOSECONDS + round((self.times[index] + offset) * NANOSECONDS)
        self._clip[index].header = self._info.header = Header(stamp=time_message(stamp), frame_id=self.frame)
        self._infos.publish(self._info)
        self._images.publish(self._clip[index])
        return stamp

    def _hear(self, message: PointCloud2) -> None:
        self.heard[nanoseconds(message.header.stamp)] = message


class Bench:
    def __init__(self, take: Take) -> None:
        self._take, self._node, self._executor = take, rclpy.create_node("benchmark"), make_executor()
        self._executor.add_node(self._node)
        self._first = Driver(self._node, "", take.first, 0, FOCAL_ERROR)
        self._second = Driver(self._node, "second/", take.second, PHASE, -FOCAL_ERROR)
        self._starts = self._node.create_publisher(PoseStamped, "start", LATCHED)

    def run(self, mounts: Path, frames: int, passes: list[bool]) -> list[tuple[list[Tracks], list[Tracks]]]:
        """One launch. Each pass, with or without the second camera, gives both cameras' tracks."""
        command = [sys.executable, "-m", "card_tracker.cli.main", "run", self._take.setup, *self._take.arguments]
        command += ["source:=topic", "second_source:=topic", "rviz:=false", f"mounts:={mounts}"]
        with subprocess.Popen([*command, f"fuse:={self._take.track}=start"]) as graph:
            try:
                self._connect()
                return [self._play(frames, with_second) for with_second in passes]
            finally:
                graph.terminate()

    def _connect(self) -> None:
        """With late stamps, so that the take starts afresh."""
        for driver in (self._first, self._second):
            driver.heard.clear()
            for attempt in range(round(10 * _PATIENCE)):
                driver.send(0, 1000 + attempt / RATE)
                if self._wait(driver.heard.__len__, 0.1):
                    break
        self._wait(bool, _SETTLE_TIME)

    def _play(self, frames: int, with_second: bool) -> tuple[list[Tracks], list[Tracks]]:
        first, second = [], []
        for index in range(frames):
            if with_second and index >= LATE:
                second.append(self._step(self._second, index - LATE))
                self._wait(bool, PHASE / RATE)
            first.append(self._step(self._first, index))
            if not index:  # a mesh must be told where to start, as a user would tell it
                start = pose_message(self._take.motion(np.zeros(1))[0])
                self._starts.publish(PoseStamped(header=Header(frame_id=self._first.frame), pose=start))
        return first, second

    def _step(self, driver: Driver, index: int) -> Tracks:
        driver.heard.clear()
        stamp = driver.send(index)
        if not self._wait(lambda: stamp in driver.heard, _PATIENCE):
            sys.exit("The graph did not answer.")
        return read_table(Tracks, driver.heard[stamp])

    def _wait(self, condition: Callable[[], Any], seconds: float) -> bool:
        end = time.monotonic() + seconds
        while not condition() and (left := end - time.monotonic()) > 0:
            self._executor.spin_once(timeout_sec=left)
        return bool(condition())


def measure(take: Take, folder: Path) -> dict[str, Any]:
    bench, given, found = Bench(take), folder / "given.yaml", folder / "found.yaml"
    given.write_text(mounts_text({take.fused: take.mount}), encoding="utf-8")
    (alone, _), (fused, second) = bench.run(given, FRAMES, [False, True])
    ((calibrated, _),) = bench.run(found, round(SWAY[1] * RATE), [True])
    entries = [take.fused, take.fused._replace(name=take.track, topic="start")]
    mount = read_mounts(str(found), entries)[take.fused] if found.exists() else None
    return {"alone": alone, "second": second, "fused": fused, "calibrated": calibrated, "mount": mount}


if __name__ == "__main__":
    setup, seed, file = sys.argv[1:]
    rclpy.init(args=[])
    Path(file).write_bytes(pickle.dumps(measure(make_take(setup, int(seed)), Path(file).parent)))
