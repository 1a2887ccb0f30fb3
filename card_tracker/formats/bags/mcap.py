"""MCAP records: how they are packed, and a reader that needs no index and stops where a file was cut."""

from __future__ import annotations

import io
import logging
import struct
import zlib
from collections import Counter
from collections.abc import Collection, Iterator
from enum import IntEnum
from pathlib import Path
from typing import BinaryIO, NamedTuple

from card_tracker.errors import InputError
from card_tracker.formats.bags.packing import unpack

MAGIC = b"\x89MCAP0\r\n"
RECORD_START = struct.Struct("<BQ")  # opcode, length
MESSAGE_START = struct.Struct("<HIQQ")  # channel, sequence, log time, publish time
CHUNK_START = struct.Struct("<QQQI")  # first and last log time, unpacked size, checksum
FOOTER = struct.Struct("<QQI")  # start of the summary, start of its offsets, checksum


class Op(IntEnum):
    """Record types. Readers skip those from 0x80 up, which are private."""

    HEADER = 0x01
    FOOTER = 0x02
    SCHEMA = 0x03
    CHANNEL = 0x04
    MESSAGE = 0x05
    CHUNK = 0x06
    MESSAGE_INDEX = 0x07
    CHUNK_INDEX = 0x08
    STATISTICS = 0x0B
    SUMMARY_OFFSET = 0x0E
    DATA_END = 0x0F
    PADDING = 0x80


def record(op: Op, *parts: bytes) -> bytes:
    return b"".join((RECORD_START.pack(op, sum(map(len, parts))), *parts))


def sized(content: bytes | str) -> bytes:
    """A string, array or map: its length in bytes, then the content."""
    data = content.encode() if isinstance(content, str) else content
    return struct.pack("<I", len(data)) + data


def is_indexed_ros2(path: Path) -> bool:
    """Whether a ROS 2 recorder closed this file in good order."""
    with path.open("rb") as file:
        start = file.read(len(MAGIC) + RECORD_START.size + len(sized("ros2")))
        file.seek(max(path.stat().st_size - FOOTER.size - len(MAGIC), 0))
        end = file.read()
    return start.endswith(sized("ros2")) and end.endswith(MAGIC) and FOOTER.unpack_from(end)[0] > 0


class Channel(NamedTuple):
    """One topic of a file, named as in a `rosbags` connection."""

    id: int
    topic: str
    msgtype: str
    msgcount: int


class ScanningReader:
    """Reads a file from start to end, with the interface of a `rosbags` reader."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.ros1 = False
        types: dict[bytes, str] = {}
        channels: dict[int, tuple[str, str]] = {}
        counts: Counter[int] = Counter()
        op = None
        for op, body in self._records():
            if op == Op.HEADER:
                self.ros1 = _string(body, 0) == "ros1"
            elif op == Op.SCHEMA:
                name = _string(body, 2)
                types[body[:2]] = name.replace("/", "/msg/") if name.count("/") == 1 else name
            elif op == Op.CHANNEL:
                channels[int.from_bytes(body[:2], "little")] = _string(body, 4), types.get(body[2:4], "")
            elif op == Op.MESSAGE:
                counts[MESSAGE_START.unpack_from(body)[0]] += 1
        if op != Op.FOOTER:
            logging.getLogger("card_tracker").warning("%s is cut short or damaged: reading what comes before.", path)
        self.connections = [Channel(key, *names, counts[key]) for key, names in channels.items()]

    def messages(self, connections: Collection[Channel]) -> Iterator[tuple[Channel, int, bytes]]:
        wanted = {channel.id: channel for channel in connections}
        for op, body in self._records():
            if op == Op.MESSAGE:
                key, _, time, _ = MESSAGE_START.unpack_from(body)
                if key in wanted:
                    yield wanted[key], time, body[MESSAGE_START.size :]

    def _records(self) -> Iterator[tuple[int, bytes]]:
        with self._path.open("rb") as file:
            file.seek(len(MAGIC))
            for op, body in _split(file, self._path.stat().st_size):
                if op != Op.CHUNK:
                    yield op, body
                elif (content := _unpack_chunk(body)) is not None:
                    yield from _split(io.BytesIO(content), len(content))
                else:
                    return


def _split(file: BinaryIO, size: int) -> Iterator[tuple[int, bytes]]:
    while file.tell() + RECORD_START.size <= size:
        op, length = RECORD_START.unpack(file.read(RECORD_START.size))
        if op == 0 or file.tell() + length > size:
            return
        yield op, file.read(length)
        if op == Op.FOOTER:
            return


def _unpack_chunk(body: bytes) -> bytes | None:
    """The records inside a chunk, or None if it is damaged."""
    _, _, size, checksum = CHUNK_START.unpack_from(body)
    method = _string(body, CHUNK_START.size)
    content = body[CHUNK_START.size + len(sized(method)) + struct.calcsize("<Q") :]
    if method:
        try:
            content = unpack(method, content)
        except InputError:
            raise
        except Exception:  # each decompressor has an error type of its own
            return None
    return content if len(content) == size and checksum in (0, zlib.crc32(content)) else None


def _string(body: bytes, offset: int) -> str:
    (length,) = struct.unpack_from("<I", body, offset)
    return body[offset + 4 : offset + 4 + length].decode(errors="replace")
