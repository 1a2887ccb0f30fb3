"""Lights drawn without the package's simulator."""

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from card_tracker import Camera

CAMERA = Camera(640, 480, np.array([[700, 0, 322.0], [0, 700, 236.0], [0, 0, 1]]), np.array([-0.1, 0.03, 0, 0, 0]))
FIVE = np.array([[0, 0, 0], [0.1, 0, 0], [0.12, 0.07, 0], [0.02, 0.09, 0], [0.05, 0.03, 0]])
SIX = np.array([[0, 0, 0], [0.14, 0, 0], [0.17, 0.1, 0], [0.03, 0.13, 0], [0.07, 0.04, 0], [0.11, 0.09, 0]])
SOLID = SIX + np.outer([0, 0.02, 0, 0.035, 0.05, 0.01], [0, 0, 1])
_ROOM = np.random.default_rng(0).normal(20, 2, (480, 640, 3)).astype(np.uint8)


def gaussian(sigma, peak):
    return lambda x, y: peak * np.exp(-(x * x + y * y) / 2 / sigma**2)


def disc(radius, peak=255):
    return lambda x, y: peak * np.clip((radius - np.hypot(x, y)) / 2 + 0.5, 0, 1)


def streak(length, peak=200):
    return lambda x, y: gaussian(1.5, peak)(np.maximum(np.abs(x) - length / 2, 0), y)


USUAL = gaussian(1.4, 230)


def draw(pixels, shape=USUAL, colour=(1, 1, 1), reach=26):
    """Lights at pixels (n, 2) in a dim, noisy room. Those outside it are left out."""
    image = _ROOM.copy()
    for x, y in pixels:
        rows, columns = (
            np.arange(max(int(at) - reach, 0), min(int(at) + reach, end)) for at, end in ((y, 480), (x, 640))
        )
        if len(rows) and len(columns):
            patch = image[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
            patch[:] = np.clip(patch + shape(columns - x, rows[:, None] - y)[..., None] * colour, 0, 255).round()
    return image


def project(pose, points):
    vector = Rotation.from_matrix(pose[:3, :3]).as_rotvec()
    return cv2.projectPoints(points, vector, pose[:3, 3], CAMERA.matrix, CAMERA.distortion)[0][:, 0]


def random_pose(rng, points):
    """At 0.8 m and any roll, from either side."""
    angles = rng.uniform(-1, 1, 3) * [0.6, 0.6, np.pi] + np.pi * rng.integers(2) * np.eye(3)[0]
    pose = np.eye(4)
    pose[:3, :3] = Rotation.from_euler("XYZ", angles).as_matrix()
    pose[:3, 3] = [*rng.uniform(-0.08, 0.08, 2), 0.8] - pose[:3, :3] @ points.mean(0)
    return pose


def errors(pose, truth):
    """Millimetres and degrees."""
    turn = Rotation.from_matrix(pose[:3, :3] @ truth[:3, :3].T)
    return np.array([1e3 * np.linalg.norm(pose[:3, 3] - truth[:3, 3]), np.degrees(turn.magnitude())])


def as_key(points):
    return tuple(map(tuple, np.asarray(points, float).tolist()))
