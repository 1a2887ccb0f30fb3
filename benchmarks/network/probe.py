"""One run of the network benchmark, in a network namespace: SEED PROFILE. Prints a row for each link as JSON."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from benchmarks.graph_rig import Rig, forward_and_back
from benchmarks.network.link import Link
from card_tracker.files.calibration import write_calibration
from card_tracker.graph.resources import profile_variables, resource
from card_tracker.nodes.messages import NANOSECONDS
from card_tracker.simulation import Scene, make_scene

_LINKS = {"Clean": (0.0, 0.0), "10 ms, 0.1 % lost": (0.01, 0.001), "10 ms, 1 % lost": (0.01, 0.01)}
_LINKS |= {"25 ms, 5 % lost": (0.025, 0.05)}  # delay in seconds, and the share of packets lost
_SIZE, _FRAMES, _REPEATS = (1280, 720), 30, 100
_SETTLE, _MEASURED = 1.0, 4.0  # seconds


def measure(scene: Scene, link: Link, profile: str, folder: Path) -> Iterator[dict[str, Any]]:
    _write_clip(scene, folder)
    camera = [sys.executable, "-m", "card_tracker.nodes.camera", "--ros-args", "-p", f"source:={folder / 'clip'}"]
    environment = os.environ | profile_variables(resource(f"config/{profile}"))
    with link.far_host(folder) as there, Rig(source="topic", image_transport="compressed") as rig:  # noqa: SIM117
        with subprocess.Popen([*there, *camera], env=environment) as far:
            try:
                rig.wait(lambda: rig.poses)
                for label, (link.delay, link.loss) in _LINKS.items():
                    rig.spin_until(time.monotonic() + _SETTLE)
                    rig.poses.clear()
                    link.carried = 0
                    rig.spin_until(time.monotonic() + _MEASURED)
                    epoch = time.time() - time.monotonic()  # the two hosts have one clock
                    delays = [1e3 * (epoch + at - stamp / NANOSECONDS) for at, stamp in rig.poses] or [np.nan]
                    yield {
                        "link": label,
                        "rate_hz": len(rig.poses) / _MEASURED,
                        "median_ms": float(np.median(delays)),
                        "p95_ms": float(np.percentile(delays, 95)),
                        "mbit": 8e-6 * link.carried / _MEASURED,
                    }
            finally:
                far.terminate()


def _write_clip(scene: Scene, folder: Path) -> None:
    paths = [folder / f"{index}.bmp" for index in range(_FRAMES)]
    for path, frame in zip(paths, scene.frames(), strict=False):
        cv2.imwrite(str(path), frame.image)
    (folder / "clip").mkdir()
    write_calibration(folder / "clip/camera.yaml", scene.camera)
    for index, path in enumerate(forward_and_back(paths) * _REPEATS):
        (folder / f"clip/{index}.bmp").symlink_to(path)


if __name__ == "__main__":
    if Path("/proc/net/route").read_text().count("\n") > 1:
        sys.exit("This needs an empty network namespace. Run it with: python -m benchmarks network")
    os.environ.update(profile_variables(resource("config/fastdds.xml")))
    with tempfile.TemporaryDirectory() as work:
        seed = int(sys.argv[1])
        print(json.dumps(list(measure(make_scene("handheld", seed, _SIZE), Link(seed), sys.argv[2], Path(work)))))
