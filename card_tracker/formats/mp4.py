"""The rotation tag of an MP4 or QuickTime file, which some releases of OpenCV ignore and others apply backwards."""

from __future__ import annotations

import math
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

_HEADER = struct.Struct(">I4s")  # a box's length, header included, and its type
_TRACK_END = struct.Struct(">9i2I")  # a track header ends with a 3x3 matrix, and the picture's width and height
_MOST_BOXES = 10_000  # side by side; the index is among the first few, or straight after the frames


def quarter_turns(path: Path) -> int | None:
    """How many quarter turns clockwise put the video upright. None if the file does not say."""
    with path.open("rb") as file:
        spans = [(0, path.stat().st_size)]
        for kind in (b"moov", b"trak", b"tkhd"):
            spans = [inner for span in spans for inner in _boxes(file, *span, kind)]
        for start, end in spans:
            if end - start >= _TRACK_END.size:
                file.seek(end - _TRACK_END.size)
                # The second row says where down goes. A front camera's tag may also mirror, which is not applied.
                _, _, _, minus_sine, cosine, *_, width, _ = _TRACK_END.unpack(file.read(_TRACK_END.size))
                if width:  # a sound track has none
                    return round(math.atan2(-minus_sine, cosine) / (math.pi / 2)) % 4
    return None


def _boxes(file: BinaryIO, start: int, end: int, kind: bytes) -> Iterator[tuple[int, int]]:
    """Where the contents of each box of one kind start and end. It stops at anything that is not a box."""
    for _ in range(_MOST_BOXES):
        if end - start < _HEADER.size:
            return
        file.seek(start)
        length, found = _HEADER.unpack(file.read(_HEADER.size))
        length = int.from_bytes(file.read(8), "big") if length == 1 else length or end - start
        if not file.tell() - start <= length <= end - start:
            return
        if found == kind:
            yield file.tell(), start + length
        start += length
