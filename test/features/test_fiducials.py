"""Codes are found, told apart and measured, and nothing else passes for one."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from prints import CAMERA, draw, errors, facing, hint

from card_tracker import Camera, Settings, Tracker, load_targets
from card_tracker.features.detect.codes import Reader
from card_tracker.features.extractor import FeatureExtractor
from card_tracker.features.image import blur
from card_tracker.features.planar import code_pattern as pattern
from card_tracker.graph.resources import scene_library
from card_tracker.simulation import make_scene
from card_tracker.simulation.fiducials import tag_scene
from card_tracker.simulation.motion import RAY_X, shake
from card_tracker.simulation.scoring import score
from card_tracker.simulation.stage import Stage
from card_tracker.tables import Life
from card_tracker.targets.bundle import Bundle, Member
from card_tracker.targets.codes import codes
from card_tracker.targets.fiducial import Fiducial

TAG = Fiducial(size=0.06)
POSE = facing(0.02, -0.01, 0.4, 0.4, -0.3, 0.5)
AT_ONCE = Settings(confirm_frames=1)


def follow(targets, images, settings=None):
    tracker = Tracker(CAMERA, targets, settings)
    return [tracker.step(image, frame / 30) for frame, image in enumerate(images)]


@pytest.mark.parametrize(
    "family",
    [
        "square_16",
        "apriltag_16h5",
        "apriltag_25h9",
        "apriltag_36h11",
        "aruco_4x4_50",
        "aruco_7x7_100",
        "aruco_original",
    ],
)
def test_any_code_is_measured_at_any_roll(family):
    rng = np.random.default_rng(len(family))
    for _ in range(4):
        tag = Fiducial(family=family, id=int(rng.integers(len(codes(family)) - 1)), size=0.06)
        pose = (
            facing(*rng.uniform(-0.05, 0.05, 2), 0.4, 0.5, 0.2, 0)
            @ facing(0, 0, 0, 0, 0, rng.uniform(-3, 3))
            @ facing(0, 0, 0)
        )
        [[track]] = follow([tag], [draw([(tag, pose)])], AT_ONCE)
        assert np.less(errors(track, pose), [0.4, 0.2, 16.8]).all(), tag


def test_codes_one_cell_apart_keep_their_own_names():
    first = Fiducial(name="first", family="square_16", id=9000, size=0.06)
    near = np.flatnonzero((codes("square_16") != first.code).sum((1, 2)) == 1).tolist()
    others = [replace(first, name=f"near{number}", id=number) for number in near]
    image = draw([(first, POSE)])
    assert len(others) > 5
    assert [track.name for track in follow([*others, first], [image] * 3)[-1]] == ["first"]
    assert follow(others, [image] * 3)[-1] == []


def test_a_code_that_is_swapped_for_another_is_let_go():
    images = [draw([(TAG, POSE)])] * 3 + [draw([(replace(TAG, id=1), POSE)])]
    assert [tracks[0].state for tracks in follow([TAG], images)[2:]] == ["tracking", "coasting"]


def test_a_mirror_image_or_a_negative_is_no_code():
    image = draw([(TAG, POSE)])
    assert follow([TAG], [image[:, ::-1], 255 - image], AT_ONCE) == [[], []]


@pytest.mark.parametrize(("count", "names"), [(0, ["tag_0", "tag_1"]), (1, ["tag"])])
def test_copies_of_one_code(count, names):
    image = draw([(TAG, facing(x, 0, 0.4, 0.4, 0, 0)) for x in (-0.07, 0.07)])
    assert sorted(track.name for track in follow([replace(TAG, count=count)], [image] * 4)[-1]) == names


def test_a_known_code_is_held_while_a_third_is_covered_and_found_again_elsewhere():
    image, elsewhere = draw([(TAG, POSE)]), facing(-0.1, 0.05, 0.5, -0.4, 0, 2)
    covered = cv2.circle(image.copy(), (300, 190), 38, 140, -1)
    results = follow([TAG], [image] * 3 + [covered] * 3 + [draw([])] * 2 + [draw([(TAG, elsewhere)])] * 2)
    assert [tracks[0].state for tracks in results[3:]] == ["tracking"] * 3 + ["coasting"] * 2 + ["tracking"] * 2
    assert np.less(errors(results[5][0], POSE), [1.0, 0.5, 16.8]).all()
    assert np.less(errors(results[-1][0], elsewhere), [1.0, 0.5, 16.8]).all()
    assert results[-1][0].id == results[2][0].id


def test_blur_is_never_raised_along_one_axis_by_its_limit_along_the_other():
    focus, streak = blur.split(np.array([[[-3.0, 0], [0, 1.1]]]))
    assert np.allclose(blur.join(focus, streak), np.diag([0.1, 1.1]))


@pytest.mark.parametrize("length", [0.3, 1.0, 2.2])
def test_the_second_derivative_is_what_a_longer_smear_does(length):
    shorter, middle, longer = (
        pattern.render(pattern.quadrants(TAG)[None], 6, np.full((1, 2), 0.02), np.array([[length + change, 0]]))[0]
        for change in (-0.01, 0, 0.01)
    )
    numeric = (longer - shorter)[0, :, 0] / 0.02
    assert np.linalg.norm(numeric - middle[0, :, 2] * length / 12) < 0.15 * np.linalg.norm(numeric)


def test_a_hard_shadow_or_glare_across_a_code():
    light, across = (draw([(TAG, POSE)]) / 255) ** 2.2, np.arange(CAMERA.width) - 268
    for lit in (light * (0.6 + 0.4 * np.tanh(across / 3)), light + 0.4 * np.exp(-((across / 30) ** 2))):
        [track] = follow([TAG], [np.uint8(255 * np.minimum(lit, 1) ** (1 / 2.2))] * 5)[-1]
        assert np.less(errors(track, POSE)[:2], [3.0, 1.0]).all()


def test_a_code_against_perfect_black_is_held():
    image = draw([(TAG, facing(0, 0, 0.7, 0.4, 0, 0.5))])
    image[cv2.dilate(np.uint8(image > 200), np.ones((15, 15), np.uint8)) == 0] = 0
    assert [len(tracks) for tracks in follow([TAG], [image] * 4)] == [0, 0, 1, 1]


def test_a_sharpened_image_stays_exact():
    poses = [facing(0.002 * frame, 0, 0.2, 0.2, 0.7 - 0.02 * frame, 0.1) for frame in range(10)]
    results = follow([TAG], [draw([(TAG, pose)], frame, sharpening=1.0) for frame, pose in enumerate(poses)])
    assert np.less(errors(results[-1][0], poses[-1]), [0.2, 0.1, 16.8]).all()


@pytest.mark.parametrize("target", [TAG, Bundle(members=(Member(TAG, (0.0, 0.01, 0.0, 0.0, 0.0, 0.0, 1.0)),))])
def test_a_hint_finds_a_code_that_no_search_can(target, monkeypatch):
    monkeypatch.setattr(Reader, "read", lambda *_: [])
    image, near = draw([(TAG, POSE)]), facing(0.04, 0, 0.4, 0.4, -0.3, 0.4)
    for life, rows in ((Life.COASTING, 0), (Life.PROPOSED, 1)):
        assert len(FeatureExtractor(CAMERA, [target], Settings()).measure(image, hint(near, life))) == rows


def test_motion_blur_and_a_rolling_shutter():
    stage = Stage(np.random.default_rng(2), (480, 270), None)
    stage.use_lens("plumb_bob", readout_time=0.02)
    scene = tag_scene(stage, {TAG: stage.hand(0.3, shake(0.15 * RAY_X, 0.7, ramp=0.4), roam=0.2)})
    result = score(scene, Tracker(scene.camera, [TAG]).step, scene.frames(20))
    assert result.tracked == 1 and result.position_error < 0.001 and result.rotation_error < np.radians(0.7)
    assert result.within_99 > 0.85


def test_kinds_mix_in_one_scene():
    scene = make_scene("fiducials", 1, (640, 360))
    tracker = Tracker(scene.camera, load_targets(scene_library("fiducials")))
    result = score(scene, tracker.step, scene.frames(7))
    assert len(result.found) == 8 and not result.missed + result.false + result.flips
    assert result.position_error < 0.001
    assert {track.name for track in tracker.step(scene.render(7 / 30), 7 / 30)} == set(scene.poses(0))


def test_real_rooms_show_none_of_the_weakest_codes(samples):
    families = ("square_16", "aruco_original", "apriltag_36h11")
    tags = [
        Fiducial(family=name, id=n, size=0.05)
        for name in families
        for n in range(min(len(codes(name)), 16320))
        if (name, n) != ("aruco_original", 1023)
    ]
    photos = sorted((samples / "real/backgrounds").glob("*.jpg"))
    assert photos
    for photo in photos:
        image = cv2.imread(str(photo))
        assert Tracker(Camera.guess(*image.shape[1::-1]), tags, AT_ONCE).step(image, 0.0) == [], photo
