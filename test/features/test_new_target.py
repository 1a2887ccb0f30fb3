"""The example in docs/new_target.md, as it stands there."""

import re
import sys
from pathlib import Path
from types import ModuleType

import cv2
import numpy as np
import pytest
from prints import CAMERA, facing

from card_tracker import Tracker, load_targets
from card_tracker.features.recipes import RECIPES
from card_tracker.geometry import se3
from card_tracker.targets.entries import KINDS

(CODE,) = re.findall(r"```python\n(.*?)```", (Path(__file__).parents[2] / "docs/new_target.md").read_text(), re.S)


@pytest.fixture
def example(monkeypatch):
    module = ModuleType("stickers")
    monkeypatch.setitem(sys.modules, "stickers", module)
    exec(CODE, vars(module))
    yield module
    del KINDS["stickers"], RECIPES[module.Stickers]


def draw(points, hues):
    image = np.full((CAMERA.height, CAMERA.width, 3), (0, 0, 130), np.uint8)
    for pixel, hue in zip(CAMERA.project(points), hues, strict=False):
        cv2.circle(image, np.rint(16 * pixel).astype(int).tolist(), 16 * 8, (hue, 230, 220), -1, shift=4)
    return cv2.cvtColor(image, cv2.COLOR_HSV2BGR)


def test_the_example_is_short_and_tracks_coasts_and_recovers(example, tmp_path):
    (tmp_path / "t.yaml").write_text("targets: [{type: stickers, size: 0.08}]")
    (target,) = load_targets(tmp_path / "t.yaml")
    tracker, states = Tracker(CAMERA, [target]), []
    for frame in range(14):
        pose = facing(0.004 * frame - 0.12 * (frame > 9), 0.01, 0.4, 0.5, 0.2, 0.03 * frame)
        image = draw(se3.transform(pose, target.corners), () if frame in (8, 9) else example.HUES)
        tracks = tracker.step(image, frame / 30)
        states.append([(track.id, track.name, track.state) for track in tracks])
    seen, unseen = [(0, "stickers", "tracking")], [(0, "stickers", "coasting")]
    assert states == [[]] * 2 + [seen] * 6 + [unseen] * 2 + [seen] * 4
    assert np.linalg.norm(tracks[0].pose[:3, 3] - pose[:3, 3]) < 0.005
    assert CODE.count("\n") < 100
