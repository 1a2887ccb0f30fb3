from dataclasses import replace

import cv2
import numpy as np
import pytest
from outside import START, header
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import PointCloud2

from card_tracker import Camera, InputError
from card_tracker.nodes.calibration import View, read_view, view_message
from card_tracker.nodes.compat import image_message, image_pixels
from card_tracker.nodes.messages import camera_info_message
from card_tracker.nodes.table_messages import read_table, table_message
from card_tracker.nodes.wire import read_cloud
from card_tracker.tables import Features, Tracks


def random_table(kind, rows, constraints):
    rng = np.random.default_rng(1)
    shapes = {
        name: [constraints if size < 0 else size for size in shape] for name, (_, shape) in kind.columns().items()
    }
    columns = {name: rng.uniform(0, 200, (rows, *shapes[name])).astype(t) for name, (t, _) in kind.columns().items()}
    return kind(START / 1e9, **columns)


@pytest.mark.parametrize("kind", [Features, Tracks])
@pytest.mark.parametrize(("rows", "constraints"), [(0, 0), (1, 1), (2, 0), (3, 50)])
def test_a_table_survives_the_wire_and_reads_as_any_point_cloud(kind, rows, constraints):
    table = random_table(kind, rows, constraints)

    message = deserialize_message(table_message(table, header(START)), PointCloud2)

    copy = read_table(kind, read_cloud(table_message(table, header(START))))
    assert len(read_table(kind, message)) == rows
    assert copy.stamp == pytest.approx(table.stamp, abs=1e-6)
    types = {1: "i1", 2: "u1", 3: "<i2", 4: "<u2", 5: "<i4", 6: "<u4", 7: "<f4", 8: "<f8"}
    for field in message.fields:
        column = getattr(table, field.name)
        assert np.array_equal(getattr(copy, field.name), column)
        assert getattr(copy, field.name).dtype == column.dtype
        for row in range(rows):
            start = row * message.point_step + field.offset
            assert np.array_equal(
                np.frombuffer(message.data, types[field.datatype], field.count, start), column[row].ravel()
            )


def test_another_table_or_a_cut_one_is_refused():
    message = deserialize_message(table_message(random_table(Tracks, 2, 0), header(START)), PointCloud2)
    with pytest.raises(InputError, match="Features table"):
        read_table(Features, message)
    message.data = message.data[: message.point_step]
    with pytest.raises(InputError, match="Tracks table"):
        read_table(Tracks, message)


@pytest.mark.parametrize("shape", [(4, 6), (4, 6, 3)])
def test_pixels_survive_a_message_even_from_a_view(shape):
    pixels = np.random.default_rng(2).integers(0, 256, shape, np.uint8)[:, ::2]

    assert np.array_equal(image_pixels(image_message(pixels)), pixels)


@pytest.mark.parametrize(
    ("model", "terms", "count"),
    [
        ("plumb_bob", [], 5),
        ("plumb_bob", [0.1] * 5 + [0] * 9, 5),
        ("rational_polynomial", [0.1] * 6, 8),
        ("rational_polynomial", [0.01] * 10, 12),
        ("fisheye", [0.1, 0, 0, 0, 0], 4),
    ],
)
def test_camera_info_has_as_many_terms_as_its_model(model, terms, count):
    camera = Camera(640, 480, [[500, 0, 320], [0, 510, 240], [0, 0, 1]], terms, model)
    info, point, still = camera_info_message(camera), np.array([[[0.3, -0.2, 1]]]), np.zeros(3)
    project = cv2.fisheye.projectPoints if model == "fisheye" else cv2.projectPoints

    assert len(info.d) == count
    pixel = project(point, still, still, info.k.reshape(3, 3), np.array(info.d))[0]
    assert pixel == pytest.approx(camera.project(point))


def test_a_region_of_no_size_is_the_whole_image():
    camera = Camera(640, 480, [[500, 0, 320], [0, 510, 240], [0, 0, 1]])
    info = camera_info_message(camera)
    info.roi.x_offset, info.roi.y_offset = 100, 40

    assert Camera.from_camera_info(info).matrix == pytest.approx(camera.matrix)


@pytest.mark.parametrize("count", [0, 4, 5, 8])
def test_a_camera_survives_both_of_its_messages(count):
    camera = Camera(640, 480, [[500, 0, 320], [0, 510, 240], [0, 0, 1]], np.linspace(0.01, 0.03, count))
    point = np.array([0.3, -0.2, 1])

    assert Camera.from_camera_info(camera_info_message(camera)).project(point) == pytest.approx(camera.project(point))
    view = read_view(view_message(View(replace(camera, readout_time=0.02, calibrated=False), "eye")))
    assert (view.frame, view.camera.readout_time, view.camera.calibrated) == ("eye", 0.02, False)
    assert view.camera.project(point) == pytest.approx(camera.project(point))
