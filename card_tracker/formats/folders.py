"""A folder of images as a sequence of frames."""

from __future__ import annotations

import logging
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import cv2
import numpy as np

from card_tracker.errors import InputError
from card_tracker.formats.frames import USUAL_RATE, Frame, Source, rate_of
from card_tracker.geometry.camera import Camera

IMAGE_SUFFIXES = (".bmp", ".jpeg", ".jpg", ".pgm", ".png", ".ppm", ".tif", ".tiff", ".webp")
CALIBRATION_NAME = "camera.yaml"
_log = logging.getLogger("card_tracker")


def open_folder(folder: Path) -> Source:
    """The folder's images in natural order, with the calibration in its camera.yaml if there is one."""
    paths = [path for path in folder.iterdir() if path.suffix.lower() in IMAGE_SUFFIXES and path.name[0] != "."]
    if not paths:
        raise InputError(f"{folder} holds no images. Give a folder of {', '.join(IMAGE_SUFFIXES)} files.")
    calibration = folder / CALIBRATION_NAME
    return open_images(paths, Camera.from_file(calibration) if calibration.exists() else None)


def open_images(paths: Sequence[Path], camera: Camera | None = None) -> Source:
    """Images named by their time, as in EuRoC and TUM data sets, keep it. Others follow at the usual rate."""
    times = [_time_in_name(path.stem) for path in paths]
    timed = sorted((time, path) for time, path in zip(times, paths, strict=True) if time is not None)
    if len(timed) < len(paths):
        timed = [(index / USUAL_RATE, path) for index, path in enumerate(sorted(paths, key=_natural_order))]
    return Source(_read(timed), rate_of([time for time, _ in timed]), len(timed), camera)


def _natural_order(path: Path) -> tuple[list[str | int], str]:
    """Sorts frame2 before frame10."""
    parts = re.split(r"([0-9]+)", path.name.casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], path.name


def _time_in_name(stem: str) -> float | None:
    if re.fullmatch(r"[0-9]{19}", stem):  # nanoseconds since 1970
        return int(stem) / 10**9
    return float(stem) if re.fullmatch(r"[0-9]+\.[0-9]{6,9}", stem) else None


def _read(timed: Sequence[tuple[float, Path]]) -> Iterator[Frame]:
    good = 0
    for stamp, path in timed:
        try:
            # IMREAD_COLOR applies the EXIF rotation, and a buffer spares OpenCV any path that it cannot spell.
            image = cv2.imdecode(np.fromfile(path, np.uint8), cv2.IMREAD_COLOR)
        except (OSError, cv2.error):
            image = None
        if image is None:
            _log.warning("Skipped %s: it cannot be read as an image.", path)
            continue
        good += 1
        yield Frame(image, stamp)
    if not good:
        raise InputError(f"No image could be read, starting with {timed[0][1]}. Check that the files are whole.")
