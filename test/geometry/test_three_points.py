import numpy as np
import pytest

from card_tracker.geometry import se3, three_points


@pytest.mark.parametrize("depth", [0.3, 3, 30])
def test_the_true_pose_is_among_the_solutions(depth):
    rng, misses = np.random.default_rng(0), []
    for _ in range(100):
        triangle = rng.uniform(-0.1, 0.1, (1, 3, 3))
        pose = se3.make_pose(se3.rotation_from_vector(rng.normal(0, 2, 3)), depth * np.array([0.3, -0.2, 1]))
        seen = se3.transform(pose, triangle)
        bearings = seen / np.linalg.norm(seen, axis=2, keepdims=True)
        _, which, placed = three_points.place_triangles(three_points.squared_sides(triangle), bearings)
        poses = three_points.pose_between(placed, triangle[which])
        misses.append(np.abs(se3.difference(poses, pose)).max(1).min(initial=1))
    assert np.quantile(misses, 0.97) < 1e-5
