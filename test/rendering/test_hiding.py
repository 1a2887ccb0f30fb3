"""Real things hide virtual ones."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from virtual import BLACK, PINHOLE, colour_at, track_at

from card_tracker.geometry import se3
from card_tracker.rendering.augment import Augmenter
from card_tracker.rendering.fingers import Fingers
from card_tracker.rendering.overlay import Overlay
from card_tracker.simulation import make_scene
from card_tracker.targets.card import Card
from card_tracker.targets.mesh import Mesh

CLEAR = [-0.004, -0.004, 0.02]  # on the gem, and off the axes


@pytest.mark.parametrize(
    ("depth", "state", "hides"), [(0.15, "tracking", True), (0.19, "tracking", False), (0.15, "coasting", False)]
)
def test_a_card_hides_only_what_is_behind_it_and_only_while_seen(depth, state, hides, painter):
    back = track_at([0, 0, 0.2], model="gem")
    image = Overlay(PINHOLE, painter).draw(BLACK, [back, track_at([0.02, -0.012, depth], state=state, number=1)])
    assert colour_at(image, PINHOLE, back, CLEAR).any() != hides


def test_a_tracked_mesh_hides_the_part_of_its_own_model_that_is_behind_it(tmp_path, painter):
    pytest.importorskip("trimesh").creation.box([0.05] * 3).export(tmp_path / "box.stl")
    cv2.imwrite(str(tmp_path / "white.png"), np.full((8, 8), 255, np.uint8))
    box = Mesh(file=str(tmp_path / "box.stl"), model=str(tmp_path / "white.png"), model_size=0.1)
    for height, shown in ((0.0, 0), (0.025, 255)):  # through its middle, and painted on its face
        track = track_at([0, 0, 0.2], target=replace(box, model_pose=(0, 0, height, 0, 0, 0, 1)))
        image = Overlay(PINHOLE, painter).draw(BLACK, [track])
        assert [colour_at(image, PINHOLE, track, [x, -0.008, height])[0] for x in (-0.008, -0.04)] == [shown, 255]


@pytest.mark.parametrize("seed", [3, 4])
def test_refinement_mends_an_edge_that_is_3_px_off_and_spares_a_right_one(seed, measures):
    scene = make_scene("crossing", seed, (960, 540))
    (right, right_refined), (off, off_refined) = measures.hiding.behind_card(scene, [1.0, 1.15, 1.4], (0, 3))
    assert off > 500 and off_refined < off / 3
    assert right_refined < right + off / 10


def test_a_hidden_edge_fades_as_the_image_blurs(tmp_path):
    cv2.imwrite(str(tmp_path / "white.png"), np.full((54, 85), 255, np.uint8))
    back, front = track_at([0, 0, 0.2], model=str(tmp_path / "white.png")), track_at([0.0428, 0, 0.15], number=1)
    widths = []
    for blur in (0.5, 2.0):
        light = cv2.GaussianBlur(np.where(np.arange(960) < 480, 0.05, 0.6) * np.ones((540, 1)), (0, 0), blur)
        image = cv2.merge([np.uint8(255 * light ** (1 / 2.2))] * 3)
        ((box, layer),) = Augmenter(PINHOLE).layers(image, [back, front])
        row = layer[250 - box.top, 470 - box.left : 490 - box.left, 3]
        assert row.sum() / 255 == pytest.approx(10, abs=0.5)
        widths.append(((row > 25) & (row < 230)).sum())
    assert widths[0] <= 2 and widths[1] >= 4


def test_fingers_show_through_a_picture_also_a_thumb_that_was_always_there(measures):
    shown, spoilt = measures.hiding.behind_fingers(make_scene("fingers", 3, (800, 450)), np.arange(20) / 15)
    assert shown > 0.85 and spoilt < 0.02


def test_a_glove_is_found_by_the_print_and_shade_glare_and_tinted_light_are_not():
    track, rng = track_at([0, 0, 0.15]), np.random.default_rng(0)
    light = np.full((540, 960, 3), 0.3)
    (left, top), _, (right, bottom), _ = np.rint(PINHOLE.project(se3.transform(track.pose, Card().corners))).astype(int)
    light[top:bottom, left:right] = cv2.resize(
        rng.uniform([0, 0.1, 0.2], [0.1, 0.6, 0.6], (5, 8, 3)), (right - left, bottom - top)
    )
    band = np.zeros((540, 960, 1))
    band[:270, 450:500] = 1

    def cover(changed):
        fingers = Fingers(PINHOLE, Card())
        for frame in [light] * 7 + [changed]:
            batch = fingers.find(np.uint8(255 * frame ** (1 / 2.2)), track)
        return (batch.texture[..., 3] > 127).mean() if batch else 0

    assert cover(light * (1 - band) + band * [0.5, 0.15, 0.05]) == pytest.approx(50 / (right - left) / 2, rel=0.2)
    assert [cover(frame) for frame in (light * (1 - 0.6 * band), light + 0.3 * band, light * [0.6, 1, 1.4])] == [0] * 3
