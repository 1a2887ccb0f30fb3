"""What holds a known card in hard frames."""

from dataclasses import replace

import cv2
import numpy as np

from card_tracker import Tracker
from card_tracker.features.image import edges
from card_tracker.features.image.window import light_table
from card_tracker.features.planar.outline import bleed
from card_tracker.simulation import make_scene

SIZE = (960, 540)


def test_a_card_lost_in_a_jerk_is_caught_where_it_was_and_not_where_the_prediction_has_run_to():
    scene = make_scene("fast", seed=1, size=SIZE)
    tracker, frames = Tracker(scene.camera), list(scene.frames(32))
    (before,) = [tracker.step(*frame) for frame in frames][-1]
    (image, stamp), room = frames[-1], replace(scene, cards=()).render(0.0)
    for frame in range(1, 9):
        (lost,) = tracker.step(room, stamp + frame / 30)

    (back,) = tracker.step(image, stamp + 9 / 30)

    assert np.linalg.norm(lost.corners - before.corners, axis=1).min() > 100
    assert (back.id, back.state) == (before.id, "tracking")
    assert np.abs(back.corners - before.corners).max() < 3


def test_the_bleed_of_a_jpeg_explains_most_of_how_far_an_edge_in_colour_moves():
    rng, rows = np.random.default_rng(0), np.arange(64.0)
    places = 24 + rows / 4  # a slant, so that the edge meets the codec's blocks at every phase
    misses, bleeds = [], []
    for _ in range(40):
        inside, outside = rng.uniform(0.03, 0.6, (2, 3))
        inside *= rng.uniform(0.8, 1.25) * (outside @ edges.CHANNELS[:, 0]) / (inside @ edges.CHANNELS[:, 0])
        covered = cv2.GaussianBlur(np.clip(rows - places[:, None] + 0.5, 0, 1), (7, 1), 0.8)[..., None]
        raw = (255 * (inside + covered * (outside - inside)).clip(0, 1) ** (1 / 2.2)).round().astype(np.uint8)
        jpeg = cv2.imdecode(cv2.imencode(".jpg", raw, [cv2.IMWRITE_JPEG_QUALITY, 100])[1], cv2.IMREAD_COLOR)
        feet, strides = (places + 1j * rows)[None], np.full((1, len(rows)), 1.2 + 0j)
        true, found = (edges.locate(image, light_table(2.2), feet, strides) for image in (raw, jpeg))
        misses.append(1.2 * np.mean(found.offset - true.offset))
        bleeds.append(np.median(bleed(found) / (found.contrast**2).sum(2)) / 1.2)

    gain = np.dot(misses, bleeds) / np.dot(bleeds, bleeds)

    assert 0.3 < gain < 0.5
    assert np.corrcoef(misses, bleeds)[0, 1] ** 2 > 0.5
