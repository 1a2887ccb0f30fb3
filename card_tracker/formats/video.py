"""Video files, streams and capture devices, through OpenCV."""

from __future__ import annotations

import errno
import logging
import os
import re
import time
from collections.abc import Iterator
from pathlib import Path
from string import punctuation
from urllib.parse import quote

import cv2
import numpy as np

from card_tracker.errors import InputError
from card_tracker.files.limits import check_image_size
from card_tracker.formats.frames import Frame, Source, plausible_rate
from card_tracker.formats.mp4 import quarter_turns
from card_tracker.formats.paths import AWKWARD, plain_name

_MOST_BAD_PACKETS = 300  # in a row, before a file counts as ended; each try past the real end takes microseconds
_MOST_LIVE_FAILURES = 3  # in a row, before a camera counts as gone; each can take a whole timeout
_OPEN_TIMEOUT_MS, _READ_TIMEOUT_MS = 5000, 2000  # a camera that reboots leaves its connection open and silent
_LONGEST_WRITTEN = 8190  # pixels a side, which is all that MPEG-4 allows; larger images are scaled down
_OLDEST_BUFFER = 1.0  # seconds; a driver's timestamp that seems older is on some other clock
_ROTATIONS = {1: cv2.ROTATE_90_CLOCKWISE, 2: cv2.ROTATE_180, 3: cv2.ROTATE_90_COUNTERCLOCKWISE}
_log = logging.getLogger("card_tracker")


def open_video(path: Path) -> Source:
    """Frames carry the file's own timestamps, so a variable frame rate is honoured, and so is a rotation tag."""
    path.open("rb").close()  # says why, if it is a matter of permissions
    _silence_opencv()
    with plain_name(path) as name:
        capture = cv2.VideoCapture(str(name), cv2.CAP_FFMPEG)
    if not capture.isOpened():
        raise InputError(f"{path} cannot be read as a video. Check that it is whole, or convert it to H.264 in MP4.")
    return _recorded(capture, str(path), quarter_turns(path) if path.is_file() else None)


def open_stream(url: str) -> Source:
    """A live stream's frames are stamped as they arrive."""
    name = re.sub(r"(?<=://)[^/]*@|\?.*", "", url)  # passwords and tokens stay out of logs
    _silence_opencv()
    timeouts = [cv2.CAP_PROP_OPEN_TIMEOUT_MSEC, _OPEN_TIMEOUT_MS, cv2.CAP_PROP_READ_TIMEOUT_MSEC, _READ_TIMEOUT_MS]
    capture = cv2.VideoCapture(quote(os.fsencode(url), safe=punctuation), cv2.CAP_FFMPEG, timeouts)
    if not capture.isOpened():
        raise InputError(f"Cannot open the stream {name}. Check the address, and that the camera is sending.")
    if capture.get(cv2.CAP_PROP_FRAME_COUNT) > 0:  # a file on a server
        return _recorded(capture, name, None)
    return Source(_live_frames(capture, name, buffer_times=False), _rate(capture), live=True, close=capture.release)


def open_device(device: str, size: tuple[int, int] | None) -> Source:
    """A camera by its number or its path."""
    _silence_opencv()
    capture = (
        cv2.VideoCapture(int(device)) if device.isdigit() else cv2.VideoCapture(AWKWARD.sub("_", device), cv2.CAP_V4L2)
    )
    if not capture.isOpened():
        present = ", ".join(sorted(map(str, Path("/dev").glob("video*")))) or "none"
        raise InputError(
            f"Cannot open camera {device} (devices present: {present}). Check that it is plugged in, that no other "
            "program is using it, and that you are in the 'video' group."
        )
    if size:
        capture.set(cv2.CAP_PROP_FOURCC, cv2.VideoWriter.fourcc(*"MJPG"))  # USB 2 cannot carry raw HD at 30 Hz
        capture.set(cv2.CAP_PROP_FRAME_WIDTH, size[0])
        capture.set(cv2.CAP_PROP_FRAME_HEIGHT, size[1])
    frames = _live_frames(capture, f"Camera {device}", buffer_times=True)
    return Source(frames, _rate(capture), live=True, close=capture.release)


