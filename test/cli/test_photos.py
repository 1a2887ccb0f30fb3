"""`track` on photos, and what it says of cards that it does not track."""

import csv
import re
import shlex

import cv2
import numpy as np
import pytest
from commands import card_tracker

from card_tracker.cli.main import main
from card_tracker.geometry import se3
from card_tracker.simulation import faces, make_scene
from card_tracker.simulation.motion import moving
from card_tracker.simulation.stage import ID1, Stage

NAMES = {"a.png": ("front", 1, (640, 360)), "=b, é.jpg": ("handheld", 2, (800, 600)), "c.png": ("empty", 3, (640, 360))}


@pytest.fixture(scope="module")
def album(tmp_path_factory):
    folder = tmp_path_factory.mktemp("album")
    for name, scene in NAMES.items():
        (folder / name).write_bytes(cv2.imencode(name[-4:], make_scene(*scene).render(0))[1].tobytes())
    (folder / "broken.png").write_text("no picture")
    return folder


def rows(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_each_of_a_folder_of_unrelated_photos_gets_rows_and_a_marked_copy(album, tmp_path):
    result = card_tracker("track", album, "--out", tmp_path)
    assert "3 photos" in result.stdout and "broken.png" in result.stderr
    table = rows(tmp_path / "photos.csv")
    assert [(row["photo"], row["name"]) for row in table] == [
        ("./=b, é.jpg", "card_0"),
        ("a.png", "card_0"),
        ("c.png", ""),
    ]
    assert sorted(path.name for path in (tmp_path / "marked").iterdir()) == ["=b, é.jpg", "a.png.jpg", "c.png.jpg"]
    scene = make_scene(*NAMES["a.png"])
    corners = scene.camera.project(se3.transform(scene.poses(0)["card_0"], ID1.corners))
    assert np.linalg.norm(corners - [float(table[1]["u0"]), float(table[1]["v0"])], axis=1).min() < 4
    assert cv2.absdiff(cv2.imread(str(tmp_path / "marked/a.png.jpg")), scene.render(0)).max() > 100
    assert [float(row["confidence"]) > 0.7 for row in rows(tmp_path / "poses.csv")] == [True, True]


def test_one_photo_gets_them_too_and_a_second_run_loses_nothing(album, tmp_path):
    for _ in range(2):
        assert main(["track", str(album / "a.png"), "--debug", "--out", str(tmp_path)]) == 0
    for folder in (tmp_path, tmp_path / "earlier_1"):
        assert len(rows(folder / "photos.csv")) == 1 and (folder / "marked/a.png.jpg").exists()
        assert "starts a track" in {row["outcome"] for row in rows(folder / "debug/candidates.csv")}


def test_redaction_holds_in_the_marked_and_the_debug_pictures(album, tmp_path):
    assert main(["track", str(album / "a.png"), "--debug", "--redact", "--out", str(tmp_path)]) == 0
    scene = make_scene(*NAMES["a.png"])
    face, mask = 0.8 * ID1.corners, np.zeros((360, 640), np.uint8)
    cv2.fillConvexPoly(mask, np.int32(scene.camera.project(se3.transform(scene.poses(0)["card_0"], face))), 1)
    details = [
        cv2.Laplacian(cv2.imread(str(path), 0), cv2.CV_32F)[mask > 0]
        for path in (album / "a.png", tmp_path / "marked/a.png.jpg", tmp_path / "debug/000000.jpg")
    ]
    assert np.abs(np.corrcoef(details)[0, 1:]).max() < 0.15


def test_a_card_of_another_size_is_shown_with_the_flag_that_tracks_it(tmp_path, capsys):
    stage = Stage(np.random.default_rng(1), (640, 360), None)
    scene = stage.scene(stage.card(moving([0, 0, 0.25, 0.1, 0.1, 0.4]), faces.bank_front, size=(0.07, 0.065)))
    cv2.imwrite(photo := str(tmp_path / "card.png"), scene.render(0))
    assert main(["track", photo, "--debug", "--out", str(tmp_path)]) == 0
    words = capsys.readouterr().out
    assert "Nothing was found" in words and "best_rectangle.jpg" in words and (tmp_path / "best_rectangle.jpg").exists()
    assert any("other proportions" in row["outcome"] for row in rows(tmp_path / "debug/candidates.csv"))

    assert main(["track", photo, *shlex.split(re.search("`track (.*?)`", words)[1]), "--out", str(tmp_path)]) == 0
    assert main(["track", photo, "--params-file", str(tmp_path / "settings.yaml"), "--out", str(tmp_path / "b")]) == 0
    assert capsys.readouterr().out.count("card_0: tracked in 1") == 2


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--size", "85x54"], "in metres"),
        (["--size", "0.08x0.05", "--targets", "t.yaml"], "not both"),
        (["--corner-radius", "nan"], "corner_radius"),
        (["--photos"], "neither"),
    ],
)
def test_flags_that_cannot_be_are_refused_before_anything_is_written(flags, words, tmp_path, capsys):
    assert main(["track", "simulation", *flags, "--out", str(tmp_path / "out")]) == 2
    assert words in capsys.readouterr().err and not (tmp_path / "out").exists()
