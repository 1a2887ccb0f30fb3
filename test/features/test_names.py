"""A learned card has its name, the right way up, and no other card ever has."""

import json

import cv2
import numpy as np
import pytest
from wallet import CAMERA, face, library, photo, pose, watch

from card_tracker import Camera, InputError, Tracker, load_targets
from card_tracker.cli.main import main
from card_tracker.features.recognise import recogniser
from card_tracker.geometry import se3
from card_tracker.graph.resources import scene_library
from card_tracker.simulation import make_scene


@pytest.fixture(scope="module")
def known(tmp_path_factory):
    cards = {name: (face(holder), face(holder, 1)) for holder, name in enumerate(("alice", "bob"))}
    return library(tmp_path_factory.mktemp("known"), cards)


def assert_at(track, place, metres=0.002, radians=0.03):
    error = se3.difference(track.pose, place)
    assert np.linalg.norm(error[:3]) < metres and np.linalg.norm(error[3:]) < radians, error


@pytest.mark.parametrize(("holder", "side", "roll"), [(0, 0, 0.2), (1, 0, 3.0), (1, 1, -1.7), (0, 1, 2.5)])
def test_either_face_is_named_in_any_way_up_and_light(known, holder, side, roll):
    lamp = np.linspace(0.5, 1, 480)[:, None] * [0.7, 0.9, 1]
    lamp[260:] *= 0.7  # the edge of a shadow
    image = (photo((face(holder, side), pose(roll))) * lamp).astype(np.uint8)
    frames, name = watch(known, [image] * 3), ("alice", "bob")[holder]
    assert [list(tracks) for tracks in frames] == [[name]] * 3
    assert_at(frames[-1][name], pose(roll))


def test_a_grey_camera_names_a_card_learned_in_colour(known):
    assert list(watch(known, [cv2.cvtColor(photo((face(1), pose())), cv2.COLOR_BGR2GRAY)] * 3)[-1]) == ["bob"]


def test_a_finger_is_no_other_print(known):
    image = photo((face(0), pose()))
    cv2.line(image, (300, 60), (270, 150), (110, 140, 200), 44, cv2.LINE_AA)
    assert list(watch(known, [image] * 5)[-1]) == ["alice"]


def other_last_digits():
    picture = face(0).copy()
    picture[320:375, 520:700] = face(5)[320:375, 520:700]
    return picture


@pytest.mark.parametrize(
    "stranger",
    [lambda: face(2), lambda: face(2, 1), other_last_digits, lambda: face(0)[..., ::-1].copy()],
    ids=["number", "signature", "last digits", "colours"],
)
def test_a_look_alike_stays_a_plain_card(known, stranger):
    frames = watch(known, [photo((stranger(), pose(0.3)))] * 6)
    assert {name for tracks in frames for name in tracks} == {"card_0"}


def test_without_a_plain_target_only_named_cards_are_tracked(tmp_path):
    image = photo((face(0), pose(x=-0.2, depth=0.3)), (face(2), pose(x=0.2, depth=0.3)))
    tracks = watch(library(tmp_path, {"alice": [face(0)]}, plain=False), [image] * 4)[-1]
    assert list(tracks) == ["alice"]
    assert_at(tracks["alice"], pose(x=-0.2, depth=0.3), 0.003)


def test_a_card_dealt_in_anothers_place_never_has_its_name(known):
    images = [photo((face(holder), pose())) for holder in (0, 1, 2)]
    frames = watch(known, [images[0]] * 4 + [images[1]] * 4 + [images[2]] * 9)
    shown = [{name for tracks in part for name in tracks} for part in (frames[:4], frames[4:8], frames[8:])]
    assert shown == [{"alice"}, {"bob"}, {"card_0"}]


def test_a_card_that_is_turned_over_keeps_its_track(known):
    front, back = (photo((face(0, side), pose())) for side in (0, 1))
    frames = watch(known, [front] * 4 + [photo()] * 2 + [back] * 4)
    assert {(name, track.id) for tracks in frames for name, track in tracks.items()} == {("alice", 0)}
    assert frames[-1]


def test_a_back_that_two_cards_share_names_neither(tmp_path):
    path = library(tmp_path, {"alice": [face(0), face(9, 1)], "bob": [face(1), face(9, 1)]})
    assert list(watch(path, [photo((face(9, 1), pose()))] * 4)[-1]) == ["card_0"]


