"""The keys of constellations and beacons."""

from pathlib import Path

import numpy as np
import pytest
from lights import FIVE

from card_tracker import load_targets
from card_tracker.errors import InputError
from card_tracker.simulation.leds import BEACONS, RIG, SCHEDULE
from card_tracker.targets.entries import read_target

SQUARE = (np.array(BEACONS) / 1000).tolist()
SCENES = Path(__file__).parents[2] / "config" / "scenes"


@pytest.mark.parametrize(
    ("points", "cause"),
    [
        (SQUARE, "symmetric"),
        ([[0, 0, 0], [0.1, 0, 0], [0.08, 0.05, 0], [0.02, 0.05, 0]], "symmetric.*0 for 1, 1 for 0, 2 for 3"),
        ([[0, 0, 0], [0.1, 0, 0], [0.0, 0.1, 0], [0, 0, 0.1]], "symmetric"),
        ([[0, 0, 0], [0.1, 0, 0], [0.13, 0, 0], [0.3, 0.001, 0]], "one line"),
        (FIVE[:3].tolist(), "from 4 to 16"),
        ((FIVE * 1000).tolist(), "metres"),
        ([*FIVE.tolist(), FIVE[1].tolist()], "1 and 5"),
        (FIVE[:, :2].tolist(), "3 numbers"),
    ],
)
def test_a_layout_that_gives_no_one_pose_is_refused(points, cause):
    with pytest.raises(InputError, match=cause):
        read_target({"type": "leds", "points": points}, Path())


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"schedule": list(range(8))}, "symmetric: 2 steps on"),
        ({"schedule": [1, 2, 3, 4, 5, 6, 7, 8]}, "has 8. Count the points from 0"),
        ({"schedule": [0, 1, 2, -1]}, "4 LEDs or more"),
        ({"schedule": [0, 1, 2.5, 3]}, "number of the point"),
        ({"schedule": "0 1 2 3"}, "number of the point"),
        ({"rate": 0}, "steps a second"),
        ({"rate": float("nan")}, "steps a second"),
        ({"count": 2}, "one place"),
        ({"filter": "particle"}, "egomotion"),
    ],
)
def test_bad_beacons_are_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        read_target({"type": "beacons", "points": SQUARE, "schedule": list(SCHEDULE), "rate": 90} | keys, Path())


@pytest.mark.parametrize("schedule", [[*range(8), -1], [1, 0, *range(2, 8)], [*SCHEDULE, *SCHEDULE]])
def test_a_dark_step_or_a_swap_breaks_the_symmetry(schedule):
    target = read_target({"type": "beacons", "points": SQUARE, "schedule": schedule, "rate": 30}, Path())
    assert (target.name, target.anchor, target.schedule) == ("world", True, tuple(schedule))


def test_the_scenes_libraries_describe_the_scenes():
    (rig,), (world,) = (load_targets(SCENES / name / "targets.yaml") for name in ("leds", "beacons"))
    assert np.allclose(rig.places * 1000, RIG) and np.allclose(world.places * 1000, BEACONS)
    assert world.schedule == SCHEDULE
