import numpy as np
import pytest
from scipy.linalg import expm

from card_tracker.geometry import se3
from card_tracker.geometry.screw import carry, linearise_moving, screw


@pytest.mark.parametrize("seed", range(5))
def test_a_screw_is_the_exponential_and_carry_its_adjoint(seed):
    twist, other = np.random.default_rng(seed).normal(0, 0.3, (2, 6))
    generator = np.block([[se3.skew(twist[3:]), twist[:3, None]], [np.zeros(4)]])
    assert screw(twist) == pytest.approx(expm(generator), abs=2e-4)
    motion = screw(other)
    assert screw(carry(motion) @ twist * 0.01) @ motion == pytest.approx(motion @ screw(twist * 0.01), abs=1e-9)


@pytest.mark.parametrize("oldest", [0, 0.1])
def test_the_rows_are_the_derivatives(oldest):
    rng = np.random.default_rng(0)
    pose = se3.make_pose(se3.rotation_from_vector(rng.normal(0, 1, 3)), np.array([0.1, 0.2, 1.5]))
    rates, delay = rng.normal(0, 0.5, 12), np.linspace(-oldest, 0, 9)
    steps = 1e-6 * np.vstack([np.zeros(18), np.eye(18)])
    point, line = (np.tile(rng.normal(0, 0.2, (9, 3)), (19, 1, 1)) for _ in range(2))
    rows = linearise_moving(screw(steps[:, :6]) @ pose, rates + steps[:, 6:], point, line, delay)
    assert rows[0, :, :18] == pytest.approx((rows[1:, :, -1] - rows[0, :, -1]).T / 1e-6, abs=1e-4)