def test_a_second_copy_does_not_take_the_name(known):
    image = photo(*[(face(0), pose(x=x, depth=0.3)) for x in (-0.2, 0.2)])
    assert sorted(watch(known, [image] * 4)[-1]) == ["alice", "card_0"]


def test_a_card_with_no_outline_is_found_and_followed_by_its_print(tmp_path):
    picture = face(0).copy()
    ground = picture.mean((0, 1))
    fade = np.zeros(picture.shape[:2], np.float32)
    fade[40:-40, 40:-40] = 1
    picture = (ground + cv2.blur(fade, (41, 41))[..., None] * (picture - ground)).astype(np.uint8)
    places = [pose(2.8, x=0.004 * frame) for frame in range(8)]
    images = [photo((picture, place), ground=ground, seed=seed) for seed, place in enumerate(places)]
    assert not any(watch(library(tmp_path, {}), images[:4]))
    frames = watch(library(tmp_path, {"alice": [picture]}), images)
    assert all(list(tracks) == ["alice"] for tracks in frames[2:])
    assert_at(track := frames[-1]["alice"], places[-1], 0.002, 0.05)
    error = se3.difference(track.pose, places[-1])
    assert error @ np.linalg.solve(track.covariance, error) < 16.8  # the 99 % point


def test_a_blurred_frame_in_fast_motion_does_not_cost_the_name(known):
    places = [pose(x=0.008 * min(frame, 4) * frame - 0.15, depth=0.3) for frame in range(8)]
    images = [photo((face(0), place)) for place in places]
    images[-2:] = [cv2.blur(image, (13, 1)) for image in images[-2:]]
    assert all(list(tracks) == ["alice"] for tracks in watch(known, images))


def test_a_card_whose_first_size_is_its_short_one(tmp_path):
    picture, size = np.rot90(face(0)).copy(), (0.05398, 0.0856)
    path = library(tmp_path, {"badge": [picture]}, keys=f", size: {list(size)}")
    for roll in (0.2, 3.3):
        assert_at(watch(path, [photo((picture, pose(roll)), size=size)] * 4)[-1]["badge"], pose(roll))


def test_plain_cards_never_meet_the_namer(monkeypatch):
    monkeypatch.setattr(recogniser, "Gallery", None)
    tracker, image = Tracker(CAMERA), photo((face(0), pose()))
    assert [tracker.step(image, frame / 30) for frame in range(3)][-1][0].name == "card_0"


@pytest.mark.parametrize(("picture", "cause"), [(b"no picture", "cannot be read"), ((90, 90), "does not suit")])
def test_a_bad_face_is_named(tmp_path, picture, cause):
    path = library(tmp_path, {"alice": [np.zeros(picture if isinstance(picture, tuple) else (9, 9), np.uint8)]})
    if isinstance(picture, bytes):
        (tmp_path / "alice0.bmp").write_bytes(picture)
    with pytest.raises(InputError, match=f"alice0.bmp.*{cause}"):
        Tracker(CAMERA, load_targets(path))


def test_the_named_scene_shows_two_names_and_a_stranger():
    scene = make_scene("named", size=(960, 540))
    tracks = watch(scene_library("named"), (frame.image for frame in scene.frames(5)), scene.camera)[-1]
    assert sorted(tracks) == ["alice", "bob", "card_0"]
    for name, truth in (("alice", "card_0"), ("bob", "card_1")):
        assert_at(tracks[name], scene.poses(4 / 30)[truth], 0.004, 0.1)


def test_real_playing_cards_are_known_in_other_photos(samples, tmp_path):
    folder, path = samples / "real/photos", tmp_path / "deck.yaml"
    for name, file in (("jack", "dark_cloth"), ("hearts", "upholstery"), ("clubs", "carpet_half_shadow")):
        photo_path = folder / f"playing_{file}.jpg"
        assert main(["learn", name, str(photo_path), "--targets", str(path), "--size", "0.0889x0.0635"]) == 0
    focals = {each["file"]: each.get("focal_px") for each in json.loads((samples / "real/manifest.json").read_text())}
    expected = {"on_flyer": "jack", "on_beam": "hearts", "dark_desk_envelopes": "clubs", "carpet_toy": "card_0"}
    for file, name in expected.items():
        focal = focals[f"photos/playing_{file}.jpg"]
        camera = Camera(378, 504, np.array([[focal, 0, 188.5], [0, focal, 251.5], [0, 0, 1]]), np.zeros(5))
        assert list(watch(path, [cv2.imread(str(folder / f"playing_{file}.jpg"))] * 5, camera)[-1]) == [name], file
