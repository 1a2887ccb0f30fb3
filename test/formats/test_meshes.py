"""Mesh files: what other tools write opens, and damage gets a clear error."""

import json
import os
import struct
import sys

import numpy as np
import pytest

from card_tracker.errors import InputError
from card_tracker.formats.meshes import read_mesh, read_parts
from card_tracker.formats.meshes.polygons import triangulate

trimesh = pytest.importorskip("trimesh")

PLATE = """# an L, a wire, a post and its lid
V1
8  # points
0 0 0
0.2 0 0
0.2 0.1 0
0.1 0.1 0
0.1 0.2 0
0 0.2 0
0 0 0.3
0.1 0 0.3
4
0 6 name=mast useLod=true minLineLengthThreshold=10
7 6
7 0
1 7 name="stay # 1"
1
3 0 1 2 name=sail
1
6 2 3 4 5 0 1   name = "deck"  # concave
1
0 6 0.05
1
0.05 6 7 0
"""


def area(mesh):
    a, b, c = mesh.vertices[mesh.faces].swapaxes(0, 1)
    return np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2


def written(folder, name, content):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / name


def box_file(kind):
    box = trimesh.creation.box([0.1, 0.2, 0.3])
    content = box.export(file_type="ply", encoding="ascii") if kind == "ply_ascii" else box.export(file_type=kind)
    return f"box.{kind[:3]}", content if isinstance(content, bytes) else content.encode()


KINDS = ["obj", "stl", "stl_ascii", "ply", "ply_ascii", "glb"]


