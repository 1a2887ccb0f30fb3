"""What a target's keys put on it."""

import os
import subprocess
import sys
from dataclasses import replace

import cv2
import numpy as np
import pytest
from virtual import BLACK, FISHEYE, MATRIX, PINHOLE, colour_at, track_at

from card_tracker import InputError, load_targets
from card_tracker.geometry import se3
from card_tracker.rendering.augment import Augmenter
from card_tracker.rendering.baked import baked
from card_tracker.rendering.builtin import BUILT_IN
from card_tracker.rendering.models import check_models, model_of
from card_tracker.rendering.overlay import Overlay
from card_tracker.simulation import make_scene
from card_tracker.targets.card import Card
from card_tracker.targets.leds import Leds

QUARTERS = np.array([[[0, 0, 255, 255], [0, 255, 0, 255]], [[255, 0, 0, 128], [255, 255, 255, 0]]], np.uint8)
PLACES = np.array([[-0.03, 0.015, 0], [0.03, 0.015, 0], [-0.03, -0.015, 0], [0.03, -0.015, 0]])


@pytest.fixture
def picture(tmp_path):
    path = tmp_path / "my é picture.png"
    path.write_bytes(cv2.imencode(".png", QUARTERS.repeat(54, 0).repeat(85, 1))[1].tobytes())
    return str(path)


def test_a_picture_lies_upright_on_its_card_and_keeps_its_transparency(picture, painter):
    track = track_at([0.02, 0, 0.15], (0.5, -0.4, 0.3), model=picture)
    image = Overlay(PINHOLE, painter).draw(BLACK + 100, [track])
    colours = [colour_at(image, PINHOLE, track, place) for place in PLACES]
    assert np.abs(np.subtract(colours, [[0, 0, 255], [0, 255, 0], [178, 50, 50], [100, 100, 100]])).max() <= 2


@pytest.mark.parametrize("scene", ["handheld", "wide", "fisheye"])
def test_virtual_pixels_are_where_opencv_projects_them_in_every_corner(scene, painter, measures):
    camera = make_scene(scene).camera
    for place in ([110, 90], [1170, 90], [110, 630], [1170, 630]):
        ray = camera.unproject(np.array(place, float))
        track = track_at(0.3 * ray / np.linalg.norm(ray), (0.5 * -ray[1], 0.5 * ray[0], 0.4))
        misses = measures.registration.misses(camera, track, track.pose, 0.02, painter)
        assert len(misses) >= 6 and max(misses) < 0.5


def test_a_fisheye_bends_a_long_straight_edge(tmp_path, painter):
    pytest.importorskip("trimesh")
    (tmp_path / "one.obj").write_text("v -1 0 0\nv 1 0 0\nv 0 -1 0\nf 1 2 3\n")
    keys = {"model": str(tmp_path / "one.obj"), "model_size": 0.3, "model_pose": (0, 0.07, 0.01, 0, 0, 0, 1)}
    track = track_at([0, 0, 0.14], **keys)
    ((box, layer),) = Augmenter(FISHEYE, painter).layers(None, [track])
    edge = se3.transform(track.pose, np.linspace([-0.12, 0.07, 0.01], [0.12, 0.07, 0.01], 30))[:, None]
    x, y = cv2.fisheye.projectPoints(edge, np.zeros(3), np.zeros(3), MATRIX, np.zeros(4))[0][:, 0].T
    rows = np.float32(y[:, None] + np.arange(-3.5, 4) - box.top)
    covered = cv2.remap(layer[..., 3], np.float32(x[:, None] - box.left + 0 * rows), rows, cv2.INTER_LINEAR) / 255
    assert np.ptp(y) > 20 and np.abs(covered.sum(1) - 4).max() < 1.1


@pytest.mark.parametrize("suffix", [".obj", ".stl", ".ply", ".glb"])
def test_a_mesh_in_any_unit_stands_on_its_card_in_its_colour(tmp_path, suffix):
    box = pytest.importorskip("trimesh").creation.box([10, 40, 10] if suffix == ".glb" else [10, 10, 40])  # glTF: y up
    box.visual.vertex_colors = [250, 10, 10, 255]
    box.apply_translation([500, 20, -70]).export(tmp_path / f"post{suffix}")
    (tmp_path / "t.yaml").write_text(f"targets: [{{model: post{suffix}, model_size: 0.04}}]")
    track = track_at([0, 0, 0.2], (-0.7, 0, 0), target=load_targets(tmp_path / "t.yaml")[0])
    assert model_of(track.target, "").bounds == pytest.approx(np.array([[-5, -5, 0], [5, 5, 40]]) / 1e3, abs=3e-4)
    image = Overlay(PINHOLE).draw(BLACK, [track])
    top, side = (colour_at(image, PINHOLE, track, point) for point in ([0, 0, 0.04], [0.003, -0.005, 0.028]))
    assert min(top[2], side[2]) > 80 and abs(top[2] - side[2]) > 15
    assert (top[2] > 2 * top[0]) == (suffix != ".stl")


