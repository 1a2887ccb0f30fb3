import cv2
import numpy as np
import pytest

from card_tracker.geometry import se3

ANGLES = (0.0, 1e-9, 1e-4, 0.7, 2.9, np.pi - 1e-7)


def vectors(angle, seed=0):
    axes = np.random.default_rng(seed).normal(size=(20, 3))
    return angle * axes / np.linalg.norm(axes, axis=1, keepdims=True)


@pytest.mark.parametrize("angle", ANGLES)
def test_rotation_vectors_agree_with_opencv_and_come_back(angle):
    rotations = se3.rotation_from_vector(vectors(angle))
    assert np.allclose(rotations, [cv2.Rodrigues(vector)[0] for vector in vectors(angle)], atol=1e-12)
    assert np.allclose(se3.vector_from_rotation(rotations), vectors(angle), atol=1e-8)


@pytest.mark.parametrize("angle", ANGLES)
def test_quaternions_are_xyzw(angle):
    quaternions = np.column_stack([vectors(1.0) * np.sin(angle / 2), np.full(20, np.cos(angle / 2))])
    rotations = se3.rotation_from_vector(vectors(angle))
    assert np.allclose(se3.quaternion_from_rotation(rotations), quaternions, atol=1e-8)
    assert np.allclose(se3.rotation_from_quaternion(3 * quaternions), rotations)


def test_a_change_turns_about_the_parents_axes_and_leaves_the_position():
    pose = se3.make_pose(se3.rotation_from_vector(np.array([np.pi / 2, 0, 0])), np.array([1.0, 2, 3]))
    moved = se3.perturb(pose, np.array([0.1, 0, 0, 0, 0, np.pi / 2]))
    assert np.allclose(moved[:3, 3], [1.1, 2, 3])
    assert np.allclose(moved[:3, 0], [0, 1, 0])


def test_difference_undoes_perturb_and_invert_undoes_transform():
    rng = np.random.default_rng(1)
    poses, changes = se3.make_pose(se3.rotation_from_vector(vectors(2.0)), vectors(3.0, 2)), rng.normal(0, 0.6, (20, 6))
    assert np.allclose(se3.difference(se3.perturb(poses, changes), poses), changes)
    points = rng.normal(size=(20, 5, 3))
    assert np.allclose(se3.transform(se3.invert(poses), se3.transform(poses, points)), points)


def test_the_adjoints_carry_small_changes_through_products_and_inverses():
    rng = np.random.default_rng(5)
    first, second = se3.perturb(np.tile(np.eye(4), (2, 20, 1, 1)), rng.normal(size=(2, 20, 6)))
    change = rng.normal(0, 1e-6, (20, 6))
    for matrix, after, before in (
        (se3.adjoint(first, second), se3.perturb(first, change) @ second, first @ second),
        (se3.rotated(first), first @ se3.perturb(second, change), first @ second),
        (se3.inverse_adjoint(first), se3.invert(se3.perturb(first, change)), se3.invert(first)),
    ):
        assert np.allclose((matrix @ change[..., None])[..., 0], se3.difference(after, before), rtol=0, atol=1e-10)
