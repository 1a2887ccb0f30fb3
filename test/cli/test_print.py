"""`card-tracker print`, with its sheets rasterised by another program and read back."""

import re
import shutil
import subprocess

import cv2
import numpy as np
import pytest
from commands import card_tracker

from card_tracker import Camera, Settings, Tracker, load_targets
from card_tracker.cli.main import main
from card_tracker.formats import pdf
from card_tracker.geometry import se3
from card_tracker.rendering import sheets
from card_tracker.targets.fiducial import Fiducial

PIXELS = 4000  # in a metre
RANGE = 0.3  # metres from which a raster is taken to be seen


def rasterise(path, pixels=PIXELS):
    if not shutil.which("pdftoppm"):
        pytest.skip("pdftoppm, from poppler-utils, is not installed")
    done = subprocess.run(
        ["pdftoppm", "-gray", "-r", str(pixels * 0.0254), path, path.with_suffix("")], capture_output=True, check=True
    )
    assert not re.search(b"Syntax|Internal", done.stderr)
    return [cv2.imread(str(page), cv2.IMREAD_GRAYSCALE) for page in sorted(path.parent.glob("*.pgm"))]


def read(page, targets):
    height, width = page.shape
    matrix = np.array([[RANGE * PIXELS, 0, (width - 1) / 2], [0, RANGE * PIXELS, (height - 1) / 2], [0, 0, 1]])
    tracker = Tracker(Camera(width, height, matrix), targets, Settings(confirm_frames=1))
    return {track.name: track.pose for track in tracker.step(page, 0.0)}


def is_upright(pose, turn):
    """At the range that true size implies, and turned by quarters anticlockwise."""
    rotation = np.diag([1, -1, -1]) @ se3.rotation_from_vector(np.array([0, 0, turn * np.pi / 2]))
    return abs(pose[2, 3] / RANGE - 1) < 0.003 and np.allclose(pose[:3, :3], rotation, atol=0.03)


@pytest.mark.parametrize(
    ("family", "ids"), [("apriltag_36h11", "0 584-586"), ("square_16", "0,1 9000 16319"), ("aruco_4x4_50", "0-2 49")]
)
def test_a_sheet_is_read_back_in_all_four_turns(tmp_path, family, ids):
    assert main(["print", *ids.split(), "--family", family, "--out", str(tmp_path / "tags.pdf")]) == 0
    [page], targets = rasterise(tmp_path / "tags.pdf"), load_targets(tmp_path / "tags.yaml")
    assert len(targets) == 4
    for turn in range(4):
        poses = read(np.rot90(page, turn), targets)
        assert {name: is_upright(pose, turn) for name, pose in poses.items()} == {tag.name: True for tag in targets}


def test_the_installed_command_needs_no_arguments_and_its_rulers_are_true(tmp_path):
    assert "fiducials.pdf and fiducials.yaml" in card_tracker("print", cwd=tmp_path).stdout
    [page] = rasterise(tmp_path / "fiducials.pdf", 10000)
    assert np.allclose(page.shape, (2970, 2100), atol=1)
    for line in (page[2970 - 158], page[::-1, 108]):
        ticks = np.flatnonzero(np.diff((line < 128).astype(int)) == 1)
        assert len(ticks) == 101 and abs(ticks[-1] - ticks[0] - 1000) <= 1


def test_a_sheet_can_be_one_bundle_and_is_printed_again_in_one_piece(tmp_path):
    first, second = tmp_path / "first", tmp_path / "second"
    assert main(["print", "0-5", "--bundle", "--paper", "Letter", "--out", str(first)]) == 0
    assert main(["print", "--targets", str(first / "fiducials.yaml"), "--out", str(second)]) == 0
    [body] = load_targets(first / "fiducials.yaml")
    for folder in (first, second):
        [page] = rasterise(folder / "fiducials.pdf")
        poses = read(page, [body, *(Fiducial(name=f"tag{n}", id=n, size=0.05) for n in range(6))])
        assert is_upright(poses["sheet1"], 0)
        for number, member in enumerate(body.members):
            assert np.allclose((poses["sheet1"] @ member.placings[0])[:2, 3], poses[f"tag{number}"][:2, 3], atol=3e-4)


