"""Any bag as topics and messages: ROS 1, and ROS 2 in MCAP or sqlite3, as a folder or one file, compressed or not.

A folder's `metadata.yaml` is never needed. It is missing after a crash, and wrong after a rename.
"""

from __future__ import annotations

import re
import tempfile
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from card_tracker.errors import InputError
from card_tracker.files.text import read_yaml
from card_tracker.formats.bags import mcap
from card_tracker.formats.bags.packing import ZSTD_MAGIC, bounded, unpack, unpack_file
from card_tracker.formats.bags.types import library, typestore
from card_tracker.formats.paths import plain_name

_ROS1_MAGIC, _SQLITE_MAGIC = b"#ROSBAG V", b"SQLite format 3\0"
_STORAGE_NAME = re.compile(r".*\.(bag|(mcap|db3)(\.zstd)?)", re.IGNORECASE)


class Topic(NamedTuple):
    """`type` is in ROS 2's spelling, such as sensor_msgs/msg/Image, in a ROS 1 bag too."""

    name: str
    type: str
    messages: int


class Entry(NamedTuple):
    """One recorded message. `message` has the fields of its ROS type, or is None if its bytes are broken."""

    topic: str
    time_ns: int  # when it was recorded, which is not its header stamp
    message: Any


def is_bag(path: str | PathLike[str]) -> bool:
    """Whether a path is meant as a bag, by its name or its first bytes."""
    return bool(_storage_files(Path(path)))


class Bag:
    """An open bag. Use it in a `with` block, or call `close`."""

    def __init__(self, path: str | PathLike[str]) -> None:
        self.path = Path(path)
        files = _storage_files(self.path)
        if not files:
            cause = "is not a bag" if self.path.exists() else "does not exist"
            raise InputError(f"{path} {cause}. Give a .bag, .mcap or .db3 file, or the folder that holds one.")
        with ExitStack() as resources, self._explained():
            self._readers = [_open(file, resources) for file in files]
            self._resources = resources.pop_all()
        counts = Counter(dict.fromkeys(_silent_topics(self.path), 0))
        for reader, _ in self._readers:
            for connection in reader.connections:
                counts[connection.topic, connection.msgtype] += connection.msgcount
        self.topics = [Topic(*names, count) for names, count in sorted(counts.items())]

    def __enter__(self) -> Bag:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._resources.close()

    def find(self, name: str, types: Collection[str]) -> Topic | None:
        """The topic that a node would know by this name, in whichever namespace it was recorded."""
        ending = f"/{name.strip('/')}"
        alike = [topic for topic in self.topics if topic.type in types and f"/{topic.name}".endswith(ending)]
        return min(alike, key=lambda topic: len(topic.name), default=None)

    def messages(self, topics: Collection[str]) -> Iterator[Entry]:
        """The messages of some topics, which must have standard types, in the order they were recorded."""
        for reader, ros1 in self._readers:
            connections = [connection for connection in reader.connections if connection.topic in topics]
            if connections:
                with self._explained():
                    for connection, time_ns, data in reader.messages(connections):
                        yield Entry(connection.topic, time_ns, _deserialize(data, connection.msgtype, ros1))

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except Exception as error:  # damage surfaces as the errors of rosbags, SQLite, struct and the decompressors
            raise InputError(
                f"Cannot read the bag {self.path}: {str(error).rstrip('.') or type(error).__name__}. Copy it again, "
                "or repair it with `rosbag reindex` (ROS 1), `mcap recover` or sqlite3's `.recover`."
            ) from None


def _storage_files(path: Path) -> list[Path]:
    if path.name == "metadata.yaml":
        path = path.parent
    try:
        if not path.is_dir():
            named = path.is_file() and _STORAGE_NAME.fullmatch(path.name)
            return [path] if named or (path.is_file() and _start(path).startswith((_ROS1_MAGIC, mcap.MAGIC))) else []
        names = {file.name for file in path.iterdir() if file.is_file() and _STORAGE_NAME.fullmatch(file.name)}
    except OSError:
        return []
    # A player leaves unpacked copies beside the packed files, and macOS leaves hidden ones.
    names = {name for name in names if name.removesuffix(".zstd") not in names - {name} and name[0] != "."}
    return [path / name for name in sorted(names, key=lambda name: re.sub(r"\d+", lambda n: n[0].zfill(20), name))]


def _silent_topics(folder: Path) -> list[tuple[str, str]]:
    """The names and types that were subscribed to and never heard, which a storage file may leave out."""
    try:
        entries = read_yaml(folder / "metadata.yaml")["rosbag2_bagfile_information"]["topics_with_message_count"]
        silent = [entry["topic_metadata"] for entry in entries if not entry["message_count"]]
        return [(str(topic["name"]), str(topic["type"])) for topic in silent]
    except (InputError, KeyError, TypeError):
        return []


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(len(_SQLITE_MAGIC))


def _open(path: Path, resources: ExitStack) -> tuple[Any, bool]:
    """A reader for one storage file, and whether its messages are ROS 1's."""
    start = _start(path)
    if start.startswith(ZSTD_MAGIC):
        unpacked = Path(resources.enter_context(tempfile.TemporaryDirectory()), path.stem)
        unpack_file(path, unpacked, (_ROS1_MAGIC, _SQLITE_MAGIC, mcap.MAGIC))
        path, start = unpacked, _start(unpacked)
    if start.startswith(_ROS1_MAGIC):
        reader = bounded("rosbags.rosbag1.reader").Reader(path)
    elif start.startswith(_SQLITE_MAGIC):
        reader = library("rosbags.rosbag2.storage_sqlite3").Sqlite3Reader(resources.enter_context(plain_name(path)))
    elif not start.startswith(mcap.MAGIC):
        raise ValueError(f"{path.name} does not start as a bag does" if start else f"{path.name} is empty")
    elif mcap.is_indexed_ros2(path):
        reader = bounded("rosbags.rosbag2.storage_mcap").McapReader(path)
    else:
        reader = mcap.ScanningReader(path)
        return reader, reader.ros1
    reader.open()
    resources.callback(reader.close)
    return reader, start.startswith(_ROS1_MAGIC)


def _deserialize(data: bytes, type_name: str, ros1: bool) -> Any:
    store = typestore(ros1)
    try:
        if ros1:
            return store.deserialize_ros1(data, type_name)
        return store.deserialize_cdr(unpack("zstd", data) if data[:4] == ZSTD_MAGIC else data, type_name)
    except Exception:  # generated code meets bad bytes with any error at all
        return None
