"""`Image` and `CompressedImage` messages, or anything shaped like them, to BGR or grey uint8 pixels."""

from __future__ import annotations

import re
from typing import Any

import cv2
import numpy as np

from card_tracker.errors import InputError, unknown
from card_tracker.files.limits import check_image_size
from card_tracker.files.pictures import decode_picture

# OpenCV names a Bayer pattern by its second row and column, and ROS by its first.
_BAYER = {
    "bayer_rggb": cv2.COLOR_BayerBG2BGR,
    "bayer_bggr": cv2.COLOR_BayerRG2BGR,
    "bayer_gbrg": cv2.COLOR_BayerGR2BGR,
    "bayer_grbg": cv2.COLOR_BayerGB2BGR,
}
_COLOURS: dict[str, tuple[int, int | None]] = {
    "mono": (1, None),
    "bgr": (3, None),
    "rgb": (3, cv2.COLOR_RGB2BGR),
    "bgra": (4, cv2.COLOR_BGRA2BGR),
    "rgba": (4, cv2.COLOR_RGBA2BGR),
    **{name: (1, conversion) for name, conversion in _BAYER.items()},
}
# Encoding: bytes per sample, samples per pixel, and the conversion to BGR.
_PACKED: dict[str, tuple[int, int, int | None]] = {
    **{f"{name}{8 * size}": (size, *layout) for name, layout in _COLOURS.items() for size in (1, 2)},
    **{
        f"{8 * size}uc{_COLOURS[name][0]}": (size, *_COLOURS[name])
        for name in ("mono", "bgr", "bgra")
        for size in (1, 2)
    },
    **dict.fromkeys(("yuv422", "uyvy"), (1, 2, cv2.COLOR_YUV2BGR_UYVY)),
    **dict.fromkeys(("yuv422_yuy2", "yuyv"), (1, 2, cv2.COLOR_YUV2BGR_YUY2)),
}
_SEMI_PLANAR = {"nv12": cv2.COLOR_YUV2BGR_NV12, "nv21": cv2.COLOR_YUV2BGR_NV21}
_JPEG_START, _JPEG_SCAN, _JPEG_END = b"\xff\xd8", b"\xff\xda", b"\xff\xd9"


def decode_image(message: Any) -> np.ndarray:
    """The pixels of a raw or compressed image message. A broken frame raises `InputError`, and may be skipped."""
    if hasattr(message, "encoding"):
        return _decode_raw(message)
    return decode_compressed(message.data, message.format)


def decode_compressed(data: Any, label: str = "") -> np.ndarray:
    """Decode JPEG, PNG and the like. Drivers' labels are unreliable, so `label` only marks a Bayer mosaic."""
    content = _bytes(data).tobytes()
    # Some decoders fill the missing part with grey and report success.
    if content.startswith(_JPEG_START) and content.rfind(_JPEG_END) < content.rfind(_JPEG_SCAN):
        raise InputError(f"A JPEG image is cut short after {len(content)} bytes. Check the camera's link.")
    pixels = decode_picture(content, cv2.IMREAD_UNCHANGED)
    if pixels is None or pixels.dtype not in (np.uint8, np.uint16):
        raise InputError(
            f"Cannot decode a compressed image of {len(content)} bytes, labelled '{label}'. Send JPEG, PNG or raw."
        )
    if pixels.ndim == 2:
        return _convert(pixels, _BAYER.get(label.strip().lower()[: len("bayer_rggb")]))
    return _convert(pixels, cv2.COLOR_BGRA2BGR if pixels.shape[2] == 4 else None)


def _decode_raw(message: Any) -> np.ndarray:
    encoding, width, height = message.encoding.strip().lower(), message.width, message.height
    check_image_size(width, height)
    # Colour is shared between pixels, and older releases of OpenCV write past their buffer if a pair is incomplete.
    is_paired = encoding in _SEMI_PLANAR or "yu" in encoding or encoding == "uyvy"
    if (is_paired and width % 2) or (encoding in _SEMI_PLANAR and height % 2):
        raise InputError(f"A {encoding} image cannot be {width}x{height}. Set the camera to an even size.")
    if encoding in _SEMI_PLANAR:
        return _convert(_rows(message, height * 3 // 2, width), _SEMI_PLANAR[encoding])
    if encoding == "nv24":  # as nv12, with a pair of colour samples for every pixel
        rows = _rows(message, height * 3, max(message.step, width))
        colour = rows[height:].reshape(height, -1, 2)[:, :width]
        return _convert(np.dstack([rows[:height, :width], colour]), cv2.COLOR_YUV2BGR)
    if encoding not in _PACKED:
        raise unknown("image encoding", message.encoding, [*_PACKED, *_SEMI_PLANAR, "nv24"])
    size, channels, conversion = _PACKED[encoding]
    samples = _rows(message, height, width * channels * size)
    if size == 2:
        samples = samples.view(">u2" if message.is_bigendian else "<u2").astype(np.uint16)
    return _convert(samples.reshape((height, width, channels) if channels > 1 else (height, width)), conversion)


def _rows(message: Any, count: int, length: int) -> np.ndarray:
    """The image's bytes (count, length), without the padding that may follow each row."""
    data, step = _bytes(message.data), message.step
    if step < length:  # some drivers leave it 0, or count pixels
        step = length
    needed = step * (count - 1) + length
    if not count * length or len(data) < needed:
        raise InputError(
            f"A {message.width}x{message.height} {message.encoding} image has {len(data)} bytes and needs "
            f"{max(needed, 1)}. Check the driver's encoding and the camera's link."
        )
    return np.ascontiguousarray(np.lib.stride_tricks.as_strided(data, (count, length), (step, 1)))


def eight_bits(samples: np.ndarray) -> np.ndarray:
    """Sensors fill 10, 12, 14 or 16 of a uint16's bits, and neither a message nor a file says which."""
    if samples.dtype != np.uint16:
        return samples
    bits = int(samples.max()).bit_length()
    return (samples >> max(bits + bits % 2 - 8, 0)).astype(np.uint8)


def _convert(samples: np.ndarray, conversion: int | None) -> np.ndarray:
    samples = eight_bits(samples)
    try:
        return samples if conversion is None else cv2.cvtColor(samples, conversion)
    except cv2.error:
        raise InputError(f"An image of shape {samples.shape} is too small to convert. Check the driver.") from None


def _bytes(data: Any) -> np.ndarray:
    if isinstance(data, list | np.ndarray):
        return np.ascontiguousarray(data, np.uint8).ravel()
    return np.frombuffer(data, np.uint8)


def is_rectified(image_topic: str) -> bool:
    """By its last name, as in `image_rect_color` or `rectified`, and not in `image_corrected` or `unrectified`."""
    return bool(re.search(r"(?<![a-z])rect", image_topic.rpartition("/")[2]))
