import numpy as np
import pytest

from card_tracker.geometry import planar, se3
from card_tracker.geometry.constraints import fit_pose, linearise, point_constraints
from card_tracker.geometry.lens import rays_of
from card_tracker.targets.card import Card

CORNERS, HALF = Card().corners, complex(*Card().size) / 2
FACING = np.diag([1.0, -1, -1])


def poses(count=100, seed=0):
    rng = np.random.default_rng(seed)
    rotations = se3.rotation_from_vector(rng.uniform(-0.6, 0.6, (count, 3)) * [1, 1, 0]) @ FACING
    spins = se3.rotation_from_vector(rng.uniform(-3, 3, (count, 1)) * [0, 0, 1])
    return se3.make_pose(rotations @ spins, rng.uniform([-0.1, -0.1, 0.3], [0.1, 0.1, 1.5], (count, 3)))


def test_the_closed_form_is_exact_without_noise():
    rays = rays_of(se3.transform(poses(), CORNERS))
    homography = planar.rectangle_homography(rays, HALF)
    assert planar.is_convex(rays).all() and not planar.is_convex(rays[:, ::-1]).any()
    assert np.allclose(planar.warp(homography, CORNERS[:, 0] + 1j * CORNERS[:, 1]), rays)
    assert np.allclose(planar.pose_from_homography(homography), poses(), atol=1e-7)


def test_a_card_exactly_facing_the_camera_has_a_finite_right_pose():
    pose = se3.make_pose(FACING, np.array([0, 0, 0.5]))
    homography = planar.rectangle_homography(rays_of(se3.transform(pose, CORNERS)), HALF)
    assert np.allclose(planar.pose_from_homography(homography), pose, atol=1e-7)


def test_the_mirror_pose_looks_alike_but_is_another():
    mirrored = planar.mirror(poses())
    assert np.allclose(np.linalg.det(mirrored), 1) and np.allclose(planar.mirror(mirrored), poses())
    near_centre = CORNERS / 1000
    assert np.allclose(*(rays_of(se3.transform(each, near_centre)) for each in (mirrored, poses())), atol=1e-7, rtol=0)
    assert np.median(np.linalg.norm(se3.difference(mirrored, poses()), axis=1)) > 0.5


@pytest.mark.parametrize("rolling", [False, True])
def test_the_jacobian_matches_finite_differences(rolling):
    rng, pose = np.random.default_rng(1), poses(5)
    point, line = rng.normal(0, 0.04, (5, 9, 3)), rng.normal(0, 500, (5, 9, 3))
    velocity, delay = rng.normal(0, 0.5, (5, 6)), rng.uniform(-0.01, 0.01, (5, 9))

    def rows(change):
        return linearise(
            se3.perturb(pose, change[:6]), point, line, (velocity + change[6:], delay) if rolling else None
        )

    steps = 1e-6 * np.eye(12)[: 12 if rolling else 6]
    numeric = np.stack([(rows(step) - rows(-step))[..., -1] / 2e-6 for step in steps], axis=-1)
    # Under a rolling shutter, the turn within one readout is left out of the derivative.
    assert np.allclose(rows(np.zeros(12))[..., :-1], numeric, atol=2.0 if rolling else 1e-4)


def test_a_fit_returns_to_the_pose_that_the_points_show():
    model = np.broadcast_to(CORNERS, (100, 4, 3))
    point, line = point_constraints(model, rays_of(se3.transform(poses(), CORNERS)), 1000.0)
    _, residuals = fit_pose(se3.perturb(poses(), np.full(6, 0.01)), point, line, steps=6)
    assert np.abs(residuals).max() < 0.02
