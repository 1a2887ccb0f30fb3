"""How large an input may be. Each limit is far above real use, and is checked before the memory is spent."""

from __future__ import annotations

import os
from os import PathLike

from card_tracker.errors import InputError

LONGEST_SIDE, MOST_PIXELS = 16_384, 8192**2  # of an image; a phone's full-size photograph is 8160x6120
LARGEST_PICTURE = 2**28  # bytes of one image file, message or chunk of a bag, once unpacked
LONGEST_TEXT = 2_000_000  # characters of a document or of a table's row; calibrations with all their points have 1e6
DEEPEST = 32  # levels of nesting in a document
MOST_TARGETS = 4096
LARGEST_TABLE = 2**32  # bytes; an hour of Motive's export with a hundred markers at 240 Hz is 2.6 GB
MOST_BODIES, MOST_POSES = 1024, 20_000_000  # of one table; that is a day at 230 Hz, in 1.4 GB


def check_image_size(width: int, height: int, what: str = "The image") -> None:
    if max(width, height) > LONGEST_SIDE or int(width) * int(height) > MOST_PIXELS:
        raise InputError(
            f"{what} is {width}x{height}. The limit is {LONGEST_SIDE} pixels a side, and {MOST_PIXELS // 10**6} "
            "megapixels. Use a lower resolution."
        )


def check_file_size(path: str | PathLike[str], most: int, remedy: str) -> None:
    """A file that is not there passes, so that opening it says why."""
    if os.path.isfile(path) and (size := os.path.getsize(path)) > most:
        raise InputError(f"{path} is {size / 1e6:.0f} MB, and the limit is {most // 10**6} MB. {remedy}")


def check_poses(path: str | PathLike[str], bodies: int, poses: int) -> None:
    if bodies > MOST_BODIES or poses > MOST_POSES:
        limit = f"{MOST_BODIES} bodies" if bodies > MOST_BODIES else f"{MOST_POSES // 10**6} million poses"
        raise InputError(f"{path} is over the limit of {limit}. Export fewer bodies, or a shorter time.")
