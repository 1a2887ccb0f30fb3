"""One way to open anything that gives images: a device, video, image folder, stream, bag or the simulator."""

from __future__ import annotations

import re
from os import PathLike
from pathlib import Path

from card_tracker.errors import InputError
from card_tracker.formats.folders import IMAGE_SUFFIXES, open_folder, open_images
from card_tracker.formats.frames import Frame, Source
from card_tracker.formats.video import open_device, open_stream, open_video

SIMULATION = "simulation"


def open_source(spec: str | PathLike[str], size: tuple[int, int] | None = None) -> Source:
    """Open a source, or raise InputError. A device is asked for `size`, the width and height it was calibrated at.

    Frames that cannot be decoded are logged and skipped. A live source that stops raises InputError.
    """
    text = str(spec)
    if text == SIMULATION:
        return _open_simulation()
    if re.fullmatch(r"[0-9]{1,3}", text) or text.startswith(("/dev/video", "/dev/v4l/")):
        return open_device(text, size)
    if re.match(r"[A-Za-z][A-Za-z0-9+]*://", text):
        return open_stream(text)
    path = Path(text).expanduser()
    if not text or not path.exists():
        raise InputError(
            f"There is no source '{text}'. Give a video, an image folder, a bag, a camera's number, a stream's URL "
            f"or '{SIMULATION}'."
        )
    if path.is_dir():
        return open_folder(path)
    return open_images([path]) if path.suffix.lower() in IMAGE_SUFFIXES else open_video(path)


def _open_simulation() -> Source:
    from card_tracker.simulation import make_scene

    scene = make_scene("demo")
    return Source((Frame(image, stamp) for image, stamp in scene.frames()), scene.rate, None, scene.camera)
