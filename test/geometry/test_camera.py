import logging
from types import SimpleNamespace

import cv2
import numpy as np
import pytest

from card_tracker import Camera, InputError

MATRIX = np.array([[700.0, 0, 642.3], [0, 704, 355.1], [0, 0, 1]])
LENSES = [
    ("plumb_bob", []),
    ("plumb_bob", [-0.2, 0.05, 0.001, -0.002]),
    ("plumb_bob", [-0.28, 0.09, 0.001, -0.001, -0.01]),
    ("rational_polynomial", [0.4, -0.1, 0.001, 0.002, 0.01, 0.7, 0.02, 0.01]),
    ("rational_polynomial", [0.1, -0.05, 0, 0, 0, 0, 0, 0, 0.002, -0.001, 0.003, 0.001]),
    ("equidistant", [0.02, -0.01, 0.003, -0.001]),
    ("fisheye", [0, 0, 0, 0]),
]


@pytest.mark.parametrize(("model", "distortion"), LENSES)
def test_projection_agrees_with_opencv_and_comes_back(model, distortion):
    camera = Camera(1280, 720, MATRIX, distortion, model)
    points = np.random.default_rng(0).uniform([-0.9, -0.5, 1], [0.9, 0.5, 2], (200, 3))
    project = cv2.fisheye.projectPoints if camera.model == "equidistant" else cv2.projectPoints
    expected = project(points[None], np.zeros(3), np.zeros(3), MATRIX, np.array(distortion or [0] * 4, float))[0]
    assert np.allclose(camera.project(points), expected.reshape(-1, 2), atol=1e-6)
    assert np.allclose(camera.unproject(camera.project(points)), points / points[:, 2:], atol=1e-5)


def test_what_is_outside_the_view_never_folds_back_into_it():
    camera = Camera(1280, 720, MATRIX, [-0.28, 0.09, 0, 0, -0.01])
    columns = camera.project(np.column_stack([np.linspace(0, 20, 400), np.zeros(400), np.ones(400)]))[:, 0]
    assert (np.diff(columns) > 0).all()


def test_camera_info_honours_its_region_and_binning():
    roi = SimpleNamespace(x_offset=100, y_offset=40, width=800, height=600)
    info = SimpleNamespace(
        width=1280, height=720, k=MATRIX.ravel(), d=[], distortion_model="", roi=roi, binning_x=2, binning_y=0
    )
    camera, point = Camera.from_camera_info(info), np.array([0.1, -0.05, 1])
    column, row = Camera(1280, 720, MATRIX).project(point)
    assert (camera.width, camera.height) == (400, 600)
    assert np.allclose(camera.project(point), [(column - 100 + 0.5) / 2 - 0.5, row - 40])


def test_a_guess_says_that_range_is_approximate(caplog):
    with caplog.at_level(logging.WARNING):
        assert not Camera.guess(640, 480).calibrated
    assert "range is approximate" in caplog.text


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((640, 480, np.zeros(9)), "not calibrated"),
        ((640, 480, MATRIX, [np.nan] * 5), "not finite"),
        ((0, 0, MATRIX), "image size"),
        ((640, 480, [1, 2]), "3x3"),
        ((640, 480, MATRIX, [], "equidistent"), "Did you mean 'equidistant'"),
        ((640, 480, MATRIX, [0.1] * 5, "fisheye"), "at most 4"),
        ((640, 480, MATRIX, [], "plumb_bob", 30), "in seconds"),
    ],
)
def test_a_bad_camera_is_refused_with_the_cause(arguments, message):
    with pytest.raises(InputError, match=message):
        Camera(*arguments)
