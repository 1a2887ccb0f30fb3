from dataclasses import replace

import numpy as np
import pytest
from takes import waving

from card_tracker import Camera
from card_tracker.calibration.focal import FocalEstimator
from card_tracker.geometry import se3
from card_tracker.tables import SHARED_ERRORS, Features

GUESS = Camera(1280, 720, [[1088, 0, 639.5], [0, 1088, 359.5], [0, 0, 1]], calibrated=False)
CORNERS = np.array([[-1, 1, 0], [1, 1, 0], [1, -1, 0], [-1, -1, 0], [-1, 1, 0]]) * [0.0428, 0.027, 0]
RUNS = np.repeat(np.diff(CORNERS, axis=0), 16, axis=0)
OUTLINE = np.repeat(CORNERS[:4], 16, axis=0) + RUNS * np.tile(np.linspace(0.1, 0.9, 16), 4)[:, None]
NOISE = 0.1  # pixels


def camera(focal):
    return Camera(1280, 720, [[focal, 0, 647], [0, focal, 355], [0, 0, 1]], [-0.09, 0.05, 0, 0, 0])


def measure(truth, pose, rng, key=1, stretch=1.0, stamp=0.0):
    """What a tracker with the guessed camera measures of an outline that it takes for an ID-1 card's."""
    ends = [se3.transform(pose, (OUTLINE + RUNS * share) * [stretch, 1, 1]) for share in (0, 0.01)]
    line = np.cross(*(GUESS.unproject(truth.project(points)) for points in ends))
    line *= 1088 / np.linalg.norm(line[:, :2], axis=1, keepdims=True)
    line[:, 2] += rng.normal(0, NOISE, len(line))
    columns = {"point": OUTLINE, "line": line, "weight": np.full(64, 1 / NOISE), "delay": np.zeros(64)}
    columns |= {"shared": np.zeros((64, SHARED_ERRORS)), "key": key, "epoch": 0, "target": 0, "start": np.eye(4)}
    columns |= {"confidence": 1.0, "confirmed": 1}
    return Features(stamp, **{name: np.array([value]) for name, value in columns.items()})


def estimate(*streams):
    estimator = FocalEstimator(GUESS)
    for frame in zip(*streams, strict=True):
        estimator.add(Features.join(frame[0].stamp, frame))
    return estimator.estimate()


def stream(truth, seed, count=90, motion=None, **options):
    rng, times = np.random.default_rng(seed), np.arange(count) / 15
    poses = (motion or waving(seed))(times)
    return [measure(truth, pose, rng, stamp=time, **options) for time, pose in zip(times, poses, strict=True)]


@pytest.mark.parametrize(("seed", "focal"), list(enumerate([650, 1000, 1600])))
def test_the_focal_length_is_found_far_from_the_guess(seed, focal):
    found = estimate(stream(camera(focal), seed))
    assert abs(found.camera.matrix[0, 0] / focal - 1) < min(3 * found.sigma, 0.03) and found.camera.calibrated


def test_other_rectangles_and_bad_frames_do_not_count():
    truth = camera(900)
    card, misplaced = stream(truth, 1, 400), stream(truth, 1, 400, stretch=1.06)
    card[::7], card[:240] = misplaced[::7], misplaced[:240]
    book = stream(truth, 2, 400, key=2, stretch=0.85)
    poster = stream(camera(1500), 3, 400, lambda times: waving(3)(0 * times), key=3)
    assert estimate(card, book, poster).camera.matrix[0, 0] == pytest.approx(900, rel=0.02)


def test_nothing_is_offered_when_the_views_cannot_tell():
    truth = camera(900)
    far = lambda times: se3.perturb(waving(1)(times), np.eye(6)[2] * 3)  # noqa: E731
    sheared = [replace(view, point=view.point @ [[1, 0, 0], [0.05, 1, 0], [0, 0, 1]]) for view in stream(truth, 1)]
    assert estimate() is None and estimate(stream(truth, 1, motion=far)) is None and estimate(sheared) is None
    assert estimate(stream(truth, 1, motion=waving(1, (0.1, 0.1, 0.1, 0, 0, 0.5)))) is None
