"""A mesh in a library: its shape, and what is refused."""

import numpy as np
import pytest

from card_tracker import load_targets
from card_tracker.errors import InputError
from card_tracker.formats.meshes import MeshData
from card_tracker.simulation.meshes import MODELS, box, gourd, write_obj
from card_tracker.simulation.solids import subdivided
from card_tracker.targets.shape import MOST_FACES, Shape

AHEAD = "initial_pose: [0, 0, 0.5, 0, 0, 0, 1]"


def load(folder, keys, model=None, unit=1.0):
    pytest.importorskip("trimesh")
    model = model or box()
    write_obj(MeshData(model.vertices / unit, model.faces), folder / "part.obj")
    (folder / "targets.yaml").write_text(f"targets: [{{type: mesh, {keys}}}]")
    return load_targets(folder / "targets.yaml")[0]


def test_millimetres_load_with_their_scale(tmp_path):
    target = load(tmp_path, f"file: part.obj, scale: 1e-3, {AHEAD}", unit=0.001)
    assert np.allclose(np.ptp(target.surface[0], axis=0), [0.11, 0.08, 0.05])
    assert np.allclose(np.abs(target.corners), [0.055, 0.04, 0.025])


@pytest.mark.parametrize(
    ("keys", "unit", "message"),
    [
        ("name: part", 1, "needs its model"),
        ("file: other.obj", 1, "there is no file"),
        ("file: part.obj", 0.001, "110 units long.*0.001 for millimetres"),
        ("file: part.obj, scale: 0.001", 1, "is 0.00011 m.*1 for metres"),
        (f"file: part.obj, {AHEAD}", 0.0254, "inside the model, which is 4.33 m long. Set `scale`"),
        ("file: part.obj, scale: -1", 1, "scale is -1"),
        ("file: part.obj, scale: .nan", 1, "scale is nan"),
        ("file: part.obj, count: 2", 1, "once for each copy"),
        ("file: part.obj, initial_pose: [0, 0, -0.5, 0, 0, 0, 1]", 1, "behind the camera"),
        ("file: part.obj, initial_pose: [0, 0, 500, 0, 0, 0, 1]", 1, "position in metres"),
        ("file: part.obj, initial_pose: [0, 0, 0.5, 0, 0, 0, 0]", 1, "unit quaternion"),
    ],
)
def test_a_mistake_is_named(tmp_path, keys, unit, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, keys, unit=unit)


def test_faces_without_area_are_refused(tmp_path):
    needle = MeshData(np.array([[0, 0, 0], [0.1, 0, 0], [0.2, 0, 0.0]]), np.array([[0, 1, 2]]))
    with pytest.raises(InputError, match="no faces with any size"):
        load(tmp_path, "file: part.obj", needle)


def test_sharp_edges_survive_loose_flipped_and_repeated_triangles():
    corners = box().vertices[box().faces]
    corners[::3] = corners[::3, ::-1]
    corners = np.concatenate([corners, corners[:5, ::-1]]) + np.random.default_rng(0).normal(0, 1e-9, (17, 3, 3))
    shape = Shape(MeshData(corners.reshape(-1, 3), np.arange(51).reshape(-1, 3)))
    assert (len(shape.vertices), len(shape.faces), shape.sharp.sum()) == (8, 12, 12)


def test_a_box_has_twins_and_a_bracket_none():
    cube = MeshData(np.sign(box().vertices) * 0.042 + 0.3, box().faces)
    assert [len(Shape(model).twins) for model in (MODELS["bracket"](), box(), cube)] == [0, 3, 23]


def test_a_dense_mesh_is_simplified_onto_its_own_surface():
    shape = Shape(subdivided(box(), 0.002))
    assert MOST_FACES / 4 < len(shape.faces) <= MOST_FACES
    assert np.abs((np.abs(shape.vertices) - [0.055, 0.04, 0.025]).max(1)).max() < 2e-5
    assert len(Shape(gourd(120)).faces) <= MOST_FACES


@pytest.mark.parametrize(("name", "axes"), [("bracket", []), ("box", []), ("gourd", []), ("bottle", [[0, 1, 0]])])
def test_only_a_round_object_has_a_turn_that_does_not_show(name, axes):
    assert np.abs(Shape(MODELS[name]()).symmetries[:, 3:]).round(2).tolist() == axes
