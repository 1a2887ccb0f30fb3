"""Whatever is done to a file, reading it gives a result or an InputError. Seeded, so a find can be repeated."""

import io
import struct
from contextlib import suppress
from pathlib import Path

import cv2
import numpy as np
import pytest
from damage import damaged

from card_tracker import Camera, InputError, load_targets
from card_tracker.files.pictures import decode_picture
from card_tracker.formats.images import decode_compressed
from card_tracker.formats.takes import read_take
from card_tracker.graph.params_file import read_params_file

CONFIG = Path(__file__).parents[2] / "config"
PICTURE = np.random.default_rng(0).integers(0, 255, (21, 300, 3), np.uint8)
ROWS = "".join(f"{n},{n / 100},0,0.6,0,0.8,0.1,0.2,{n}.5\n" for n in range(4))
MOTIVE = "Format Version,1.23,Length Units,Meters\n\n" + "".join(
    f",,{','.join(cells)}\n"
    for cells in (["Rigid Body"] * 7, ["wand"] * 7, "1111111", ["Rotation"] * 4 + ["Position"] * 3)
)


def npz():
    np.savez(file := io.BytesIO(), K=np.array([[9.0, 0, 4], [0, 9, 3], [0, 0, 1]]), D=np.zeros(5), size=(8, 6))
    return file.getvalue()


READERS = {
    "calibration": (Camera.from_file, (CONFIG / "camera.yaml").read_bytes()),
    "npz": (Camera.from_file, npz()),
    "targets": (load_targets, (CONFIG / "targets.yaml").read_bytes()),
    "settings": (lambda path: read_params_file(path, ""), (CONFIG / "params.yaml").read_bytes()),
    "table": (read_take, f"n,time,qx,qy,qz,qw,x,y,z\n{ROWS}".encode()),
    "motive": (read_take, f"{MOTIVE}Frame,Time,X,Y,Z,W,X,Y,Z\n{ROWS}".encode()),
    "tiff": (lambda path: decode_compressed(path.read_bytes()), cv2.imencode(".tif", PICTURE[:3, :4])[1].tobytes()),
}


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("kind", READERS)
def test_no_damage_gives_any_error_but_ours(tmp_path, kind):
    (read, whole), rng, path = READERS[kind], np.random.default_rng(0), tmp_path / "file"
    path.write_bytes(whole)
    assert read(path) is not None
    for _ in range(150):
        path.write_bytes(damaged(whole, rng))
        with suppress(InputError):
            read(path)


@pytest.mark.parametrize(
    ("suffix", "options"),
    [
        *((suffix, []) for suffix in (".png", ".jpg", ".bmp", ".tif", ".ppm", ".webp")),
        (".jpg", [cv2.IMWRITE_JPEG_PROGRESSIVE, 1]),
        (".webp", [cv2.IMWRITE_WEBP_QUALITY, 80]),
    ],
)
def test_a_pictures_size_is_known_from_its_header(suffix, options, monkeypatch):
    data = cv2.imencode(suffix, PICTURE, options)[1].tobytes()
    assert decode_picture(data, cv2.IMREAD_COLOR).shape == PICTURE.shape
    monkeypatch.setattr("card_tracker.files.limits.LONGEST_SIDE", 299)
    with pytest.raises(InputError, match="is 300x21"):
        decode_picture(data, cv2.IMREAD_COLOR)


def test_a_thumbnail_is_not_taken_for_its_photograph(monkeypatch):
    small, large = (cv2.imencode(".jpg", image)[1].tobytes() for image in (PICTURE[:8, :8], PICTURE))
    monkeypatch.setattr("card_tracker.files.limits.LONGEST_SIDE", 299)
    with pytest.raises(InputError, match="is 300x21"):
        decode_picture(large[:2] + b"\xff\xe1" + struct.pack(">H", len(small) + 2) + small + large[2:], 1)
