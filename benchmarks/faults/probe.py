"""One graph through a series of faults: SEED driver|stream. Prints a row for each as JSON."""

from __future__ import annotations

import json
import os
import re
import signal
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage

from benchmarks.faults.webcam import Webcam
from benchmarks.graph_rig import Driver, Heard, Rig, forward_and_back
from card_tracker.files.calibration import write_calibration
from card_tracker.nodes.messages import NANOSECONDS, pose_message, pose_values, seconds
from card_tracker.simulation import Scene, make_scene

_SIZE, _OTHER_SIZE, _FRAMES = (640, 360), (800, 450), 45
_OUTAGE = 1.5  # seconds that a lasting fault lasts
_LONGEST_RECOVERY = 20.0  # seconds
_REPORT_TIME = 1.2  # seconds after recovery in which /diagnostics may still tell of a fault
_STALE = 0.25  # seconds by which a stream's image may be older than its stamp, as they are stamped on arrival
_NEAR = 0.01  # metres from the true position: the same view
_HOUR = 3600 * NANOSECONDS


class Trial:
    """`play(seconds, until)` lets time pass with the camera running. `is_fresh` judges a pose message."""

    def __init__(self, rig: Rig, play: Callable[..., None], is_fresh: Callable[[Any], bool]) -> None:
        self._rig, self._play = rig, play
        self._fresh: list[bool] = []
        topic = "card_tracker/card_0/pose"
        rig.node.create_subscription(PoseWithCovarianceStamped, topic, lambda m: self._fresh.append(is_fresh(m)), 100)
        play(3 * _LONGEST_RECOVERY, lambda: rig.poses)
        play(2 * _REPORT_TIME)

    def run(self, label: str, fault: Callable[[], Any], heard: list[Heard] | None = None, error: Any = int) -> list:
        """The fault returns as its cause ends. Recovery is the first message in `heard` that is stamped after that."""
        others = ("`evaluator`",) if heard is not None else ("`evaluator`", "`mocap`")
        heard = self._rig.poses if heard is None else heard
        self._fresh.clear()
        self._rig.warnings.clear()
        fault()
        heard.clear()
        ended, stamp = time.monotonic(), time.time_ns() + error()

        def recovery() -> list[float]:
            return [at - ended for at, other in heard if 0 <= other - stamp < _HOUR / 2]

        def news() -> list[str]:
            """Without the notices of earlier kills, which last."""
            current = [(n, text) for n, text in self._rig.warnings if "killed" not in text or label == f"`{n}` killed"]
            warnings = (f"`{node}`: {text}" for node, text in current)
            return [re.sub(r"http\S+\w", "URL", text) for text in warnings if not text.startswith(others)]

        self._play(_LONGEST_RECOVERY, recovery)
        self._play(_REPORT_TIME)
        self._play(_REPORT_TIME, news)
        return [label, min(recovery(), default=None), self._fresh.count(False), next(iter(news()), "")]

    def kill(self, node: str) -> None:
        os.kill(self._rig.nodes()[node], signal.SIGKILL)

    def freeze(self, node: str) -> None:
        pid = self._rig.nodes()[node]
        os.kill(pid, signal.SIGSTOP)
        try:
            self._play(_OUTAGE)
        finally:
            os.kill(pid, signal.SIGCONT)


def with_driver(scene: Scene, clip: list[np.ndarray]) -> Iterator[list]:
    with Rig(source="topic", ground_truth="/mocap") as rig:
        driver, truths = Driver(rig, scene.camera, clip, scene.rate), []
        mocap = rig.node.create_publisher(PoseStamped, "/mocap", 10)

        def send_truth(header: Header) -> None:
            mocap.publish(
                PoseStamped(header=header, pose=pose_message(scene.poses(seconds(header.stamp) % 60)["card_0"]))
            )

        def hear_truth(message: TFMessage) -> None:
            truths.append(Heard(time.monotonic(), round(seconds(message.transforms[0].header.stamp) * NANOSECONDS)))

        def stall() -> None:
            rig.spin_until(time.monotonic() + _OUTAGE)

        def unplug() -> None:
            driver.unplug()
            stall()
            driver.plug()

        def drop_truth() -> None:
            driver.on_frame = None
            driver.play(_OUTAGE)
            driver.on_frame = send_truth

        def jump(step: int) -> None:
            driver.clock_error += step

        def is_new(message: Any) -> bool:
            """Each image may have one pose, under its own stamp."""
            stamp = message.header.stamp
            return driver.sent.pop(stamp.sec * NANOSECONDS + stamp.nanosec, None) is not None

        driver.on_frame = send_truth
        rig.node.create_subscription(TFMessage, "card_tracker/truth", hear_truth, 100)
        trial = Trial(rig, driver.play, is_new)
        run = partial(trial.run, error=lambda: driver.clock_error)
        yield run("Driver gone and back", unplug)
        yield run("Driver stalled", stall)
        yield run("Mocap drops out", drop_truth, truths)
        yield run("`mocap` killed", partial(trial.kill, "mocap"), truths)
        for node in ("feature_detector", "estimator"):
            yield run(f"`{node}` killed", partial(trial.kill, node))
        yield run("`feature_detector` frozen", partial(trial.freeze, "feature_detector"))
        yield run("Clock an hour forward", partial(jump, _HOUR))
        yield run("Clock an hour back", partial(jump, -_HOUR))
        yield run("Clock 0.3 s back", partial(jump, -round(0.3 * NANOSECONDS)))
        larger = [cv2.resize(image, _OTHER_SIZE) for image in clip]
        yield run("Resolution changed", partial(driver.load, scene.camera.resized(*_OTHER_SIZE), larger))


def with_stream(scene: Scene, clip: list[np.ndarray]) -> Iterator[list]:
    webcam = Webcam(clip, scene.rate)
    places = np.array(forward_and_back([scene.poses(index / scene.rate)["card_0"][:3, 3] for index in range(_FRAMES)]))
    with tempfile.TemporaryDirectory() as folder:
        write_calibration(Path(folder, "camera.yaml"), scene.camera)
        with Rig(source=webcam.url, camera=Path(folder, "camera.yaml")) as rig:

            def play(duration: float, until: Callable[[], Any] = bool) -> None:
                end = time.monotonic() + duration
                while time.monotonic() < end and not until():
                    rig.spin_until(time.monotonic() + 1 / scene.rate)

            def fail(state: str, reboots: bool = False) -> None:
                webcam.state, webcam.boots = state, webcam.boots + reboots
                play(_OUTAGE)
                webcam.state = "up"

            def is_recent(message: Any) -> bool:
                moments = seconds(message.header.stamp) - np.arange(0, _STALE, 0.5 / scene.rate)
                lately = places[[webcam.index_at(moment) for moment in moments]]
                return bool(np.linalg.norm(lately - pose_values(message)[:3], axis=1).min() < _NEAR)

            trial = Trial(rig, play, is_recent)
            yield trial.run("Stream closed and back", partial(fail, "down"))
            yield trial.run("Stream stalled", partial(fail, "stalled"))
            yield trial.run("Stream's camera rebooted without closing", partial(fail, "down", reboots=True))
            yield trial.run("`camera` killed", partial(trial.kill, "camera"))
            yield trial.run("`camera` frozen", partial(trial.freeze, "camera"))


if __name__ == "__main__":
    handheld = make_scene("handheld", int(sys.argv[1]), _SIZE)
    images = forward_and_back([frame.image for frame in handheld.frames(_FRAMES)])
    print(json.dumps(list({"driver": with_driver, "stream": with_stream}[sys.argv[2]](handheld, images))))
