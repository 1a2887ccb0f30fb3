"""What is past a limit is refused with its cause, under a cap on memory and time. No input runs code."""

import sys
from pathlib import Path

import pytest

from card_tracker import InputError
from card_tracker.files import limits
from card_tracker.formats.takes import read_take

ROOT = Path(__file__).parents[2]


@pytest.mark.skipif(sys.platform != "linux", reason="the caps are Linux's")
def test_each_excess_is_refused_within_the_caps_and_runs_no_code(tmp_path, monkeypatch):
    for module, version in (("rosbags", None), ("trimesh", None), ("matplotlib", "3.7")):
        pytest.importorskip(module, version)
    monkeypatch.syspath_prepend(ROOT)
    from benchmarks.limits import REFUSAL_CAPS, excess, run_capped

    cases = excess.cases(tmp_path)
    outcomes = run_capped([case.command for case in cases], *REFUSAL_CAPS)
    wrong = {
        case.name: outcome
        for case, outcome in zip(cases, outcomes, strict=True)
        if outcome.status != 2 or case.cause not in outcome.output or outcome.megabytes > 500
    }
    assert not wrong and not (tmp_path / excess.WITNESS).exists()


@pytest.mark.parametrize("kind", ["bz2", "lz4", "zstd"])
def test_a_chunk_unpacks_whole_up_to_the_limit_and_not_beyond(kind, monkeypatch):
    pytest.importorskip("rosbags")
    from card_tracker.formats.bags import packing, types

    packed = types.library({"lz4": "lz4.frame", "zstd": types.ZSTD}.get(kind, kind)).compress(b"abc" * 1000)
    monkeypatch.setattr(packing, "_PIECE", 700)
    monkeypatch.setattr(packing, "LARGEST_PICTURE", 6000)
    assert packing.unpack(kind, packed * 2) == b"abc" * 2000
    with pytest.raises(EOFError):
        packing.unpack(kind, packed[:-2])
    ros1, ros2 = packing.bounded("rosbags.rosbag1.reader"), packing.bounded("rosbags.rosbag2.storage_mcap")
    with pytest.raises(InputError, match="unpacks to over"):
        ros2.decompress(packed * 3, kind, 9000, 0) if kind == "zstd" else ros1.decompressors[kind](packed * 3)


@pytest.mark.parametrize(
    "text",
    [
        "".join(f"{n} 0 0 1 0 0 0 1\n" for n in range(9)),
        "righthanded\nrigidbody,wand,1\n" + "".join(f"frame,{n},{n},1,1,0,0,1,0,0,0,1\n" for n in range(9)),
    ],
    ids=["tum", "motive"],
)
def test_too_many_poses_are_refused(tmp_path, monkeypatch, text):
    (tmp_path / "take.csv").write_text(text)
    assert [len(body) for body in read_take(tmp_path / "take.csv").bodies.values()] == [9]
    monkeypatch.setattr(limits, "MOST_POSES", 5)
    with pytest.raises(InputError, match="million poses"):
        read_take(tmp_path / "take.csv")
