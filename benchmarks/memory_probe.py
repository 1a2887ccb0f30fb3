"""The process that `memory` watches: it tracks raw frames from stdin, and prints what Linux says that it holds."""

from __future__ import annotations

import itertools
import pickle
import re
import sys
from pathlib import Path
from typing import Any

import numpy as np

from card_tracker import Tracker


def main() -> None:
    pipe: Any = sys.stdin.buffer
    name, camera, shape, rate, period = pickle.load(pipe)
    step: Any
    if name == "card_tracker":
        step = Tracker(camera).step
    else:
        from benchmarks import peers

        step = peers.tag_tracker(getattr(peers, name.lower()), camera)
    image, poses = np.empty(shape, np.uint8), 0
    for frame in itertools.count(1):
        if pipe.readinto(image.data) < image.size:
            return
        poses += len(step(image, frame / rate))
        if frame % period == 0:
            kibibytes = dict(re.findall(r"(\w+):\s+(\d+) kB", Path("/proc/self/status").read_text()))
            print(*(int(kibibytes[key]) * 1024 / 1e6 for key in ("VmRSS", "VmHWM")), poses, flush=True)


if __name__ == "__main__":
    main()