class VideoWriter:
    """Writes an MP4 file at the size of the first image. Use it in a `with` block, which makes the file playable."""

    def __init__(self, path: Path, rate: float) -> None:
        self._path, self._rate = path, rate
        self._writer: cv2.VideoWriter | None = None
        self._size, self._count = (0, 0), 0

    def write(self, image: np.ndarray) -> None:
        """Add a BGR image."""
        if self._writer is None:
            _silence_opencv()
            self._path.write_bytes(b"")  # OpenCV would not say why it cannot
            shrink = -(-max(image.shape[:2]) // _LONGEST_WRITTEN)
            self._size = image.shape[1] // shrink, image.shape[0] // shrink
            codec = cv2.VideoWriter.fourcc(*"mp4v")  # the one encoder in every build of OpenCV
            with plain_name(self._path) as name:
                self._writer = cv2.VideoWriter(str(name), codec, round(self._rate, 2), self._size)
            if not self._writer.isOpened():
                raise InputError(f"OpenCV cannot write {self._path}. Check the free space, and that it has FFmpeg.")
        self._writer.write(image if image.shape[1::-1] == self._size else cv2.resize(image, self._size))
        self._count += 1

    def __enter__(self) -> VideoWriter:
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        if self._writer is None:
            return
        self._writer.release()
        if failure is None:  # OpenCV ignores failed writes, so read the index back
            with plain_name(self._path) as name:
                written = cv2.VideoCapture(str(name), cv2.CAP_FFMPEG).get(cv2.CAP_PROP_FRAME_COUNT)
            if written < self._count:
                raise OSError(errno.ENOSPC, "The video was cut short, probably by a full disk", str(self._path))


def _silence_opencv() -> None:
    """OpenCV and FFmpeg print their own lines about each failure that is reported here in plain words."""
    os.environ.setdefault("OPENCV_FFMPEG_LOGLEVEL", "-8")
    if "OPENCV_LOG_LEVEL" not in os.environ:
        getattr(cv2.utils, "logging", cv2).setLogLevel(0)


def _rate(capture: cv2.VideoCapture) -> float:
    return plausible_rate(capture.get(cv2.CAP_PROP_FPS))


def _recorded(capture: cv2.VideoCapture, name: str, turns: int | None) -> Source:
    """With the quarter turns that put it upright, or None to leave that to OpenCV."""
    check_image_size(int(capture.get(cv2.CAP_PROP_FRAME_WIDTH)), int(capture.get(cv2.CAP_PROP_FRAME_HEIGHT)), name)
    capture.set(cv2.CAP_PROP_ORIENTATION_AUTO, int(turns is None))
    count = int(capture.get(cv2.CAP_PROP_FRAME_COUNT))
    frames = _recorded_frames(capture, name, turns)
    return Source(frames, _rate(capture), count if count > 0 else None, close=capture.release)


def _recorded_frames(capture: cv2.VideoCapture, name: str, turns: int | None) -> Iterator[Frame]:
    period, previous, failures = 1 / _rate(capture), None, 0
    while failures < _MOST_BAD_PACKETS:
        decoded, image = capture.read()
        if not decoded:
            failures += 1
            continue
        stamp = capture.get(cv2.CAP_PROP_POS_MSEC) / 1000
        if previous is not None and not stamp > previous:  # raw streams have no timestamps
            stamp = previous + period * (failures + 1)
        if failures:
            _log.warning("Skipped %d damaged frames of %s before %.3f s.", failures, name, stamp)
        previous, failures = stamp, 0
        yield Frame(cv2.rotate(image, _ROTATIONS[turns]) if turns else image, stamp)
    if previous is None:
        raise InputError(f"No frame of {name} can be decoded. Check that it is whole, or convert it to H.264 in MP4.")


def _live_frames(capture: cv2.VideoCapture, name: str, buffer_times: bool) -> Iterator[Frame]:
    failures = 0
    while failures < _MOST_LIVE_FAILURES:
        grabbed, stamp = capture.grab(), time.time()
        # V4L2 stamps each buffer on the monotonic clock, which leaves out the time that it spent in the queue.
        age = time.monotonic() - capture.get(cv2.CAP_PROP_POS_MSEC) / 1000 if buffer_times else 0.0
        decoded, image = capture.retrieve() if grabbed else (False, None)
        if not decoded or image is None:
            failures += 1
            continue
        if failures:
            _log.warning("Skipped %d bad frames from %s.", failures, name)
        failures = 0
        yield Frame(image, stamp - age if 0 <= age < _OLDEST_BUFFER else stamp)
    raise InputError(f"{name} stopped sending frames. Check its connection.")
