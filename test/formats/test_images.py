import array
from types import SimpleNamespace

import cv2
import numpy as np
import pytest

from card_tracker import InputError
from card_tracker.formats.images import decode_image

COLOUR = np.array([40, 120, 200], np.uint8)  # BGR
PICTURE = cv2.GaussianBlur(np.random.default_rng(0).integers(0, 256, (24, 32, 3), np.uint8), None, 1)


def raw(encoding, samples, padding=0, big=False, height=None):
    rows = np.pad(samples.reshape(len(samples), -1).view(np.uint8), [(0, 0), (0, padding)], constant_values=255)
    shape = {"height": height or len(samples), "width": samples.shape[1], "step": rows.shape[1]}
    return SimpleNamespace(encoding=encoding, is_bigendian=big, data=array.array("B", rows.tobytes()), **shape)


def compressed(data, label=""):
    return SimpleNamespace(format=label, data=data)


@pytest.mark.parametrize("padding", [0, 5])
@pytest.mark.parametrize(
    ("encoding", "order"),
    [("bgr8", [0, 1, 2]), ("8UC3", [0, 1, 2]), ("rgb8", [2, 1, 0]), ("bgra8", [0, 1, 2, 0]), ("rgba8", [2, 1, 0, 0])],
)
def test_colour_orders_and_padded_rows(encoding, order, padding):
    assert np.array_equal(decode_image(raw(encoding, PICTURE[..., order].copy(), padding)), PICTURE)


@pytest.mark.parametrize("bits", [8, 10, 12, 16])
@pytest.mark.parametrize("order", ["<", ">"])
def test_mono16_keeps_its_contrast_at_any_depth(bits, order):
    grey = PICTURE[..., 0]
    samples = (grey.astype(np.uint16) << (bits - 8)).astype(f"{order}u2")
    assert np.array_equal(decode_image(raw("mono16", samples, 2, big=order == ">")), grey)


@pytest.mark.parametrize("pattern", ["rggb", "bggr", "gbrg", "grbg"])
def test_bayer_patterns_raw_and_compressed(pattern):
    mosaic = np.tile(COLOUR[["bgr".index(letter) for letter in pattern]].reshape(2, 2), (6, 8))
    packed = compressed(cv2.imencode(".png", mosaic)[1], f"bayer_{pattern}8; png compressed ")
    for message in (raw(f"bayer_{pattern}8", mosaic), raw(f"bayer_{pattern}16", mosaic.astype("<u2") * 16), packed):
        assert (decode_image(message) == COLOUR).all()


@pytest.mark.parametrize("encoding", ["yuv422_yuy2", "yuyv", "yuv422", "uyvy", "nv12", "nv21"])
def test_yuv_byte_orders(encoding):
    y, u, v = cv2.cvtColor(np.tile(COLOUR, (2, 2, 1)), cv2.COLOR_BGR2YUV_I420).ravel()[[0, 4, 5]]
    if encoding.startswith("nv"):
        planes = np.vstack([np.full((4, 8), y), np.tile([u, v] if encoding == "nv12" else [v, u], (2, 4))])
        message = raw(encoding, planes, 3, height=4)
    else:
        message = raw(encoding, np.tile([[y, u], [y, v]] if "yuy" in encoding else [[u, y], [v, y]], (4, 4, 1)), 3)
    assert np.abs(decode_image(message).astype(int) - COLOUR).max() <= 2


@pytest.mark.parametrize(
    "label", ["jpeg", "jpg", "", "png", "yuv422_yuy2; jpeg compressed mono8", "rgb8; jpeg compressed bgr8"]
)
def test_the_bytes_count_and_not_the_label(label):
    data = cv2.imencode(".jpg", PICTURE)[1]
    assert np.array_equal(decode_image(compressed(data.tobytes(), label)), cv2.imdecode(data, cv2.IMREAD_COLOR))


def test_broken_frames_name_their_cause():
    short = raw("bgr8", PICTURE)
    short.data = short.data[:-1]
    for message, cause in [
        (short, "has 2303 bytes and needs 2304"),
        (raw("32FC1", PICTURE), "Unknown image encoding"),
        (compressed(cv2.imencode(".jpg", PICTURE)[1][:-40]), "cut short"),
        (compressed(b"not a picture"), "Cannot decode"),
        (raw("yuyv", PICTURE[:, :5, :2].copy()), "even size"),
        (compressed(b""), "Cannot decode"),
    ]:
        with pytest.raises(InputError, match=cause):
            decode_image(message)


def test_any_header_gives_pixels_or_a_message():
    rng = np.random.default_rng(1)
    encodings = ["mono8", "mono16", "rgb8", "bgra16", "yuyv", "nv21", "bayer_grbg8"]
    decoded = 0
    for _ in range(1500):
        width, height, step = rng.integers(0, [7, 7, 30]).tolist()
        message = SimpleNamespace(encoding=str(rng.choice(encodings)), width=width, height=height, step=step)
        message.is_bigendian, message.data = False, rng.bytes(rng.integers(200))
        try:
            image = decode_image(message)
        except InputError:
            continue
        decoded += 1
        assert image.dtype == np.uint8 and image.shape in ((height, width), (height, width, 3))
    assert decoded > 300
