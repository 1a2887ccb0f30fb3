"""A baseline that was set up wrongly would flatter the tracker."""

from pathlib import Path

import cv2
import numpy as np
import pytest

from card_tracker.geometry import se3

pytest.importorskip("matplotlib", "3.7")


def test_the_baseline_finds_opencvs_least_squares_pose(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2])
    from benchmarks.beacons.baseline import dlt_with_refinement
    from benchmarks.beacons.trials import POINTS, Trial

    for _, _, rays in Trial(0, rate=3).frames(np.random.default_rng(0)):
        _, turn, shift = cv2.solvePnP(POINTS, np.column_stack([rays.real, rays.imag]), np.eye(3), None)
        theirs = se3.make_pose(se3.rotation_from_vector(turn[:, 0]), shift[:, 0])
        assert dlt_with_refinement(POINTS, rays) == pytest.approx(theirs, abs=1e-4)
    assert dlt_with_refinement(POINTS[:4], rays[:4]) is None  # three in a line
