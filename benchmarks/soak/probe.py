"""One soak: SEED SPANS SECONDS. Prints the figures of each span as JSON."""

from __future__ import annotations

import json
import os
import re
import sys
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseArray
from sensor_msgs.msg import Image
from visualization_msgs.msg import MarkerArray

from benchmarks.graph_rig import Driver, Rig, forward_and_back
from card_tracker.simulation import make_scene

_SIZE, _RATE = (640, 360), 10.0  # pixels and Hz: light enough to run beside other work
_TAKES = (("leaving", 4.0), ("demo", 2.0), ("crossing", 2.0))  # scenes and seconds, cut together


def soak(seed: int, spans: int, seconds: float) -> list[dict[str, Any]]:
    scenes = [(make_scene(name, seed, _SIZE), length) for name, length in _TAKES]
    takes = [[scene.render(stamp) for stamp in np.arange(0, length, 1 / _RATE)] for scene, length in scenes]
    results, counts = [], [0]
    with Rig(source="topic") as rig:
        driver = Driver(rig, scenes[0][0].camera, [image for take in takes for image in forward_and_back(take)], _RATE)
        answers = rig.hear(PoseArray, "card_tracker/poses")
        rig.node.create_subscription(PoseArray, "card_tracker/poses", lambda all_: counts.append(len(all_.poses)), 100)
        rig.watch(Image, "card_tracker/overlay/image")
        rig.watch(MarkerArray, "card_tracker/markers")
        rig.wait(driver.is_heard)
        nodes = rig.nodes()
        for _ in range(spans):
            before = sum(map(_cpu_seconds, nodes.values()))
            driver.play(seconds)
            if rig.nodes() != nodes:
                sys.exit("A node died.")
            delays = driver.delays(answers)
            results.append(
                {
                    "arrivals": sum(max(now - then, 0) for then, now in pairwise(counts)),
                    "answered": len(delays) / len(driver.sent),
                    "median_ms": float(np.median(delays)),
                    "cpu_ms": 1e3 * (sum(map(_cpu_seconds, nodes.values())) - before) / len(driver.sent),
                    "memory_mb": {name: _own_megabytes(pid) for name, pid in nodes.items()},
                    "files": sum(len(os.listdir(f"/proc/{pid}/fd")) for pid in nodes.values()),
                    "topics": len(rig.node.get_topic_names_and_types()),
                }
            )
            del counts[:-1]
            driver.sent.clear()
    return results


def _cpu_seconds(pid: int) -> float:
    user, system = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def _own_megabytes(pid: int) -> float:
    """Resident, less libraries and DDS's shared memory, which are of fixed size but are touched bit by bit."""
    return int(re.findall(r"RssAnon:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[0]) / 1e3


if __name__ == "__main__":
    print(json.dumps(soak(int(sys.argv[1]), int(sys.argv[2]), float(sys.argv[3]))))
