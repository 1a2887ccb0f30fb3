"""Single frames of the simulator: what is found, which way up, and what is refused."""

import re
from dataclasses import replace

import numpy as np
import pytest
from card_tracker.features.cards import stripe
from card_tracker.features.cards.finder import LEAST_SCORE, Finder
from card_tracker.features.cards.mismatch import shape_mismatch
from card_tracker.features.cards.shape import Shape
from card_tracker.features.quads import find_quads
from card_tracker.features.search import Look

from card_tracker import Camera, Settings, Tracker
from card_tracker.features.image.window import light_table
from card_tracker.geometry import se3
from card_tracker.geometry.camera import lens_of
from card_tracker.simulation import faces, make_scene
from card_tracker.simulation.motion import moving
from card_tracker.simulation.stage import Stage
from card_tracker.targets.card import Card

SIZE = (640, 360)
CARD = Card()


def find(image, camera, card=CARD):
    """What passes as a card, best first, each with its corners in pixels."""
    finder, lens, found = Finder(camera, Shape(card), 0), lens_of(camera), []
    for scale in (1, 2):
        quads, merit = find_quads(Look(scale, 0, 0, *SIZE).picture(image), scale, 0j, lens)
        found += finder.find(image, light_table(2.2), quads, merit, scale, 2)
    found.sort(key=lambda candidate: -candidate.score)
    return [(candidate, lens.pixels(candidate.corners)) for candidate in found if candidate.score > LEAST_SCORE]


def miss(pixels, scene, stamp=0.0):
    """The worst corner's error in pixels. Only a stripe says which way is up."""
    truth = scene.truth(stamp)[0]
    corners = scene.camera.project(se3.transform(truth.pose, CARD.corners)) @ [1, 1j]
    return min(np.abs(np.roll(pixels, turn) - corners).max() for turn in ((0,) if truth.striped else (0, 2)))


def held(artist, depth=0.25, roll=0.4, seed=1, **options):
    stage = Stage(np.random.default_rng(seed), SIZE, None)
    stage.room = replace(stage.room, distance=depth + 0.4)
    return stage.scene(stage.card(moving([0.05, 0.02, depth, 0.3, 0.2, roll]), artist, **options))


@pytest.mark.parametrize("artist", [faces.striped_back, faces.bank_front, faces.landscape, faces.blank])
def test_each_kind_of_face_is_found_and_only_a_stripe_is_called_one(artist):
    scene = held(artist, seed=2)
    best, pixels = find(scene.render(0), scene.camera)[0]
    assert miss(pixels, scene) < 2
    assert best.striped == (artist is faces.striped_back)


@pytest.mark.xfail(reason="where a picture matches the book behind it, too few line segments remain to propose it")
def test_a_picture_card_is_found_against_its_own_colours():
    scene = held(faces.landscape, seed=1)
    assert any(miss(pixels, scene) < 2 for _, pixels in find(scene.render(0), scene.camera))


@pytest.mark.parametrize("roll", [0.3, 1.9, 3.4, 5.0])
def test_a_striped_card_70_pixels_long_is_the_right_way_up(roll):
    scene = held(faces.striped_back, depth=0.6, roll=roll)
    assert miss(find(scene.render(0), scene.camera)[0][1], scene) < 2


def test_a_stripe_shows_on_a_blue_face_as_dark_as_itself():
    def blue_back(rng):
        face = np.full((faces.HEIGHT, faces.WIDTH, 3), (200, 20, 30), np.uint8)
        face[45:165] = 42
        return face

    scene = held(blue_back, seed=2)
    best, pixels = find(scene.render(0), scene.camera)[0]
    top_left = scene.camera.project(se3.transform(scene.truth(0)[0].pose, CARD.corners))[0] @ [1, 1j]
    assert best.striped
    assert abs(pixels[0] - top_left) < 2


def test_a_card_is_found_under_a_thumb_and_a_finger():
    scene = make_scene("fingers", 1, SIZE)
    assert miss(find(scene.render(0), scene.camera)[0][1], scene) < 2


@pytest.mark.parametrize("ratio", [0.6, 1.4])
def test_a_guessed_focal_length_may_be_far_off(ratio):
    scene = held(faces.bank_front)
    guess = replace(Camera.guess(*SIZE), matrix=scene.camera.matrix * [[ratio, 1, 1], [1, ratio, 1], [1, 1, 1]])
    assert miss(find(scene.render(0), guess)[0][1], scene) < 2


@pytest.mark.parametrize("size", [(0.06, 0.06), (0.075, 0.06), (0.1, 0.05), (0.104, 0.04)])
def test_other_shapes_are_refused_though_found_as_themselves(size):
    scene = held(faces.bank_front, size=size)
    image = scene.render(0)
    assert not find(image, scene.camera)
    assert find(image, scene.camera, Card(size=size))


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_an_empty_room_has_no_cards(seed):
    scene = make_scene("empty", seed, SIZE)
    assert not find(scene.render(0), scene.camera)


def test_no_quadrilaterals_give_no_candidates():
    finder = Finder(Camera.guess(*SIZE), Shape(CARD), 0)
    image = np.zeros((*SIZE[::-1], 3), np.uint8)
    assert finder.find(image, light_table(2.2), np.zeros((0, 4), complex), np.zeros(0), 1, 1) == []


def test_a_stripe_needs_two_edges():
    band, border, shading = np.full((3, *stripe.grid(1 + 1j).shape), 180.0)
    band[3:10], border[:7] = 30, 30
    shading *= np.linspace(0.2, 1, len(shading))[:, None]
    top, bottom, *others = stripe.stripe(np.array([band, band[::-1], border, shading]))
    assert top == -bottom > 0.7
    assert np.abs(others).max() < 0.1


@pytest.mark.parametrize("stretch", [0.7, 0.88, 1.0, 1.3])
def test_a_card_of_another_shape_is_measured_for_the_user(stretch):
    scene = make_scene("handheld", seed=2, size=(960, 540))
    short, long = sorted(Card().size)

    words = shape_mismatch(scene.render(0.0), scene.camera, [Card(size=(long, short * stretch))], Settings())

    assert bool(words) == (stretch != 1.0)
    assert not words or abs(float(re.search(r"about (\S+) to 1", words)[1]) - long / short) < 0.03


@pytest.mark.parametrize("size", [Card().size, (0.0889, 0.0635)])
def test_a_playing_card_that_passes_for_a_tilted_bank_card_is_reported(size, caplog):
    stage = Stage(np.random.default_rng(4), (960, 540), None)
    scene = stage.scene(stage.card(stage.hand(0.55), faces.bank_front, size=size))
    tracker, images = Tracker(scene.camera), [image for image, _ in scene.frames(8)]

    tracks = [tracker.step(images[abs((frame + 7) % 14 - 7)], frame / 30) for frame in range(70)]

    assert tracks[-1]
    assert [float(found) for found in re.findall(r"about (\S+) to 1", caplog.text)] == pytest.approx(
        [1.4] * (size != Card().size), abs=0.04
    )
