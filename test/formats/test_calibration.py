import json
import re

import cv2
import numpy as np
import pytest

from card_tracker import Camera, InputError
from card_tracker.files.calibration import write_calibration

MATRIX, LENS = np.array([[500.5, 0, 321.5], [0, 502, 239], [0, 0, 1]]), [-0.25, 0.08, 0.001, -0.002]
K, D, FOUR = MATRIX.ravel().tolist(), [*LENS, 0.0], [500.5, 502, 321.5, 239]
ROS = f"""image_width: 640
image_height: 480
camera_matrix: {{rows: 3, cols: 3, data: {K}}}
distortion_model: plumb_bob
distortion_coefficients: {{rows: 1, cols: 5, data: {D}}}
"""
KALIBR = f"""cam0:
  camera_model: pinhole
  intrinsics: {FOUR}
  distortion_model: radtan
  distortion_coeffs: {LENS}
  resolution: [640, 480]
"""
INI = "# oST\n[image]\nwidth\n640\nheight\n480\n[left]\ncamera matrix\n500.5 0 321.5\n0 502 239\n0 0 1\ndistortion\n"
INI += " ".join(map(str, D)) + "\nprojection\n9 0 9 0\n0 9 9 0\n0 0 1 0\n"
NAMES = ("fx", "fy", "cx", "cy", "k1", "k2", "p1", "p2", "width", "height")
NAMED = dict(zip(NAMES, [*FOUR, *LENS, 640, 480], strict=True))
TEXTS = {
    "ros": ROS,
    "ros in capitals": ROS.upper(),
    "ini": INI,
    "ini with two cameras": INI + INI.replace("left", "right").replace("500.5", "600"),
    "ini with decimal commas": INI.replace(".", ","),
    "topic echo": f"height: 480\nwidth: 640\ndistortion_model: plumb_bob\nd: {D}\nk: {K}\nroi: {{width: 0}}\n---\n" * 2,
    "kalibr": KALIBR + KALIBR.replace("cam0", "cam1").replace("500.5", "600"),
    "euroc": f"sensor_type: camera\nresolution: [640, 480]\ncamera_model: pinhole\nintrinsics: {FOUR}\n"
    f"distortion_model: radial-tangential\ndistortion_coefficients: {LENS}\n",
    "aslam rig": f"cameras:\n- camera: {{type: pinhole, image_width: 640, image_height: 480,\n"
    f"    intrinsics: {{data: {FOUR}}},\n"
    f"    distortion: {{type: radial-tangential, parameters: {{data: {LENS}}}}}}}\n",
    "orb-slam": "%YAML:1.0\nCamera.type: PinHole\n"
    + "".join(f"Camera.{key}: {value}\n" for key, value in NAMED.items()),
    "named values": json.dumps(NAMED),
}


def load(tmp_path, text):
    (tmp_path / "camera").write_text(text)
    return Camera.from_file(tmp_path / "camera")


def assert_is_the_camera(camera):
    assert (camera.width, camera.height, camera.model) == (640, 480, "plumb_bob")
    assert np.array_equal(camera.matrix, MATRIX) and camera.distortion.tolist() in (LENS, D)


@pytest.mark.parametrize("kind", TEXTS)
def test_text_formats(tmp_path, kind):
    assert_is_the_camera(load(tmp_path, TEXTS[kind]))


@pytest.mark.parametrize("suffix", ["yml", "xml", "json"])
@pytest.mark.parametrize(
    "keys", [("camera_matrix", "distortion_coefficients"), ("cameraMatrix", "distCoeffs"), ("M1", "D1")]
)
def test_files_that_opencv_writes(tmp_path, suffix, keys):
    storage = cv2.FileStorage(str(tmp_path / f"camera.{suffix}"), cv2.FILE_STORAGE_WRITE)
    storage.writeComment("flags: +fix_k4")
    for key, value in zip(("image_width", "image_height", *keys), (640, 480, MATRIX, np.array([D]).T), strict=True):
        storage.write(key, value)
    storage.release()
    assert_is_the_camera(Camera.from_file(tmp_path / f"camera.{suffix}"))


def test_open3d_is_column_major(tmp_path):
    intrinsic = {"width": 640, "height": 480, "intrinsic_matrix": MATRIX.T.ravel().tolist()}
    for document in (intrinsic, {"extrinsic": [0] * 16, "intrinsic": intrinsic}):
        camera = load(tmp_path, json.dumps(document, indent="\t"))
        assert np.array_equal(camera.matrix, MATRIX) and not camera.distortion.any()


