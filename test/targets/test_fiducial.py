"""The families of codes, and what a library may say of fiducials and bundles."""

from types import SimpleNamespace

import cv2
import numpy as np
import pytest

from card_tracker import InputError, load_targets
from card_tracker.graph.resources import scene_library
from card_tracker.simulation import make_scene
from card_tracker.targets import codes
from card_tracker.targets.fiducial import Fiducial

TAG = "type: fiducial, size: 0.05"
BESIDE = "pose: [0.1, 0, 0, 0, 0, 0, 1]"


def load(tmp_path, *entries):
    path = tmp_path / "targets.yaml"
    path.write_text(f"targets: [{', '.join(f'{{{entry}}}' for entry in entries)}]")
    return load_targets(path)


def bundle(*members, name="body"):
    return f"name: {name}, type: bundle, members: [{', '.join(f'{{{member}}}' for member in members)}]"


def test_the_squares_are_every_pattern_that_has_a_way_up_once():
    squares = codes.codes("square_16")
    numbers = codes.turns(squares).reshape(-1, 16) @ (1 << np.arange(16)[::-1])
    assert len(squares) == 16320 and len(set(numbers.tolist())) == 2**16 - 2**8
    assert numbers[[0, 4 * 9000, -4]].tolist() == [1, 12721, 64511]  # ids are printed, so they must never move


def test_a_picture_is_the_one_that_opencv_draws():
    aruco = cv2.aruco
    draw = getattr(aruco, "generateImageMarker", None) or aruco.drawMarker
    drawn = draw(aruco.getPredefinedDictionary(aruco.DICT_5X5_100), 7, 7)
    assert np.array_equal(Fiducial(family="aruco_5x5_100", id=7, size=0.05).picture, drawn > 0)


@pytest.mark.parametrize("family", [name for name in codes.FAMILIES if name.startswith("april")])
def test_an_opencv_that_turns_the_apriltags_changes_no_frame(family, monkeypatch):
    usual, aruco = codes.codes(family), cv2.aruco
    draw = getattr(aruco, "generateImageMarker", None) or aruco.drawMarker
    monkeypatch.setattr(aruco, "generateImageMarker", lambda *given: draw(*given)[::-1, ::-1], raising=False)
    assert np.array_equal(codes.codes.__wrapped__(family), usual)


def test_an_opencv_without_a_family_is_named(monkeypatch):
    monkeypatch.setattr(cv2, "aruco", SimpleNamespace())
    with pytest.raises(InputError, match=r"does not have the family aruco_4x4_50.*square_16"):
        codes.codes.__wrapped__("aruco_4x4_50")


@pytest.mark.parametrize("spelling", ["tag36h11", "36h11", "DICT_APRILTAG_36h11", "AprilTag 36h11"])
def test_a_family_may_be_spelt_as_other_programs_do(tmp_path, spelling):
    assert load(tmp_path, f"{TAG}, family: {spelling}")[0].family == "apriltag_36h11"


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        (["type: fiducial"], "size is missing"),
        (["type: fiducial, size: 50"], "50 mm is 0.05"),
        (["type: fiducial, size: .nan"], "size is nan"),
        ([f"{TAG}, id: 587"], "ids 0 to 586"),
        ([f"{TAG}, id: -1"], "ids 0 to 586"),
        ([f"{TAG}, family: apriltag_36h12"], "Did you mean"),
        ([f"{TAG}, family: tagStandard41h12"], "Unknown family"),
        ([f"{TAG}, family: aruco_original, id: 1023"], "upside down"),
        (
            [f"name: a, {TAG}, family: aruco_4x4_50", f"name: b, {TAG}, family: DICT_4X4_100"],
            "'a' and 'b' have the same",
        ),
        ([bundle(TAG, name="a"), bundle(TAG, name="b")], "'a' and 'b' have the same code"),
        ([bundle()], "from 1 to"),
        (["type: bundle, members: [tag]"], "Give a list of targets"),
        ([bundle(TAG, f"{TAG}, {BESIDE}")], "member 1 and member 2 have the same code"),
        ([bundle(TAG, f"{TAG}, id: 1")], "in the same place"),
        ([bundle(TAG, f"{TAG}, id: 1, pose: [80, 0, 0, 0, 0, 0, 1]")], "member 2 is 80 m"),
        ([bundle(TAG, f"{TAG}, id: 1, pose: [0.1, 0, 0]")], "member 2: pose is"),
        ([bundle(f"{TAG}, psoe: 1")], "Did you mean 'pose'"),
        ([bundle(f"{TAG}, anchor: true")], "belongs to the whole bundle"),
        ([bundle(bundle(TAG))], "cannot hold another"),
        ([bundle(TAG, "type: beacons")], "List them apart"),
        ([bundle("type: card")], "could be any card"),
        ([f"{bundle(TAG)}, count: 2"], "once for each body"),
    ],
)
def test_mistakes_are_named(tmp_path, entries, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, *entries)


def test_a_bundle_spans_shows_and_hides_what_its_members_do(tmp_path):
    [body] = load(tmp_path, bundle(TAG, f"type: card, {BESIDE}"))
    assert np.allclose(body.corners[[3, 1]], [[-0.025, -0.02699, 0], [0.1428, 0.02699, 0]])
    assert np.allclose(body.outline.max((0, 1)), body.corners[1])
    vertices, faces = body.surface
    assert np.allclose(vertices[faces].max((0, 1)), body.corners[1])
    assert len(body.private) and np.allclose(body.private.mean(1)[:, :2], [0.1, 0], atol=1e-3)


@pytest.mark.parametrize("name", ["fiducials", "bundle"])
def test_a_scenes_library_describes_what_it_shows(name):
    told = {target.name: target for target in load_targets(scene_library(name))}
    for target in make_scene(name).bodies:
        assert (told[target.name].looks, told[target.name].anchor) == (target.looks, target.anchor)
        assert np.allclose(told[target.name].outline, target.outline, atol=1e-6)
