import numpy as np
from takes import trajectory, values, waving

from card_tracker.formats.trajectory import Trajectory

TIMES = np.arange(200) / 100
MOTION = waving(4)


def rows():
    return np.column_stack([TIMES, values(MOTION(TIMES))])


def test_interpolation_follows_the_motion_whatever_the_order_and_the_signs():
    rng, table = np.random.default_rng(0), rows()
    table[:, 4:] *= rng.choice([-1, 1], (len(table), 1))
    trajectory, times = Trajectory.from_rows(rng.permutation(table)), rng.uniform(0, 1.99, 100)
    assert trajectory.covers(times).all() and np.allclose(trajectory.at(times), MOTION(times), atol=2e-4)


def test_bad_rows_are_counted_and_never_interpolated_across():
    table = rows()
    table[10, 2], table[20, 1:], table[30, 1:], table[40, 1] = np.nan, 0, [0, 0, 0, 0, 0, 0, 1], 3.4e38
    table[61:70, 1:] = table[60, 1:]
    table = np.vstack([np.delete(table, range(100, 105), axis=0), table[150]])
    trajectory = Trajectory.from_rows(table).thawed()
    assert trajectory.left_out == {"missing": 2, "zero": 2, "repeated": 1, "frozen": 9}
    assert not trajectory.covers(np.array([-0.001, 0.095, 0.105, 0.2, 0.305, 0.4, 0.605, 0.695, 1.02, 1.991])).any()
    assert trajectory.covers(np.array([0, 0.09, 0.11, 0.595, 0.705, 1.505, 1.99])).all()


def test_a_body_that_comes_to_rest_is_not_frozen():
    eased = np.sin(np.pi / 2 * np.minimum(TIMES, 1)) ** 2
    for times in (eased, np.zeros(len(TIMES))):
        assert len(trajectory(TIMES, MOTION(times)).thawed()) == len(TIMES)


def test_odometry_may_start_at_the_identity():
    table = rows()
    table[0, 1:] = [0, 0, 0, 0, 0, 0, 1]
    assert len(Trajectory.from_rows(table)) == len(TIMES)
