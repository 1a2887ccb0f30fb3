"""An MCAP file that is valid at every moment, so that a recording survives being killed.

While it is open, the file ends in a footer, and one padding record spans the space between the data and that footer.
New records are written inside the padding, and then its nine-byte start is replaced by theirs. Closing swaps the
padding for the usual index.
"""

from __future__ import annotations

import os
import struct
from collections import Counter, defaultdict
from pathlib import Path

from card_tracker.formats.bags.mcap import CHUNK_START, FOOTER, MAGIC, MESSAGE_START, RECORD_START, Op, record, sized

_CHUNK_BYTES = 768 * 1024  # rosbag2's own default
_SPARE_APPENDS = 8  # the padding grows by this many times what is being added, so that the footer seldom moves
_DATA_END = record(Op.DATA_END, bytes(4))
_OPEN_END = _DATA_END + record(Op.FOOTER, FOOTER.pack(0, 0, 0)) + MAGIC


class McapWriter:
    """Writes CDR messages in uncompressed chunks. Times are in nanoseconds."""

    def __init__(self, path: Path) -> None:
        self.counts: Counter[int] = Counter()  # by channel, of the messages that are in the file
        self.span: tuple[int, int] | None = None  # their first and last time
        self._file = path.open("xb", buffering=0)
        self._schemas: dict[str, int] = {}
        self._summary: dict[Op, list[bytes]] = {Op.SCHEMA: [], Op.CHANNEL: [], Op.CHUNK_INDEX: []}
        self._pending: list[tuple[int, int, bytes]] = []
        self._pending_bytes = 0
        start = MAGIC + record(Op.HEADER, sized("ros2"), sized("card_tracker"))
        self._write(0, start + record(Op.PADDING) + _OPEN_END)
        self._data_end, self._padding_end = len(start), len(start) + RECORD_START.size

    def add_channel(self, topic: str, type_name: str, definition: str, metadata: dict[str, str]) -> int:
        if type_name not in self._schemas:
            key = len(self._schemas) + 1
            self._declare(Op.SCHEMA, struct.pack("<H", key), sized(type_name), sized("ros2msg"), sized(definition))
            self._schemas[type_name] = key
        channel = len(self._summary[Op.CHANNEL]) + 1
        pairs = b"".join(sized(key) + sized(value) for key, value in metadata.items())
        keys = struct.pack("<HH", channel, self._schemas[type_name])
        self._declare(Op.CHANNEL, keys, sized(topic), sized("cdr"), sized(pairs))
        return channel

    def add_message(self, channel: int, time: int, data: bytes) -> None:
        self._pending.append((channel, time, record(Op.MESSAGE, MESSAGE_START.pack(channel, 0, time, time), data)))
        self._pending_bytes += len(data)
        if self._pending_bytes >= _CHUNK_BYTES:
            self.flush()

    def flush(self) -> None:
        """Put the messages that are waiting into the file, as one chunk and its index."""
        pending, self._pending, self._pending_bytes = self._pending, [], 0
        if not pending:
            return
        channels, times, records = zip(*pending, strict=True)
        entries: dict[int, list[bytes]] = defaultdict(list)
        size = 0
        for channel, time, message in pending:
            entries[channel].append(struct.pack("<QQ", time, size))
            size += len(message)
        first, last = min(times), max(times)
        chunk = record(Op.CHUNK, CHUNK_START.pack(first, last, size, 0), sized(""), struct.pack("<Q", size), *records)
        start, indexes, places = self._data_end, b"", b""
        for channel, rows in entries.items():
            places += struct.pack("<HQ", channel, start + len(chunk) + len(indexes))
            indexes += record(Op.MESSAGE_INDEX, struct.pack("<H", channel), sized(b"".join(rows)))
        self._append(chunk + indexes)
        where, sizes = struct.pack("<QQQQ", first, last, start, len(chunk)), struct.pack("<QQ", size, size)
        self._summary[Op.CHUNK_INDEX].append(
            record(Op.CHUNK_INDEX, where, sized(places), struct.pack("<Q", len(indexes)), sized(""), sizes)
        )
        self.counts.update(channels)
        self.span = (min(first, self.span[0]), max(last, self.span[1])) if self.span else (first, last)

    def close(self) -> None:
        with self._file:
            self.flush()
            start = self._data_end + len(_DATA_END)
            summary, offsets = b"", b""
            for op, records in {**self._summary, Op.STATISTICS: [self._statistics()]}.items():
                if group := b"".join(records):
                    offsets += record(Op.SUMMARY_OFFSET, struct.pack("<BQQ", op, start + len(summary), len(group)))
                    summary += group
            footer = record(Op.FOOTER, FOOTER.pack(start, start + len(summary), 0))
            self._append(_DATA_END + summary + offsets + footer + MAGIC)
            self._file.truncate(self._data_end)
            os.fsync(self._file.fileno())

    def _statistics(self) -> bytes:
        schemas, channels, chunks = map(len, self._summary.values())
        totals = struct.pack("<QHIIIIQQ", self.counts.total(), schemas, channels, 0, 0, chunks, *self.span or (0, 0))
        return record(Op.STATISTICS, totals, sized(b"".join(struct.pack("<HQ", *row) for row in self.counts.items())))

    def _declare(self, op: Op, *parts: bytes) -> None:
        self._append(record(op, *parts))
        self._summary[op].append(record(op, *parts))

    def _append(self, records: bytes) -> None:
        end = self._data_end + len(records)
        if end + RECORD_START.size > self._padding_end:
            padding_end = end + len(_OPEN_END) + _SPARE_APPENDS * len(records)
            self._write(padding_end, _OPEN_END)
            self._padding_end = padding_end
            self._start_padding(self._data_end)
        self._write(self._data_end + RECORD_START.size, memoryview(records)[RECORD_START.size :])
        self._start_padding(end)
        self._write(self._data_end, records[: RECORD_START.size])
        self._data_end = end

    def _start_padding(self, offset: int) -> None:
        self._write(offset, RECORD_START.pack(Op.PADDING, self._padding_end - offset - RECORD_START.size))

    def _write(self, offset: int, data: bytes | memoryview) -> None:
        self._file.seek(offset)
        while data:
            data = data[self._file.write(data) :]