def test_a_wide_bundle_is_turned_to_fit_and_a_solid_one_is_taken_apart(tmp_path):
    (tmp_path / "targets.yaml").write_text(
        "targets:\n"
        "  - {name: wide, type: bundle, members: [{type: fiducial, id: 0, size: 0.04},\n"
        "      {type: fiducial, id: 1, size: 0.03, pose: [0.19, 0.02, 0, 0, 0, 0.7071, 0.7071]}]}\n"
        "  - {name: solid, type: bundle, members: [{type: fiducial, id: 2, size: 0.04},\n"
        "      {type: fiducial, id: 3, size: 0.04, pose: [0, 0, -0.01, 0, 1, 0, 0]}]}\n"
    )
    assert main(["print", "--targets", str(tmp_path / "targets.yaml"), "--out", str(tmp_path)]) == 0
    [page], [wide, _] = rasterise(tmp_path / "fiducials.pdf"), load_targets(tmp_path / "targets.yaml")
    poses = read(page, [wide, *(Fiducial(name=f"tag{n}", id=n, size=0.03 if n == 1 else 0.04) for n in (1, 2, 3))])
    assert is_upright(poses["wide"], 1) and is_upright(poses["tag1"], 2)
    assert is_upright(poses["tag2"], 0) and is_upright(poses["tag3"], 0)
    assert np.allclose((poses["wide"] @ wide.members[1].placings[0])[:3, 3], poses["tag1"][:3, 3], atol=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_blocks_stay_on_the_paper_and_clear_of_each_other(seed):
    rng, paper = np.random.default_rng(seed), sheets.PAPERS["a4"]
    blocks = [
        sheets.Block("label", [(Fiducial(size=size), 0j, 1 + 0j)]) for size in 0.165 * rng.uniform(0.2, 1, 40) ** 2
    ]
    laid = sheets.lay_out(blocks, paper)
    assert [block for sheet in laid for block, _ in sheet] == blocks
    for sheet in laid:
        boxes = (
            np.array([(at + block.box[0], at + sum(block.box)) for block, at in sheet]).view(float).reshape(-1, 2, 2)
        )
        assert (boxes >= [0, 0.025]).all() and (boxes <= [paper.real, paper.imag - 0.01]).all()
        assert (np.minimum(boxes[:, 1], boxes[:, None, 1]) > np.maximum(boxes[:, 0], boxes[:, None, 0])).all(
            2
        ).sum() == len(sheet)


def test_a_label_stays_text():
    page = pdf.Page(0.1 + 0.1j)
    page.write("a) Tj (\\ \u00e9\u732b\n", 0j, 0.01)
    assert rb"(a\051 Tj \050\134 \351\077\012) Tj" in pdf.encode([page])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--size 50", "50 mm is 0.05"),
        ("--size 0.2", "Use --paper a3"),
        ("--size 3", "Use a smaller size"),
        ("580-590", "ids 0 to 586"),
        ("5-1", "not an id or a range"),
        ("targets.yaml", "give a library with --targets"),
        ("0-16000 --family square_16", "at most 1024"),
        ("--family aruco", "Unknown family"),
        ("--paper b5", "Unknown paper"),
        ("--out tags.png", "ends in .pdf"),
        ("--out targets.pdf", "targets.yaml already exists"),
        ("--targets targets.yaml", "has no fiducials"),
        ("3 --targets targets.yaml", "Leave out the ids"),
    ],
)
def test_mistakes_are_named_and_nothing_is_written(tmp_path, monkeypatch, capsys, arguments, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "targets.yaml").write_text("targets: [{type: card}]")
    assert main(["print", *arguments.split()]) == 2
    assert message in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["targets: [{type: card}]"]
