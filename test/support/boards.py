"""Photographs of calibration boards, rendered by casting each pixel's ray onto the board's picture."""

import cv2
import numpy as np
import pytest

from card_tracker import Camera
from card_tracker.geometry import se3

SQUARE = 60  # pixels of a board's picture
WEBCAM = Camera(640, 480, [[560, 0, 328], [0, 562, 233], [0, 0, 1]], [-0.2, 0.06, 0.001, -0.001, 0])
FISHEYE = Camera(640, 480, [[270, 0, 316], [0, 270, 243], [0, 0, 1]], [0.02, -0.01, 0, 0], "equidistant")


def chessboard(across=10, down=7):
    return np.kron(np.indices((down, across)).sum(axis=0) % 2, np.full((SQUARE, SQUARE), 255)).astype(np.uint8)


def charuco(across=8, down=6, dictionary="DICT_5X5_100", legacy=False):
    """As OpenCV draws it. Before 4.6, a board with an even number of rows began with a white square."""
    if not hasattr(cv2, "aruco"):
        pytest.skip("this OpenCV has no aruco module")
    markers = cv2.aruco.getPredefinedDictionary(getattr(cv2.aruco, dictionary))
    size = across * SQUARE, down * SQUARE
    if not hasattr(cv2.aruco, "ArucoDetector"):
        return cv2.aruco.CharucoBoard_create(across, down, 1, 0.7, markers).draw(size)
    board = cv2.aruco.CharucoBoard((across, down), 1, 0.7, markers)
    if legacy:
        board.setLegacyPattern(True)
    return board.generateImage(size)


def photos(camera, picture, count, tilt=0.4, seed=0):
    """Grey images of a board that is held all over the view."""
    rng = np.random.default_rng(seed)
    sheet = cv2.copyMakeBorder(picture, *[SQUARE // 2] * 4, cv2.BORDER_CONSTANT, value=255)
    fine = camera.resized(2 * camera.width, 2 * camera.height)
    rays = fine.unproject(np.dstack(np.meshgrid(np.arange(fine.width), np.arange(fine.height))).astype(float))
    for _ in range(count):
        aim = camera.unproject(rng.uniform(0.3, 0.7, 2) * [camera.width, camera.height])
        position = aim / np.linalg.norm(aim) * sheet.shape[1] * camera.matrix[0, 0] / rng.uniform(330, 400)
        rotation = se3.rotation_from_vector(np.array([*rng.normal(0, tilt, 2).clip(-0.6, 0.6), rng.uniform(-0.5, 0.5)]))
        hits = rays @ np.linalg.inv(np.column_stack([rotation[:, :2], position])).T
        places = np.where(hits[..., 2:] > 0, hits[..., :2] / hits[..., 2:], 1e4) + np.divide(sheet.shape[::-1], 2)
        image = cv2.remap(sheet, places.astype(np.float32), None, cv2.INTER_LINEAR, borderValue=120)
        image = cv2.GaussianBlur(cv2.resize(image, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA), None, 0.6)
        yield np.clip(25 + 0.8 * image + rng.normal(0, 2, image.shape), 0, 255).astype(np.uint8)
