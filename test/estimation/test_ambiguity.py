"""The mirror pose of a plane that lies anywhere in its target, as one tag of a bundle does."""

import numpy as np
import pytest

from card_tracker import Camera, Settings
from card_tracker.estimation import ambiguity, motion
from card_tracker.estimation.estimator import Estimator
from card_tracker.estimation.filter import Belief
from card_tracker.geometry import planar, se3
from card_tracker.geometry.constraints import point_constraints
from card_tracker.geometry.lens import rays_of
from card_tracker.tables import SHARED_ERRORS, Features
from card_tracker.targets.card import Card

CAMERA_FROM_PLANE = se3.make_pose(se3.rotation_from_vector(np.array([2.7, 0.2, 0])), np.array([0.05, 0, 0.9]))
PLACINGS = [[0, 0, 0, 0, 0, 0], [0.2, -0.1, 0, 0, 0, 1], [0.03, 0, 0, 0, np.pi / 2, 0], [0.1, 0.2, -0.15, 1, 2, 0.5]]


def seen(frame, placing, start):
    points, rng = se3.transform(placing, Card().corners), np.random.default_rng(frame)
    rays = rays_of(se3.transform(CAMERA_FROM_PLANE, Card().corners)) + rng.normal(0, 1e-4, (4, 2)) @ [1, 1j]
    point, line = point_constraints(points[None], rays[None], 1000.0)
    weight, shared = np.full((1, 8), 10.0), np.zeros((1, 8, SHARED_ERRORS), np.float32)
    return Features(
        frame / 30,
        *np.zeros((3, 1), np.uint32),
        start[None],
        point,
        line,
        weight,
        0 * weight,
        shared,
        np.ones(1),
        np.ones(1, np.uint8),
    )


@pytest.mark.parametrize("kind", ["ekf", "particle"])
@pytest.mark.parametrize("change", PLACINGS)
def test_a_start_on_the_mirror_pose_is_corrected_wherever_the_plane_lies(change, kind):
    placing = se3.perturb(np.eye(4), np.array(change, float))
    start = planar.mirror(CAMERA_FROM_PLANE) @ se3.invert(placing)
    stage = Estimator(Camera.guess(1280, 720), [Card(filter=kind)], Settings())
    for frame in range(8):
        tracks = stage.update(seen(frame, placing, start))
    assert np.abs(se3.difference(tracks.pose[0] @ placing, CAMERA_FROM_PLANE)).max() < 0.02


@pytest.mark.parametrize("change", PLACINGS)
def test_the_mirror_image_moves_as_the_mirror_image_of_the_motion(change):
    placing, rates = se3.perturb(np.eye(4), np.array(change, float)), np.random.default_rng(0).normal(0, 1, (1, 12))
    pose = (CAMERA_FROM_PLANE @ se3.invert(placing))[None]
    planes = ambiguity.planes_of(seen(0, placing, pose[0]))
    rates[:, :3] = -np.cross(rates[:, 3:6], pose[0, :3, :3] @ planes.centre[0])  # so that the line of sight stays
    now, later = (
        ambiguity.mirrored(Belief(each, rates, motion.START_COVARIANCE[None], np.ones((1, 1)), np.ones(1)), planes)
        for each in (pose, se3.perturb(pose, 1e-6 * rates[:, :6]))
    )
    assert np.allclose(now.pose[0] @ placing, planar.mirror(CAMERA_FROM_PLANE))
    assert np.allclose(se3.difference(later.pose, now.pose) / 1e-6, now.rates[:, :6], atol=1e-4)
