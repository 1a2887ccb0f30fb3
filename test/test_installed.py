"""What an install must bring with it. `scripts/check_install.sh` runs this on each kind, away from the source."""

import csv
import os
from pathlib import Path

import pytest
from commands import card_tracker

from card_tracker import load_targets, native
from card_tracker.graph.resources import resource

ROOT = Path(__file__).resolve().parents[1]


def test_every_launch_file_config_and_model_is_there_and_each_library_loads():
    paths = [path for folder in ("config", "launch", "rviz") for path in (ROOT / folder).rglob("*.*")]
    paths = [path for path in paths if "__pycache__" not in path.parts]

    installed = {path: resource(str(path.relative_to(ROOT))) for path in paths}

    assert all(path.read_bytes() == copy.read_bytes() for path, copy in installed.items())
    assert sum(len(load_targets(copy)) for copy in installed.values() if copy.name == "targets.yaml") > 5


@pytest.mark.skipif(os.environ.get("CARD_TRACKER_NATIVE") == "0", reason="CARD_TRACKER_NATIVE=0 selects NumPy")
def test_the_fast_path_was_built():
    assert native.kernels


def test_a_scene_with_its_own_model_is_tracked_from_any_folder(tmp_path):
    card_tracker("track", "simulation:mesh", "--duration", 0.3, "--out", "résultats 1", cwd=tmp_path)

    rows = csv.DictReader((tmp_path / "résultats 1/poses.csv").read_text().splitlines())
    assert "tracking" in {row["state"] for row in rows}
