"""Tracks at chosen poses, for tests of what is drawn on them."""

import numpy as np

from card_tracker import Camera, Track
from card_tracker.geometry import se3
from card_tracker.targets.card import Card

MATRIX = np.array([[400.0, 0, 479.5], [0, 400, 269.5], [0, 0, 1]])
PINHOLE, FISHEYE = Camera(960, 540, MATRIX), Camera(960, 540, MATRIX, np.zeros(4), "equidistant")
BLACK = np.zeros((540, 960, 3), np.uint8)


def track_at(position, turn=(0, 0, 0), state="tracking", number=0, target=None, **keys):
    """Facing the camera, and then turned. The keys are a card's."""
    pose = se3.make_pose(se3.rotation_from_vector(np.array(turn, float)) @ np.diag([1.0, -1, -1]), np.array(position))
    target = target or Card(**{"model": "none"} | keys)
    return Track(number, f"card_{number}", state, pose, np.eye(6), np.zeros(6), np.eye(6), np.zeros((4, 2)), target)


def colour_at(image, camera, track, point):
    column, row = np.rint(camera.project(se3.transform(track.pose, np.array([point])))[0]).astype(int)
    return image[row, column].astype(int)
