"""Draws scenes, trains the proposal network, mines its mistakes, and trains the verifier.

Both are then tuned on a mix with simulated rooms. It takes one core and no GPU.

Each stage keeps its results in the work folder, so a run that was interrupted goes on where it stopped.
"""

from __future__ import annotations

import argparse
import pickle
from pathlib import Path

import cv2
import numpy as np
import torch

from card_tracker.features.detect.networks import WEIGHTS
from training import assets, dataset, proposer, verifier


def main() -> None:
    parser = argparse.ArgumentParser("python -m training", description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--work", type=Path, default=Path("out/training"), help="for packages, scenes and checkpoints")
    parser.add_argument("--scenes", type=int, default=32, help="thousands of them")
    parser.add_argument("--steps", type=int, nargs=2, default=[20000, 45000], metavar=("PROPOSER", "VERIFIER"))
    parser.add_argument("--rooms", type=int, default=8, help="fifties of them")
    parser.add_argument("--tuning", type=int, nargs=2, default=[5000, 4000], metavar=("PROPOSER", "VERIFIER"))
    options = parser.parse_args()
    cv2.setNumThreads(1)
    torch.set_num_threads(1)
    work = options.work / f"seed_{options.seed}"
    work.mkdir(parents=True, exist_ok=True)

    sources = assets.load(options.work / "packages")
    chunks = [work / f"scenes_{index}.pickle" for index in range(options.scenes)]
    for index, path in enumerate(chunks):
        if not path.exists():
            dataset.write_chunk(sources, options.seed * dataset.CHUNK + index, path)
    scenes = dataset.read(chunks)
    proposer.train(scenes, options.seed, options.steps[0], work, WEIGHTS)
    verifier.train(scenes, lambda: mined(scenes, work), options.seed, options.steps[1], work, WEIGHTS)

    (tuning := work / "tuning").mkdir(exist_ok=True)
    chunks = [tuning / f"rooms_{index}.pickle" for index in range(options.rooms)]
    for index, path in enumerate(chunks):
        if not path.exists():
            dataset.write_rooms(options.seed, index, path)
    rooms = dataset.read(chunks)
    drawn = np.s_[: 2 * len(rooms)]
    mix, proposals = scenes[drawn] + rooms, mined(scenes, work)[drawn] + mined(rooms, tuning)
    proposer.train(mix, options.seed, options.tuning[0], tuning, WEIGHTS, start=work)
    verifier.train(mix, lambda: proposals, options.seed, options.tuning[1], tuning, WEIGHTS, start=work)


def mined(scenes: list[dataset.Scene], work: Path) -> list[np.ndarray]:
    if not (path := work / "proposals.pickle").exists():
        path.with_suffix(".draft").write_bytes(pickle.dumps([verifier.mine(scene) for scene in scenes]))
        path.with_suffix(".draft").rename(path)
    return pickle.loads(path.read_bytes())


if __name__ == "__main__":
    main()
