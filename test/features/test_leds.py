"""Spots and constellations, on images that the simulator did not draw."""

import cv2
import numpy as np
import pytest
from lights import CAMERA, FIVE, SIX, SOLID, as_key, disc, draw, errors, gaussian, project, random_pose, streak

from card_tracker import Tracker, load_targets
from card_tracker.features.lights.spots import find_spots
from card_tracker.geometry import se3
from card_tracker.settings import Settings
from card_tracker.targets.leds import Leds

LIMITS = (2, 0.5)  # millimetres and degrees
AT_ONCE = Settings(confirm_frames=1)


def rig(points, settings=AT_ONCE, **keys):
    return Tracker(CAMERA, [Leds(points=as_key(points), **keys)], settings)


@pytest.mark.parametrize(
    ("shape", "colour"),
    [
        (gaussian(0.7, 230), (1, 1, 1)),
        (gaussian(1.5, 60), (1, 1, 1)),
        (gaussian(2, 2000), (0.1, 0.15, 1)),
        (gaussian(5, 2000), (1, 0, 0)),
        (disc(3), (0, 1, 0)),
        (disc(9), (1, 1, 1)),
        (disc(17), (1, 1, 1)),
        (streak(18), (1, 1, 1)),
    ],
)
def test_a_spot_is_found_once_and_to_a_fraction_of_a_pixel(shape, colour):
    pixels = np.mgrid[80:600:120, 100:400:140].reshape(2, -1).T + np.random.default_rng(0).uniform(0, 4, (15, 2))
    spots = find_spots(draw(pixels, shape, colour), 20)
    misses = spots.pixel[:, None] - pixels @ [1, 1j]
    misses = misses[np.abs(misses).argmin(0), np.arange(len(pixels))]
    assert len(spots) == len(pixels)
    assert np.sqrt(np.mean(np.abs(misses) ** 2)) < 0.15
    assert abs(misses.mean()) < 0.05  # pixel centres are on whole numbers


def test_two_lights_in_neighbouring_blocks_are_two_spots():
    assert np.sort(find_spots(draw([(101, 101), (107, 105)]), 9).pixel) == pytest.approx(
        [101 + 101j, 107 + 105j], abs=0.3
    )


@pytest.mark.parametrize("level", [0, 128, 255])
def test_a_blank_image_has_no_rig(level):
    assert rig(SIX).step(np.full((480, 640), level, np.uint8), 0) == []


@pytest.mark.parametrize("points", [SIX, SOLID], ids=["flat", "solid"])
def test_one_frame_identifies_six_with_one_hidden_and_two_strays(points):
    rng, found = np.random.default_rng(1), []
    for _ in range(60):
        pose = random_pose(rng, points)
        pixels = project(pose, points)
        strays = pixels.mean(0) + rng.uniform(-130, 130, (2, 2))
        found += [errors(t.pose, pose) for t in rig(points).step(draw([*rng.permutation(pixels)[1:], *strays]), 0)]
    assert len(found) >= 59
    assert (np.array(found) < LIMITS).all(1).sum() >= 58  # a stray may merge with an LED
    assert (np.array(found) < (5, 2)).all()


def test_a_planar_rig_from_a_file_is_followed_in_grey_images(tmp_path):
    (tmp_path / "t.yaml").write_text(f"targets: [{{name: rig, type: leds, points: {FIVE.tolist()}}}]")
    tracker, start = Tracker(CAMERA, load_targets(tmp_path / "t.yaml")), random_pose(np.random.default_rng(2), FIVE)
    for frame in range(40):
        pose = se3.perturb(start, np.sin(frame / 6) * np.array([0.08, 0.03, 0.05, 0.2, -0.2, 0.5]))
        shown = np.arange(5) != (frame // 5 - 2)  # each is hidden in turn
        tracks = tracker.step(draw([*project(pose, FIVE)[shown], (50, 60)])[..., 1], frame / 30)
        if frame >= 2:
            assert [(track.id, track.name, track.state) for track in tracks] == [(0, "rig", "tracking")]
            assert (errors(tracks[0].pose, pose) < (2, 1)).all()


def test_a_stray_beside_a_hidden_led_is_left_out():
    pose = random_pose(np.random.default_rng(3), SIX)
    pixels = project(pose, SIX) + np.outer([0, 0, 0, 1, 0, 0], [3, 2])
    (track,) = rig(SIX).step(draw(pixels), 0)
    assert (errors(track.pose, pose) < LIMITS).all()


def test_random_lights_are_no_rig():
    rng = np.random.default_rng(4)
    assert not any(rig(SIX).step(draw(rng.uniform(100, 400, (8, 2))), 0) for _ in range(40))


def test_a_roughly_measured_rig_is_believed_once_it_moves():
    rng = np.random.default_rng(0)
    start, tracker = random_pose(rng, SIX), rig(SIX + rng.normal(0, 0.001, SIX.shape) * [1, 1, 0])
    poses = [se3.perturb(start, np.array([0.005 * max(frame - 3, 0), 0, 0, 0, 0, 0])) for frame in range(10)]
    tracks = [tracker.step(draw([*project(p, SIX)[1:], (200, 90), (420, 380)]), n / 30) for n, p in enumerate(poses)]
    assert not any(tracks[:4])
    assert (errors(tracks[-1][0].pose, poses[-1]) < (25, 8)).all()


def test_a_rig_that_jumps_keeps_its_track_and_one_that_goes_is_lost():
    rng, tracker = np.random.default_rng(5), rig(SIX)
    for frame in range(8):
        pose = random_pose(rng, SIX)
        (track,) = tracker.step(draw(project(pose, SIX)), frame / 30)
        assert track.id == 0 and (errors(track.pose, pose) < LIMITS).all()
    assert [track.state for track in tracker.step(draw([]), 0.3)] == ["coasting"]
    assert tracker.step(draw([]), 1.0) == []


def test_two_layouts_share_an_image():
    rng = np.random.default_rng(6)
    layouts = {"big": SOLID, "small": FIVE}
    shifts = dict(zip(layouts, np.outer([-0.13, 0.13], np.eye(6)[0]), strict=True))
    poses = {name: se3.perturb(random_pose(rng, points), shifts[name]) for name, points in layouts.items()}
    tracker = Tracker(CAMERA, [Leds(name=name, points=as_key(points)) for name, points in layouts.items()])
    image = draw(np.vstack([project(poses[name], points) for name, points in layouts.items()]))
    tracks = [tracker.step(image, frame / 30) for frame in range(4)][-1]
    assert sorted(track.name for track in tracks) == ["big", "small"]
    assert all((errors(track.pose, poses[track.name]) < LIMITS).all() for track in tracks)


def test_real_rooms_hold_no_rig(samples):
    for file in sorted((samples / "real" / "backgrounds").glob("*.jpg")):
        tracker, image = rig(FIVE), cv2.resize(cv2.imread(str(file)), (640, 480), interpolation=cv2.INTER_AREA)
        assert not any(tracker.step(np.roll(image, 3 * n, axis=1), n / 30) for n in range(4)), file.name
