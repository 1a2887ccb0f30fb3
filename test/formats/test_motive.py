import re

import numpy as np
import pytest
from takes import motive_text, values, waving

from card_tracker import InputError
from card_tracker.formats.takes import read_take
from card_tracker.geometry import se3

TIMES = np.arange(12) / 120
WAND, TABLET = waving(1)(TIMES), waving(2)(TIMES)
TABLET[3:5] = np.nan
TEXT = motive_text(TIMES, {"Wand 1": WAND, "Tablet": TABLET})


def read(tmp_path, text, unit=None, encoding="utf-8"):
    (tmp_path / "take.csv").write_bytes(text.encode(encoding))
    return read_take(tmp_path / "take.csv", unit).bodies


def without_rows(text, *starts):
    return "".join(line for line in text.splitlines(True) if not line.startswith(starts))


SAVED = {
    "as exported": TEXT.replace("\n", "\r\n"),
    "capitals": TEXT.upper(),
    "before the parent row and the labels": re.sub(",(Type|Name|ID),", ",,", without_rows(TEXT, ",Parent")),
    "decimal commas": TEXT.replace(",", ";").replace(".", ","),
    "quoted decimal commas": re.sub(r"(-?\d+)\.(\d+)", r'"\1,\2"', TEXT),
    "both decimal marks": TEXT.replace(",", ";").replace(".", ",", 99),
    "tabs": TEXT.replace(",", "\t"),
    "spaces after commas": TEXT.replace(",", ", "),
    "padded by a spreadsheet": TEXT.replace("\n", ",,,\n") + ",,,,\n",
    "a title": "sep=,\nTrial 7, second attempt\n\n" + TEXT,
    "a timecode": re.sub(r"^(,[^,]*|Frame,[^,]*|\d+,[^,]*),", r"\1,12:00:00:01,", TEXT, flags=re.MULTILINE),
    "millimetres": motive_text(TIMES, {"Wand 1": WAND, "Tablet": TABLET}, "Millimeters", 1000),
}


@pytest.mark.parametrize("how", SAVED)
def test_layouts_and_ways_of_saving(tmp_path, how):
    bodies = {name.title(): body for name, body in read(tmp_path, SAVED[how]).items()}
    assert list(bodies) == ["Wand 1", "Tablet"]
    assert np.allclose(bodies["Wand 1"].times, TIMES, atol=1e-6)
    assert np.allclose(bodies["Wand 1"].poses(), WAND, atol=1e-5)
    assert (len(bodies["Tablet"]), bodies["Tablet"].left_out["missing"]) == (10, 2)


def test_an_unstated_unit_needs_the_flag(tmp_path):
    text = motive_text(TIMES, {"wand": WAND}, "", 100)
    with pytest.raises(InputError, match="--unit"):
        read(tmp_path, text)
    assert np.allclose(read(tmp_path, text, "cm")["wand"].poses(), WAND, atol=1e-5)


@pytest.mark.parametrize(("order", "x_axis"), [("XYZ", [0, 1, 0]), ("YXZ", [0, 0, -1])])
def test_euler_angles_turn_about_the_moving_axes(tmp_path, order, x_axis):
    rows = [",Type" + ",Rigid Body" * 6, ",Name" + ",wand" * 6, "," + ",Rotation" * 3 + ",Position" * 3]
    rows += ["Frame,Time,X,Y,Z,X,Y,Z", "0,0,90,90,0,1,2,3", "1,0.1,,,,,,"]
    wand = read(tmp_path, f"Format Version,1.23,Rotation Type,{order},Length Units,Meters\n" + "\n".join(rows))["wand"]
    assert len(wand) == 1 and np.allclose(wand.poses()[0, :3, 0], x_axis)


def test_times_rounded_to_the_millisecond_are_restored(tmp_path):
    text = motive_text((np.arange(12) / 360).round(3), {"wand": WAND}).replace("Take Notes,", "Export Frame Rate,360")
    assert np.allclose(read(tmp_path, text)["wand"].times, np.arange(12) / 360, atol=1e-9)


def test_bodies_of_one_name_stay_apart(tmp_path):
    bodies = read(tmp_path, TEXT.replace("Tablet", "Wand 1"))
    assert {name: len(body) for name, body in bodies.items()} == {"Wand 1": 12, "Wand 1 (2)": 10}


@pytest.mark.parametrize(("word", "hand"), [("trackable", "righthanded"), ("rigidbody", "lefthanded")])
def test_typed_rows(tmp_path, word, hand):
    lines = ['comment,"Export Data"', hand, "info,framecount,12", f'{word},"lost",7,0', f'{word},"wand, long",4,0']
    for frame, row in enumerate(values(WAND)):
        seen = "0" if frame == 5 else f"1,4,{','.join(map(str, row))},10,20,30"
        lines += [f"frame,{frame},{TIMES[frame]},{seen},1,9,9,9,1", f'{word},{frame},0,"lost",7,99,1,NAN,NAN,NAN']
    bodies = read(tmp_path, "\n".join(lines))
    mirror = np.diag([1, 1, 1 if hand == "righthanded" else -1, 1])
    assert len(bodies["lost"]) == 0
    assert np.allclose(bodies["wand, long"].poses(), mirror @ np.delete(WAND, 5, axis=0) @ mirror)


def test_a_body_at_the_origin_was_lost(tmp_path):
    poses = WAND.copy()
    poses[:3] = se3.make_pose(np.eye(3), np.zeros(3))
    assert read(tmp_path, motive_text(TIMES, {"wand": poses}))["wand"].left_out["zero"] == 3


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (TEXT.replace("Rigid Body", "Marker"), "no rigid body"),
        (without_rows(TEXT, "Frame"), "Frame and Time is missing"),
        (TEXT.replace("\n5,", "\n5,about "), "line 14: column 2 is 'about 0.041667'"),
        (SAVED["decimal commas"].replace("0,041667", "1.234"), "line 14.*decimal comma"),
        ("", "is empty"),
    ],
    ids=range(5),
)
def test_what_cannot_be_read_names_its_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)
