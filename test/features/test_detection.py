"""Single frames of the simulator: what is found, which way up, and what is refused."""

import re
import shutil
from dataclasses import replace

import numpy as np
import pytest

from card_tracker import Camera, InputError, Settings, Tracker, detect
from card_tracker.features.detect import networks, stripe
from card_tracker.geometry import se3
from card_tracker.simulation import faces, make_scene
from card_tracker.simulation.motion import moving
from card_tracker.simulation.stage import Stage
from card_tracker.targets.card import Card
from card_tracker.tracker import extractor_of

SIZE = (640, 360)
CARD = Card()


def miss(track, scene, is_oriented=False):
    """The worst corner's error in pixels. Only a stripe says which way is up."""
    truth = scene.truth(0.0)[0]
    corners = scene.camera.project(se3.transform(truth.pose, CARD.corners))
    turns = (0,) if truth.striped or is_oriented else (0, 2)
    return min(np.linalg.norm(np.roll(track.corners, turn, axis=0) - corners, axis=1).max() for turn in turns)


def held(artist, depth=0.25, roll=0.4, seed=1, x=0.05, tilt=0.3, **options):
    stage = Stage(np.random.default_rng(seed), SIZE, None)
    stage.room = replace(stage.room, distance=depth + 0.4)
    return stage.scene(stage.card(moving([x, 0.02, depth, tilt, 0.2, roll]), artist, **options))


def only(scene, camera=None, targets=None):
    (track,) = detect(scene.render(0), camera or scene.camera, targets)
    return track


def found(scene, pixels):
    return any(miss(track, scene) < pixels for track in detect(scene.render(0), scene.camera))


@pytest.mark.parametrize("artist", [faces.striped_back, faces.bank_front, faces.landscape, faces.blank])
def test_each_kind_of_face_is_found_in_most_rooms(artist):
    assert sum(found(held(artist, seed=seed), 2) for seed in range(1, 7)) >= 5


def test_a_photos_track_is_whole():
    track = only(held(faces.bank_front, seed=2))
    assert (track.name, track.state, track.stamp) == ("card_0", "tracking", 0.0) and 0.7 < track.confidence < 1


@pytest.mark.parametrize("roll", [0.3, 1.9, 3.4, 5.0])
def test_a_striped_card_70_pixels_long_is_the_right_way_up(roll):
    scene = held(faces.striped_back, depth=0.6, roll=roll)
    assert miss(only(scene), scene) < 2


def test_a_stripe_shows_on_a_blue_face_as_dark_as_itself():
    def blue_back(rng):
        face = np.full((faces.HEIGHT, faces.WIDTH, 3), (200, 20, 30), np.uint8)
        face[45:165] = 42
        return face

    scene = held(blue_back, seed=2, roll=3.0)
    assert miss(only(scene), scene, is_oriented=True) < 2


def test_a_card_is_found_under_a_thumb_and_a_finger():
    scene = make_scene("fingers", 1, SIZE)
    assert miss(only(scene), scene) < 2


@pytest.mark.xfail(
    reason="known limit: in clutter, one frame seldom gives the outline of a card at 70 degrees", strict=True
)
def test_a_card_is_found_at_a_steep_tilt():
    assert sum(found(held(faces.bank_front, tilt=1.15, x=0.0, seed=seed), 3) for seed in range(1, 7)) >= 4


def test_a_card_is_found_with_a_corner_out_of_view():
    scene = held(faces.bank_front, x=0.55)
    assert scene.camera.project(se3.transform(scene.truth(0)[0].pose, CARD.corners))[:, 0].max() > SIZE[0] + 10
    assert miss(only(scene), scene) < 4


@pytest.mark.parametrize("ratio", [0.6, 1.4])
def test_a_guessed_focal_length_may_be_far_off(ratio):
    scene = held(faces.bank_front)
    guess = replace(Camera.guess(*SIZE), matrix=scene.camera.matrix * [[ratio, 1, 1], [1, ratio, 1], [1, 1, 1]])
    assert miss(only(scene, guess), scene) < 6  # its corners are those of a rigid card under that focal length


def test_a_photo_needs_no_camera_and_may_be_grey():
    scene = held(faces.bank_front)
    (track,) = detect(scene.render(0)[..., 1])
    assert miss(track, scene) < 4


@pytest.mark.parametrize("image", [None, "card.jpg", np.zeros((9, 9))])
def test_what_is_no_photo_is_refused(image):
    with pytest.raises(InputError, match="The image is"):
        detect(image)


@pytest.mark.parametrize("size", [(0.06, 0.06), (0.075, 0.06), (0.1, 0.05), (0.104, 0.04)])
def test_other_shapes_are_refused_and_measured_though_found_as_themselves(size):
    aspects = []
    for scene in (held(faces.bank_front, size=size, seed=seed) for seed in (1, 2, 3)):
        tracker = Tracker(scene.camera, settings=Settings(confirm_frames=1))
        assert not tracker.step(scene.render(0), 0.0)
        across, down = re.search(r"--size ([\d.]+)x([\d.]+)", extractor_of(tracker).adviser.words()).groups()
        aspects.append(float(across) / float(down))
    assert np.median(aspects) == pytest.approx(size[0] / size[1], rel=0.03)
    assert only(scene, targets=[Card(size=size)])


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_an_empty_room_has_no_cards(seed):
    scene = make_scene("empty", seed, SIZE)
    assert not detect(scene.render(0), scene.camera)


def test_a_stripe_needs_two_edges():
    band, border, shading = np.full((3, *stripe.GRID.shape), 180.0)
    band[3:10], border[:7] = 30, 30
    shading *= np.linspace(0.2, 1, len(shading))[:, None]
    top, bottom, *others = stripe.stripe(np.array([band, band[::-1], border, shading]))
    assert top == -bottom > 0.7
    assert np.abs(others).max() < 0.1


@pytest.mark.parametrize("size", [Card().size, (0.0889, 0.0635)])
def test_a_playing_card_that_passes_for_a_tilted_bank_card_is_reported(size, caplog):
    stage = Stage(np.random.default_rng(4), (960, 540), None)
    scene = stage.scene(stage.card(stage.hand(0.55), faces.bank_front, size=size))
    tracker, images = Tracker(scene.camera), [image for image, _ in scene.frames(8)]

    tracks = [tracker.step(images[abs((frame + 7) % 14 - 7)], frame / 30) for frame in range(70)]

    words = caplog.text if tracks[-1] else extractor_of(tracker).adviser.words()
    assert [float(found) for found in re.findall(r"about (\S+) to 1", words)] == pytest.approx(
        [1.4] * (size != Card().size), abs=0.04
    )


def test_the_weights_are_small():
    assert 0 < sum(path.stat().st_size for path in networks.WEIGHTS.iterdir()) < 3e6


@pytest.mark.parametrize("name", ["proposer.onnx", "verifier.onnx", "SHA256SUMS"])
@pytest.mark.parametrize("damage", [None, lambda data: b"", lambda data: data[:30] + b"?" + data[31:]])
def test_damaged_or_missing_weights_are_an_error_with_a_remedy(name, damage, tmp_path, monkeypatch):
    path = shutil.copytree(networks.WEIGHTS, tmp_path / "weights") / name
    path.write_bytes(damage(path.read_bytes())) if damage else path.unlink()
    monkeypatch.setattr(networks, "WEIGHTS", path.parent)
    networks.read_weights.cache_clear()
    with pytest.raises(InputError, match=r"weights (are damaged|cannot be read).*Install card_tracker again"):
        Tracker(Camera.guess(*SIZE))
    networks.read_weights.cache_clear()