def test_a_meshs_texture_is_the_right_way_up(tmp_path, painter):
    pytest.importorskip("trimesh")
    cv2.imwrite(str(tmp_path / "a.png"), QUARTERS[..., :3].repeat(32, 0).repeat(32, 1))
    (tmp_path / "a.mtl").write_text("newmtl a\nKd 1 1 1\nmap_Kd a.png\n")
    corners = "".join(f"v {8 * u} {5 * v} 0\nvt {u} {v}\n" for u, v in ((0, 0), (1, 0), (1, 1), (0, 1)))
    (tmp_path / "a.obj").write_text(f"mtllib a.mtl\nusemtl a\n{corners}f 1/1 2/2 3/3 4/4\n")
    track = track_at([0, 0, 0.15], model=str(tmp_path / "a.obj"), model_size=0.08)
    image = Overlay(PINHOLE, painter).draw(BLACK, [track])
    assert [colour_at(image, PINHOLE, track, place).argmax() for place in PLACES[:3]] == [2, 1, 0]


@pytest.mark.parametrize("name", BUILT_IN)
def test_both_painters_and_rviz_get_the_same_built_in_model(name, painter):
    track = track_at([0, 0, 0.2], (-0.5, 0.2, 0), model=name)
    ((box, layer),) = Augmenter(PINHOLE, painter).layers(None, [track])
    corners, colours = baked(model_of(track.target, ""))
    x, y = np.rint(PINHOLE.project(se3.transform(track.pose, corners.mean(1))) - box[:2]).astype(int).T
    assert (layer[y, x, 3] > 100).mean() > 0.95
    assert corners[..., 2].min() > 0 and colours[..., 3].min() == 1


def test_by_default_cards_take_turns_and_other_shapes_carry_nothing():
    rig = Leds(points=((0, 0, 0), (0.1, 0, 0), (0.12, 0.07, 0), (0.02, 0.09, 0), (0.05, 0.03, 0)))
    assert len({model_of(Card(), f"card_{number}") for number in range(4)}) == 4
    assert model_of(Card(), "card_0").parts[0].faces is model_of(Card(model="skeleton"), "").parts[0].faces
    assert model_of(rig, "rig") is None
    track = track_at([0, 0, 0.4], target=replace(rig, model="gem"))
    assert colour_at(Overlay(PINHOLE).draw(BLACK, [track]), PINHOLE, track, [0.06, 0.045, 0.03])[0] > 100


def test_a_picture_is_baked_with_its_colours_and_without_its_clear_part(picture):
    corners, colours = baked(model_of(Card(model=picture), ""))
    apart = np.linalg.norm(corners.mean(1) - PLACES[:, None], axis=2)
    assert 255 * colours[apart[:3].argmin(1), 0] == pytest.approx(QUARTERS.reshape(4, 4)[:3], abs=2)
    assert apart[3].min() > 0.01


def test_a_dense_mesh_is_thinned_for_rviz(tmp_path):
    pytest.importorskip("trimesh").creation.icosphere(5).export(tmp_path / "ball.stl")
    corners, _ = baked(model_of(Card(model=str(tmp_path / "ball.stl"), model_size=0.04), ""))
    assert 6000 < len(corners) <= 12_000
    assert np.linalg.norm(corners - [0, 0, 0.02], axis=2) == pytest.approx(0.02, abs=5e-4)


@pytest.mark.parametrize(
    ("entry", "content", "words"),
    [
        ("model: skelton", b"", "Did you mean 'skeleton'"),
        ("model: gem, model_size: 80", b"", "Give metres"),
        ("model: a.png", b"", "damaged"),
        ("model: a.png", b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + b"\0\1\0\0" * 2, "The limit is"),
        ("model: a.txt", b"words", "neither a picture nor a mesh"),
    ],
)
def test_a_bad_model_is_named_with_its_remedy(tmp_path, entry, content, words):
    for name in ("a.png", "a.txt"):
        (tmp_path / name).write_bytes(content)
    (tmp_path / "t.yaml").write_text(f"targets: [{{name: pass, {entry}}}]")
    with pytest.raises(InputError, match=f"'pass'.*{words}"):
        check_models(load_targets(tmp_path / "t.yaml"))


@pytest.mark.parametrize("height", [0.004, 0.02, 0.06, -0.01])
def test_a_camera_inside_a_model_still_gets_a_picture(height, painter):
    image = Overlay(FISHEYE, painter).draw(BLACK, [track_at([0.01, 0, height], (1.0, 0, 0), model="planet")])
    assert image.any()


@pytest.mark.parametrize(
    ("prelude", "variables", "words"),
    [
        ("sys.modules['OpenGL'] = None", {}, "pip install PyOpenGL"),
        ("", {"__EGL_VENDOR_LIBRARY_FILENAMES": "none.json"}, "install"),
    ],
)
def test_without_opengl_the_model_is_still_drawn_and_the_reason_is_given_once(prelude, variables, words):
    code = f"""import sys; {prelude}
from virtual import *
from card_tracker.rendering.overlay import draw_overlay
for _ in range(2): print(draw_overlay(BLACK, PINHOLE, [track_at([0, 0, 0.15], model="gem")])[275, 470, 0])"""
    variables = os.environ | variables | {"PYTHONPATH": os.pathsep.join(sys.path)}
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, env=variables, check=True)
    (line,) = [line for line in result.stderr.splitlines() if "OpenGL" in line]
    assert "simpler overlay without OpenGL" in line and words in line
    assert min(map(int, result.stdout.split())) > 100
