"""Prints seen by a pinhole camera, drawn in a few milliseconds and without the simulator."""

import cv2
import numpy as np

from card_tracker import Camera
from card_tracker.geometry import se3
from card_tracker.tables import Tracks

CAMERA = Camera(480, 360, np.array([[500.0, 0, 239.5], [0, 500.0, 179.5], [0, 0, 1]]))
_FINE, _TEXELS = 4, 32  # samples along a pixel, and along a cell


def facing(x, y, z, *turn):
    """The pose of something that faces the camera upright, and is then turned by a rotation vector."""
    upright = np.diag([1.0, -1.0, -1.0])
    return se3.make_pose(se3.rotation_from_vector(np.array(turn or (0, 0, 0), float)) @ upright, np.array([x, y, z]))


def draw(placed, seed=0, sharpening=0.0):
    """A grey image of pairs of a fiducial and its pose."""
    light = np.full((CAMERA.height, CAMERA.width), 0.2, np.float32)
    for tag, pose in placed:
        cells = np.pad(tag.picture, 1, constant_values=True)
        corners = se3.transform(pose, tag.corners * len(cells) / len(tag.picture))
        if pose[:3, 2] @ pose[:3, 3] >= 0 or corners[:, 2].min() < 0.02:
            continue
        pixels = CAMERA.project(corners)
        low, high = np.clip([pixels.min(0) - 1, pixels.max(0) + 2], 0, light.shape[::-1]).astype(int)
        if (high > low).all():
            texture = np.kron(np.where(cells, 0.8, 0.02), np.ones((_TEXELS, _TEXELS))).astype(np.float32)
            ends = np.float32([[0, 0], [1, 0], [1, 1], [0, 1]]) * len(texture) - 0.5
            warp = cv2.getPerspectiveTransform(ends, np.float32((pixels - low + 0.5) * _FINE - 0.5))
            region = light[low[1] : high[1], low[0] : high[0]]
            fine = np.kron(region, np.ones((_FINE, _FINE), np.float32))
            cv2.warpPerspective(texture, warp, fine.shape[::-1], fine, borderMode=cv2.BORDER_TRANSPARENT)
            region[:] = cv2.resize(fine, region.shape[::-1], interpolation=cv2.INTER_AREA)
    image = 255 * cv2.GaussianBlur(light, (0, 0), 0.6) ** np.float32(1 / 2.2)
    image += sharpening * (image - cv2.GaussianBlur(image, (0, 0), 1.0))
    return np.uint8(np.clip(image + 0.5 + np.random.default_rng(seed).standard_normal(image.shape, np.float32), 0, 255))


def errors(track, truth):
    """Millimetres, degrees, and the squared Mahalanobis distance."""
    change = se3.difference(track.pose, truth)
    distance = change @ np.linalg.solve(track.covariance, change)
    return 1000 * np.linalg.norm(change[:3]), np.degrees(np.linalg.norm(change[3:])), distance


def hint(pose, life):
    """A prediction of one row for target 0, under a key that no source has issued."""
    zeros = {name: np.zeros((1, *shape), dtype) for name, (dtype, shape) in Tracks.columns().items()}
    return Tracks(0.0, **zeros | {"pose": pose[None], "life": np.uint8([life])})
