"""The compression in bags, undone within a limit. A few kilobytes of zeros can unpack to gigabytes."""

from __future__ import annotations

import errno
import shutil
from functools import cache, partial
from pathlib import Path
from typing import Any

from card_tracker.errors import InputError
from card_tracker.files.limits import LARGEST_PICTURE
from card_tracker.formats.bags.types import ZSTD, library

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_UNPACKERS = {
    "zstd": (ZSTD, "ZstdDecompressor"),
    "lz4": ("lz4.frame", "LZ4FrameDecompressor"),
    "bz2": ("bz2", "BZ2Decompressor"),
}
_PIECE = 2**22  # bytes unpacked at a time


def unpack(method: str, data: bytes, *_: object) -> bytes:
    """A chunk or a message, which may be several frames. Damage raises the decompressor's own error."""
    module, name = _UNPACKERS[method]
    pieces, size = [], 0
    while data:
        unpacker = getattr(library(module), name)()
        while not unpacker.eof:
            pieces.append(unpacker.decompress(data, _PIECE))
            data, size = b"", size + len(pieces[-1])
            if size > LARGEST_PICTURE:
                raise InputError(
                    f"A part of the bag unpacks to over {LARGEST_PICTURE // 10**6} MB. Record it in smaller chunks."
                )
            if not pieces[-1] and not unpacker.eof:
                raise EOFError("a compressed part is cut short")
        data = unpacker.unused_data
    return b"".join(pieces)


def unpack_file(packed: Path, unpacked: Path, starts: tuple[bytes, ...]) -> None:
    """A whole storage file, unless it does not begin with one of `starts`."""
    try:
        with library(ZSTD).open(packed, "rb") as source, unpacked.open("wb") as file:
            file.write(start := source.read(max(map(len, starts))))
            if start.startswith(starts):
                shutil.copyfileobj(source, file)
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        raise InputError(f"There is no room to unpack {packed}. Free some space, or set TMPDIR elsewhere.") from None


@cache
def bounded(reader: str) -> Any:
    """One of the reader modules of `rosbags`, with our `unpack` in its table of decompressors, which have no limit."""
    module = library(reader)
    table = getattr(module, "DECOMPRESSORS", None) or getattr(module, "decompressors", {})
    table.update({method: partial(unpack, method) for method in _UNPACKERS if method in table})
    return module
