"""The families of square codes. A code is a grid of cells, true where white, as printed and without its border."""

from __future__ import annotations

from functools import cache
from typing import Any

import cv2
import numpy as np

from card_tracker.errors import InputError

SQUARE_16 = "square_16"
_DICTIONARIES = {  # our name, and OpenCV's
    **{f"apriltag_{kind}": f"DICT_APRILTAG_{kind}" for kind in ("16h5", "25h9", "36h10", "36h11")},
    **{f"aruco_{n}x{n}_{count}": f"DICT_{n}X{n}_{count}" for n in (4, 5, 6, 7) for count in (50, 100, 250, 1000)},
    "aruco_original": "DICT_ARUCO_ORIGINAL",
    "aruco_mip_36h12": "DICT_ARUCO_MIP_36h12",
}
FAMILIES = (SQUARE_16, *_DICTIONARIES)
# Id 0, row by row, as OpenCV 4.5.4 to 5.1 draw it. That is a half turn from AprilTag's own pictures, and OpenCV has
# merged a change to match those. A printed tag must keep its frame through an upgrade.
_FIRST_CODES = {
    "apriltag_16h5": 0xD8C4,
    "apriltag_25h9": 0x11FA755,
    "apriltag_36h10": 0xE16549538,
    "apriltag_36h11": 0x21A146BAB,
}


@cache
def codes(family: str) -> np.ndarray:
    """A family's codes (ids, rows, columns)."""
    return _squares() if family == SQUARE_16 else _from_opencv(family)


def turns(code: np.ndarray) -> np.ndarray:
    """Codes (..., n, n) in their four turns (..., 4, n, n), each a quarter anticlockwise from the last."""
    return np.stack([np.rot90(code, turn, (-2, -1)) for turn in range(4)], axis=-3)


def _squares() -> np.ndarray:
    """Ababsa and others' 16-bit squares: of each pattern's four turns, the one that reads as the least number.

    The 2^8 patterns that a half turn leaves unchanged have no way up, which leaves (2^16 - 2^8) / 4 = 16,320.
    """
    numbers, values = np.arange(2**16), 1 << np.arange(16)[::-1]
    patterns = (numbers[:, None] & values).astype(bool).reshape(-1, 4, 4)
    others = turns(patterns)[:, 1:].reshape(-1, 3, 16) @ values
    return patterns[numbers < others.min(1)]


def _from_opencv(family: str) -> np.ndarray:
    aruco: Any = getattr(cv2, "aruco", None)
    if not hasattr(aruco, _DICTIONARIES[family]):
        raise InputError(
            f"This OpenCV ({cv2.__version__}) does not have the family {family}. Install opencv-python 4.9 or later, "
            f"or use another family: {SQUARE_16} needs no dictionary."
        )
    dictionary = aruco.getPredefinedDictionary(getattr(aruco, _DICTIONARIES[family]))
    draw = getattr(aruco, "generateImageMarker", None) or aruco.drawMarker  # renamed in OpenCV 4.7
    pictures = [draw(dictionary, number, dictionary.markerSize + 2) for number in range(len(dictionary.bytesList))]
    drawn = np.array(pictures)[:, 1:-1, 1:-1] > 0
    backwards = sum(cell << place for place, cell in enumerate(drawn[0].ravel().tolist()))
    return drawn[:, ::-1, ::-1] if backwards == _FIRST_CODES.get(family) else drawn
