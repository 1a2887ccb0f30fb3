import numpy as np
import pytest

from card_tracker import Camera
from card_tracker.cli.main import main
from card_tracker.evaluation.alignment import load_alignment
from card_tracker.formats.takes import read_take
from card_tracker.simulation import make_scene
from card_tracker.sources import open_source

SHORT = ("crossing", "--size", "320x180", "--seed", 2, "--duration", 0.2)
SCENE = make_scene("crossing", 2, (320, 180))


def simulate(*arguments):
    return main(["simulate", *map(str, arguments)])


@pytest.mark.parametrize(
    ("kind", "name", "loss"), [("video", "clip.mp4", 6), ("images", "images", 0), ("bag", "bag", 0)]
)
def test_each_format_holds_the_scenes_frames_calibration_and_truth(tmp_path, kind, name, loss):
    assert not simulate(*SHORT, "--format", kind, "--out", tmp_path)
    with open_source(tmp_path / name) as source:
        frames = list(source)
    truth = read_take(tmp_path / "truth.csv").bodies["card_1"]
    assert len(frames) == 6
    for frame, (image, stamp) in zip(frames, SCENE.frames(), strict=False):
        assert np.abs(frame.image.astype(int) - image).mean() <= loss
        assert np.allclose(truth.at(np.array([frame.stamp]))[0], SCENE.poses(stamp)["card_1"], atol=1e-5)
    for camera in (Camera.from_file(tmp_path / "camera.yaml"), *[source.camera] * (kind != "video")):
        assert np.allclose(camera.matrix, SCENE.camera.matrix)
        assert np.allclose(camera.distortion, SCENE.camera.distortion)


def test_the_answers_undo_the_hidden_clock_and_transforms(tmp_path):
    assert not simulate(*SHORT, "--format", "bag", "--time-offset", -93.5, "--hide-transforms", "--out", tmp_path)
    answers = load_alignment(tmp_path / "answers.yaml")
    with open_source(tmp_path / "bag") as source:
        stamp = list(source)[3].stamp + answers.time_offset
    assert answers.time_offset == -93.5
    for pose in (answers.world_from_camera, answers.body_from_card["card_1"]):
        assert np.abs(pose - np.eye(4)).max() > 0.1
    for path, name in (("truth.csv", "card_1"), ("bag", "card_1_body")):
        measured = read_take(tmp_path / path).bodies[name].at(np.array([stamp]))[0]
        assert np.allclose(answers.camera_from_card("card_1", measured), SCENE.poses(0.1)["card_1"], atol=1e-5)


def test_nothing_is_overwritten(tmp_path, capsys):
    (tmp_path / "camera.yaml").write_text("mine")
    assert simulate("--out", tmp_path) == 2
    assert "Choose a new folder" in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["stil"], "Did you mean 'still'"),
        (["--size", "720p"], "1280x720"),
        (["--size", "99999x99999"], "4096"),
        (["--duration", "1e9"], "at most 3600"),
        (["--time-offset", "nan"], "--time-offset"),
        (["--format", "gif"], "video"),
    ],
)
def test_a_bad_choice_writes_nothing(tmp_path, capsys, arguments, message):
    assert simulate(*arguments, "--out", tmp_path / "new") == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "new").exists()