@pytest.mark.parametrize("encoding, newline", [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r")])
def test_every_cao_primitive_is_read(tmp_path, encoding, newline):
    mesh = read_mesh(written(tmp_path, "plate.CAO", PLATE.replace("\n", newline).encode(encoding)))
    assert area(mesh) == pytest.approx(0.03 + 0.015 + 2 * np.pi * 0.05 * 0.3 + np.pi * 0.05**2, rel=1e-3)
    edges = {tuple(sorted(line)) for line in mesh.lines.tolist()}
    assert {(0, 6), (1, 7), (2, 3), (0, 5)} <= edges and len(edges) == 4 + 6 + 96


def test_a_loaded_file_is_placed_and_older_files_may_stop_early(tmp_path):
    (tmp_path / "parts").mkdir()
    written(tmp_path, "parts/rod #1.cao", "V1\n2\n0 0 0\n1 0 0\n1\n0 1\n0\n0\n")
    text = 'V1\nload("parts\\rod #1.cao", t=[0; 0; 2], tu=[0; 0; 90 deg])  # turned\nload("parts/rod #1.cao")\n0\n'
    mesh = read_mesh(written(tmp_path, "both.cao", text))
    assert np.allclose(mesh.vertices[mesh.lines], [[[0, 0, 2], [0, 1, 2]], [[0, 0, 0], [1, 0, 0]]])


@pytest.mark.parametrize(
    "text, message",
    [
        ("", "no faces"),
        ("8\n", "starts with V1"),
        ("V1\n2\n0 0 0\n", "line 3: the file ends"),
        ("V1\n1\n0,5 0 0\n", "line 3: a coordinate is '0,5'"),
        ("V1\n1\nnan 0 0\n", "a coordinate"),
        ("V1\n99999999\n", "number of points"),
        ("V1\n2\n0 0 0\n1 0 0\n1\n0 2\n", "line 6: a point's index is 2"),
        ("V1\n2\n0 0 0\n1 0 0\n0\n0\n0\n1\n0 0 1\n", "two points must differ"),
        (PLATE + "3 1 2 3\n", "more after the circles"),
        ('V1\nload("model.cao")\n', "loads itself"),
        ('V1\nload("gone.cao")\n', "Cannot read .*gone.cao"),
        ('V1\nload("a.cao", s=[1; 1; 1])\n', "line 2: cannot understand"),
    ],
)
def test_a_broken_cao_names_its_line(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_mesh(written(tmp_path, "model.cao", text))


def test_files_that_multiply_or_never_end_are_refused(tmp_path):
    for level in range(40):
        written(tmp_path, f"{level}.cao", "V1\n" + f'load("{level + 1}.cao")\n' * 2)
    written(tmp_path, "40.cao", PLATE)
    with pytest.raises(InputError, match="over the limit"):
        read_mesh(tmp_path / "0.cao")
    os.mkfifo(tmp_path / "pipe.obj")
    with pytest.raises(InputError, match="ordinary file"):
        read_mesh(tmp_path / "pipe.obj")


def test_triangles_cover_any_simple_polygon():
    rng = np.random.default_rng(0)
    for count in rng.integers(4, 30, 40):
        flat = rng.uniform(0.1, 1, count) * np.exp(2j * np.pi * (np.arange(count) + rng.random(count) / 2) / count)
        points = np.c_[flat.real, flat.imag] @ np.linalg.qr(rng.normal(size=(3, 3)))[0][:2]
        a, b, c = points[np.array(triangulate(points))].swapaxes(0, 1)
        covered = np.linalg.norm(np.cross(b - a, c - a), axis=1).sum()
        assert covered == pytest.approx((flat.conj() * np.roll(flat, -1)).imag.sum())


@pytest.mark.parametrize("kind", KINDS)
def test_exchange_formats_open_whole_and_never_in_part(tmp_path, kind):
    name, content = box_file(kind)
    assert area(read_mesh(written(tmp_path, name, content))) == pytest.approx(0.22)
    with pytest.raises(InputError, match=name):  # OBJ says nothing of its length, so it is cut among its vertices
        read_mesh(written(tmp_path, name, content[: len(content) // 2 if kind == "obj" else -30]))


def test_an_obj_from_a_windows_editor_opens(tmp_path):
    name, content = box_file("obj")
    text = "# pièce\r\n" + content.decode().replace(" ", "\t").replace("\n", "\r\n")
    for encoding in ("cp1252", "utf-16", "utf-8-sig"):
        assert area(read_mesh(written(tmp_path, name, text.encode(encoding)))) == pytest.approx(0.22)


def test_paint_is_read(tmp_path):
    image = pytest.importorskip("PIL.Image").new("RGB", (4, 2), (255, 0, 0))
    image.save(tmp_path / "red.png")
    written(tmp_path, "a.mtl", "newmtl print\nmap_Kd C:\\art\\red.png\nnewmtl blue\nKd 0 0 1\n")
    text = "mtllib a.mtl\nv 0 0 0\nv 1 0 0\nv 0 1 0\nv 0 0 1\nvt 0 0\nvt 1 0\nvt 0 1\n"
    path = written(tmp_path, "a.obj", text + "usemtl print\nf 1/1 2/2 3/3\nusemtl blue\nf 1 2 4\n")
    plain, printed = sorted(read_parts(path), key=lambda part: part.uv is not None)
    assert plain.texture is None and plain.colours.tolist() == [[255, 0, 0, 255]] * 3
    assert printed.texture.shape == (2, 4, 4) and printed.texture[0, 0].tolist() == [0, 0, 255, 255]
    assert np.allclose(printed.uv, printed.vertices[:, :2]) and (printed.colours == 255).all()

    written(tmp_path, "a.mtl", "newmtl print\nmap_Kd red.png\n")
    scene = trimesh.load(path, force="scene")
    scene.apply_translation([0, 0, 5])
    again = next(p for p in read_parts(written(tmp_path, "a.glb", scene.export(file_type="glb"))) if p.uv is not None)
    assert (again.texture == printed.texture).all() and np.allclose(again.uv, again.vertices[:, :2])
    assert np.allclose(again.vertices[:, 2], 5)


@pytest.mark.parametrize(
    ("material", "own", "colour"),
    [
        (None, "", None),
        ("newmtl other\nKd 1 0 0\n", "", None),
        ("newmtl paint\nmap_Kd lost.png\n", "", None),
        ("newmtl paint\nKd 0.4 0.4 0.4\n", "", [102, 102, 102, 255]),
        ("newmtl paint\r\nKa 0.1\r\n\tKd 0.8\r\n", "", [204, 204, 204, 255]),
        (None, " 1 0 0", [0, 0, 255, 255]),
    ],
)
def test_an_obj_with_texture_coordinates_has_only_the_paint_that_it_states(tmp_path, material, own, colour):
    pytest.importorskip("trimesh")
    text = f"v 0 0 0{own}\nv 1 0 0{own}\nv 0 1 0{own}\nvt 0 0\nvt 1 0\nvt 0 1\n"
    if material:
        text = f"mtllib {written(tmp_path, 'a.mtl', material).name}\n{text}usemtl paint\n"
    (part,) = read_parts(written(tmp_path, "a.obj", text + "f 1/1 2/2 3/3\n"))
    assert part.texture is None
    assert part.colours is None if colour is None else part.colours.tolist() == [colour] * 3


def test_a_ply_with_texture_coordinates_keeps_its_own_colours(tmp_path):
    pytest.importorskip("trimesh")
    columns = [*(f"float {name}" for name in "xyzst"), "uchar red", "uchar green", "uchar blue"]
    text = "ply\nformat ascii 1.0\nelement vertex 3\n" + "".join(f"property {column}\n" for column in columns)
    text += "element face 1\nproperty list uchar int vertex_indices\nend_header\n"
    text += "".join(f"{place} 0 {place} 255 128 0\n" for place in ("0 0", "1 0", "0 1")) + "3 0 1 2\n"
    (part,) = read_parts(written(tmp_path, "a.ply", text))
    assert part.colours.tolist() == [[0, 128, 255, 255]] * 3


@pytest.mark.parametrize(
    "name, content, message",
    [
        ("a.step", b"ISO-10303-21;", "Export it as one of"),
        ("a.obj", b"v 0 0 0\nv 1 0 0\nv 0 1 0\n", "no faces"),
        ("a.obj", b"v 0 0 0\nv 1 0 0\nv 0 nan 0\nf 1 2 3\n", "not a number"),
        ("a.obj", b"v 0 0 0\nv 1 0 0\nv 0 1 0\nf 1 2 9\n", "damaged"),
        ("a.obj", b"v 0 0 0" + b"\nf 1 1 1" * 1_000_001, "over the limit of 1,000,000"),
        ("a.stl", bytes(80) + struct.pack("<I", 2**31), "cut short"),
        ("a.ply", b"ply\nformat ascii 1.0\nelement face 9000000000\nend_header\n", "over the limit"),
        ("a.gltf", json.dumps({"accessors": [{"count": 10**11}]}), "over the limit"),
        ("a.gltf", json.dumps({"extensionsRequired": ["KHR_draco_mesh_compression"]}), "without mesh compression"),
    ],
    ids=range(9),
)
def test_a_broken_or_huge_file_is_refused(tmp_path, name, content, message):
    with pytest.raises(InputError, match=message):
        read_mesh(written(tmp_path, name, content))


def test_a_missing_library_is_named(tmp_path, monkeypatch):
    path = written(tmp_path, *box_file("stl"))
    monkeypatch.setitem(sys.modules, "trimesh", None)
    with pytest.raises(InputError, match="pip install trimesh"):
        read_mesh(path)


@pytest.mark.parametrize("kind", ["cao", *KINDS])
def test_random_damage_gives_a_sound_mesh_or_an_input_error(tmp_path, kind):
    name, content = ("plate.cao", PLATE.encode()) if kind == "cao" else box_file(kind)
    rng, refused = np.random.default_rng(1), 0
    scraps = [b"", b" ", b"\n", b"-1", b"0", b"7", b"1e308", b"1e-320", b"#", b"\xff", b"\0", b"=", b'\nload("")\n']
    for _ in range(int(os.environ.get("CARD_TRACKER_FUZZ", 300 if kind == "cao" else 30))):
        damaged = bytearray(content)
        for at in rng.integers(len(content), size=rng.integers(1, 4)):
            damaged[at : at + rng.integers(4)] = scraps[rng.integers(len(scraps))]
        try:
            parts = read_parts(written(tmp_path, name, bytes(damaged)))
        except InputError:
            refused += 1
        else:
            assert all(np.isfinite(part.vertices[part.faces]).all() for part in parts)
    assert refused
