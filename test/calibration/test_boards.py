import boards
import cv2
import numpy as np
import pytest

from card_tracker import InputError
from card_tracker.calibration.boards import BoardFinder
from card_tracker.calibration.collection import collect_views
from card_tracker.calibration.coverage import draw_progress
from card_tracker.calibration.intrinsics import fit_camera
from card_tracker.formats.frames import Frame, Source


def grid_error(view):
    """Pixels by which the corners miss a flat grid, once the lens is removed."""
    rays = boards.WEBCAM.unproject(view.pixels)[:, :2]
    fitted = cv2.perspectiveTransform(view.grid[None], cv2.findHomography(view.grid, rays)[0])[0]
    return np.abs(fitted - rays).max() * boards.WEBCAM.matrix[0, 0]


@pytest.mark.parametrize(
    ("across", "down", "dictionary", "legacy"),
    [(7, 5, "DICT_6X6_250", False), (8, 6, "DICT_4X4_50", True), (5, 8, "DICT_APRILTAG_36h11", False)],
)
def test_a_charuco_board_is_read_from_the_picture_even_half_hidden(across, down, dictionary, legacy):
    picture = boards.charuco(across, down, dictionary, legacy)
    whole = BoardFinder().find(next(boards.photos(boards.WEBCAM, picture, 1, seed=1)))
    picture[: 2 * boards.SQUARE, : 3 * boards.SQUARE] = 128
    part = BoardFinder().find(next(boards.photos(boards.WEBCAM, picture, 1, seed=1)))
    assert 12 <= len(part.grid) < len(whole.grid) <= (across - 1) * (down - 1)
    assert max(grid_error(whole), grid_error(part)) < 0.5


def test_a_large_photo_is_measured_at_full_size():
    small = next(boards.photos(boards.WEBCAM, boards.chessboard(8, 6), 1))
    view = BoardFinder().find(cv2.resize(small, None, fx=3, fy=3, interpolation=cv2.INTER_CUBIC))
    assert len(view.grid) == 35 and grid_error(view._replace(pixels=(view.pixels - 1) / 3)) < 0.3


@pytest.mark.parametrize("end", [KeyboardInterrupt(), InputError("Unplugged.")], ids=["ctrl-c", "unplugged"])
def test_a_live_camera_that_stops_keeps_its_views_and_the_fit_agrees_with_opencv(end):
    def frames():
        for image in boards.photos(boards.WEBCAM, boards.chessboard(), 6):
            yield from [Frame(image, 0.0)] * 2
        raise end

    def progress(image, views, latest, live):
        picture = draw_progress(image, views, latest, "").astype(int)
        red.append((picture[..., 2] > picture[..., 0] + 30).mean())
        return live

    red = []
    views, _ = collect_views(Source(frames(), live=True), BoardFinder(), progress)
    assert len(red) == 12 and red[-1] < red[0] - 0.1
    points = [np.pad(view.grid, [(0, 0), (0, 1)]).astype(np.float32) for view in views]
    pixels = [view.pixels.astype(np.float32) for view in views]
    error, matrix, *_ = cv2.calibrateCamera(points, pixels, (640, 480), None, None, flags=cv2.CALIB_FIX_K3)
    fit = fit_camera(views)
    assert (
        len(views) == 6
        and np.allclose(fit.camera.matrix, matrix, atol=0.05)
        and fit.rms == pytest.approx(error, rel=0.01)
    )
