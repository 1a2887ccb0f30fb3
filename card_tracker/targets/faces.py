"""A named card's faces: ordinary picture files, cropped to the card, with its +y at the top."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from card_tracker.errors import InputError
from card_tracker.files.pictures import read_picture
from card_tracker.targets import keys

LONGEST = 512  # pixels that are kept of a face's longer side: six to a bank card's millimetre
SHORTEST = 64  # and the fewest that show any print
_LARGEST_FILE = 20_000_000  # bytes
_ASPECT_SLACK = 0.1  # by which a crop may miss the card's proportions


def read_face_paths(value: Any, name: str, folder: Path) -> tuple[str, ...]:
    paths = [value] if isinstance(value, str) else value
    if not isinstance(paths, list) or not 1 <= len(paths) <= 2:
        raise InputError(f"{name} is {value!r}. Give one or two pictures, as [front.png, back.png].")
    return tuple(keys.read_path(path, name, folder) for path in paths)


def face_size(size: tuple[float, float], length: float) -> tuple[int, int]:
    """The width and height of a picture of a card of this size, whose longer side is `length` pixels."""
    return round(length * size[0] / max(size)), round(length * size[1] / max(size))


def read_face(path: str, size: tuple[float, float]) -> np.ndarray:
    """The BGR picture of one face of a card of this size, no longer than `LONGEST`."""
    remedy = "Learn the card again with `card-tracker learn --replace`"
    try:
        if os.path.getsize(path) > _LARGEST_FILE:
            raise InputError(f"The face {path} is over {_LARGEST_FILE // 10**6} MB. {remedy}.")
        picture = read_picture(path)
    except OSError as error:
        raise InputError(f"Cannot read the face {path}: {error.strerror}. Only its owner may, at first.") from None
    if picture is None:
        raise InputError(f"The face {path} cannot be read as a picture. {remedy}.")
    height, width = picture.shape[:2]
    if max(width, height) < SHORTEST or abs(width * size[1] / (height * size[0]) - 1) > _ASPECT_SLACK:
        raise InputError(
            f"The face {path} is {width}x{height}, which does not suit a card of size {list(size)}. {remedy}, "
            f"or give a picture of at least {SHORTEST} px that is cropped to the card, with the first size across."
        )
    return cv2.resize(picture, face_size(size, min(max(width, height), LONGEST)), interpolation=cv2.INTER_AREA)
