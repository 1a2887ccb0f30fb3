import numpy as np
import pytest
from takes import random_pose

from card_tracker import InputError
from card_tracker.evaluation.alignment import Alignment, load_alignment, save_alignment


def test_what_is_saved_comes_back(tmp_path):
    rng = np.random.default_rng(0)
    saved = Alignment(
        1.7e9 + 0.001, random_pose(rng, 2), {"card_0": random_pose(rng, 0.1)}, {"card_0": "no: 1 é"}, "007"
    )
    save_alignment(tmp_path / "alignment.yaml", saved)
    loaded, body = load_alignment(tmp_path / "alignment.yaml"), random_pose(rng, 1)
    assert (loaded.time_offset, loaded.bodies, loaded.camera_body) == (saved.time_offset, saved.bodies, "007")
    assert np.allclose(loaded.camera_from_card("card_0", body), saved.camera_from_card("card_0", body))


def test_a_quaternion_may_be_typed_to_one_place(tmp_path):
    (tmp_path / "alignment.yaml").write_text("world_from_camera: [1, 2, 3, 0, 0, 0.7, 0.7]")
    pose = load_alignment(tmp_path / "alignment.yaml").world_from_camera
    assert np.allclose(pose[:3], [[0, -1, 0, 1], [1, 0, 0, 2], [0, 0, 1, 3]])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("version: 2\nlever: 1", "Upgrade"),
        ("time_ofset_s: 1", "Did you mean 'time_offset_s'"),
        ("time_offset_s: 0.15 s", "decimal point"),
        ("world_from_camera: [0, 0, 0, 0, 0, 0, 0]", "unit quaternion"),
        ("{time_offset_s: 1, Time_offset_s: 2}", "given twice"),
        ("cards: [card_0]", "by name"),
        ("", "Expected an alignment"),
    ],
)
def test_a_bad_file_names_its_cause(tmp_path, text, cause):
    (tmp_path / "alignment.yaml").write_text(text)
    with pytest.raises(InputError, match=cause):
        load_alignment(tmp_path / "alignment.yaml")