class Trap:
    def __reduce__(self):
        return pytest.fail, ("A pickle was loaded.",)


def test_npz_needs_a_size_and_never_unpickles(tmp_path):
    np.savez(tmp_path / "a.npz", mtx=MATRIX, dist=[D], image_size=(640, 480), rvecs=np.array([Trap()]))
    assert_is_the_camera(Camera.from_file(tmp_path / "a.npz"))
    np.savez(tmp_path / "b.npz", MATRIX, [D])
    with pytest.raises(InputError, match="image size"):
        Camera.from_file(tmp_path / "b.npz")


@pytest.mark.parametrize(
    ("model", "count", "lens"),
    [
        *(("plumb_bob", count, "plumb_bob") for count in (0, 4, 5)),
        *((model, count, "rational_polynomial") for model, count in (("rational_polynomial", 8), ("plumb_bob", 14))),
        *((model, 4, "equidistant") for model in ("equidistant", "fisheye")),
    ],
)
def test_every_coefficient_is_honoured(tmp_path, model, count, lens):
    coefficients = np.array([*LENS, 0.01, 0.02, 0.03, 0.04, *[0] * 6][:count], float)
    camera = load(tmp_path, ROS.replace(str(D), str(coefficients.tolist())).replace("plumb_bob", model))
    point, origin = np.array([[[0.2, -0.15, 0.5]]]), np.zeros(3)
    project = cv2.fisheye.projectPoints if lens == "equidistant" else cv2.projectPoints
    expected = project(point, origin, origin, MATRIX, coefficients if count else None)[0]
    assert camera.model == lens and np.allclose(camera.project(point), expected, rtol=0, atol=1e-6)


def test_what_is_written_reads_back(tmp_path):
    write_calibration(tmp_path / "camera.yaml", Camera(640, 480, MATRIX, LENS, "equidistant", 0.02), "Two\nlines")
    camera = Camera.from_file(tmp_path / "camera.yaml")
    assert (camera.model, camera.readout_time, camera.distortion.tolist()) == ("equidistant", 0.02, LENS)
    assert np.array_equal(camera.matrix, MATRIX)


def test_decimal_commas_throughout_mean_the_same(tmp_path):
    camera = load(tmp_path, re.sub(r"(?<=\d)\.(?=\d)", ",", ROS))
    assert camera.matrix.ravel().tolist() == K and camera.distortion.tolist() == D


def test_a_size_that_does_not_fit_the_matrix_is_reported(tmp_path, caplog):
    load(tmp_path, ROS.replace("640", "1935").replace("480", "1215"))
    assert "principal point" in caplog.text


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (ROS.replace(str(K), str([0] * 9)).replace(str(D), "[]").replace("plumb_bob", "''"), "not calibrated"),
        (ROS.replace("500.5,", "500.5"), "commas between them missing"),
        (ROS.replace("500.5", "500,5"), "10 numbers.*decimal points"),
        (ROS.replace("500.5", ".nan"), "not a finite number"),
        (ROS.replace("camera_matrix", "camera_matirx"), "Is 'camera_matirx' meant"),
        (ROS.replace("distortion_coefficients", "distortion_coeficients"), "no distortion_coefficients"),
        (ROS.replace("plumb_bob", "double_sphere"), "'double_sphere' is not"),
        (ROS.replace("image_height: 480\n", ""), "image size"),
        (KALIBR.replace("pinhole", "omni"), "'omni' is not supported"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "entities"),
        ("", "is empty"),
        (ROS + "readout_tme: 0.03\n", "Did you mean 'readout_time'"),
        (ROS.replace("image_width", "image_widht"), "Did you mean 'image_width'"),
        ("[" * 40 + "]" * 40, "nested over 32"),
        ('{"K":' + "[" * 900 + "]" * 900 + "}", "nested over 32"),
        ("<a>" * 400 + "</a>" * 400, "nested over 32|recursion"),
        (ROS.replace("500.5", "3.6"), "in pixels, not in millimetres"),
        (ROS.replace("500.5", "1e308"), "No lens has"),
    ],
    ids=range(18),
)
def test_what_cannot_be_used_names_its_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        load(tmp_path, text)
