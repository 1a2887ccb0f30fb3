"""A standard rosbag2 folder: one MCAP file and its `metadata.yaml`."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

import yaml

from card_tracker.errors import InputError
from card_tracker.formats.bags.mcap_writer import McapWriter
from card_tracker.formats.bags.types import typestore

_FLUSH_PERIOD = 0.5  # seconds: the most that a killed recording loses, while messages keep coming
_METADATA_VERSION = 8  # the last that gives QoS as a string of numbers, which is all that Humble reads
_FOREVER = {"sec": 9223372036, "nsec": 854775807}


class BagWriter:
    """Records into a new or empty folder. Use it in a `with` block, or call `close`. Not safe across threads."""

    def __init__(self, path: str | PathLike[str]) -> None:
        self.path = Path(path)
        self._store = typestore()
        self._topics: dict[str, tuple[int, dict[str, str]]] = {}
        self._name = f"{self.path.resolve().name}_0.mcap"
        self._closed = False
        with self._explained():
            if self.path.exists() and (not self.path.is_dir() or any(self.path.iterdir())):
                raise InputError(f"{path} already exists, and a recording never overwrites. Choose a new folder.")
            self.path.mkdir(parents=True, exist_ok=True)
            self._file = McapWriter(self.path / self._name)
        self.flush()

    def __enter__(self) -> BagWriter:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def write(self, topic: str, message: Any, time_ns: int) -> None:
        """Record a message made by `bags.messages`."""
        data = self._store.serialize_cdr(message, message.__msgtype__)
        self.write_serialized(topic, message.__msgtype__, data, time_ns)

    def write_serialized(self, topic: str, type_name: str, data: bytes, time_ns: int) -> None:
        """Record CDR bytes of a standard type, such as sensor_msgs/msg/Image. Players keep the order of `time_ns`."""
        is_new = topic not in self._topics
        with self._explained():
            if is_new:
                self._add_topic(topic, type_name)
            self._file.add_message(self._topics[topic][0], time_ns, data)
        if is_new or time.monotonic() - self._flushed > _FLUSH_PERIOD:
            self.flush()

    def flush(self) -> None:
        """Make all that was written so far survive the death of this process."""
        with self._explained():
            self._file.flush()
            self._write_metadata()
        self._flushed = time.monotonic()

    def close(self) -> None:
        if not self._closed:
            self._closed = True
            with self._explained():
                self._file.close()
                self._write_metadata()

    def _add_topic(self, topic: str, type_name: str) -> None:
        if type_name not in self._store.types:
            raise InputError(f"Cannot record {topic}: {type_name} is not a standard type. Use `ros2 bag record`.")
        qos, digest = _qos(latched=topic.endswith("tf_static")), self._store.hash_rihs01(type_name)
        definition = self._store.generate_msgdef(type_name, ros_version=2)[0]
        metadata = {"offered_qos_profiles": qos, "topic_type_hash": digest}
        self._topics[topic] = (
            self._file.add_channel(topic, type_name, definition, metadata),
            {
                "name": topic,
                "type": type_name,
                "serialization_format": "cdr",
                "offered_qos_profiles": qos,
                "type_description_hash": digest,
            },
        )

    def _write_metadata(self) -> None:
        first, last = self._file.span or (0, 0)

        def extent() -> dict[str, Any]:  # made twice, or YAML would join the copies with an alias
            return {
                "duration": {"nanoseconds": last - first},
                "starting_time": {"nanoseconds_since_epoch": first},
                "message_count": self._file.counts.total(),
            }

        information = {
            "version": _METADATA_VERSION,
            "storage_identifier": "mcap",
            **extent(),
            "topics_with_message_count": [
                {"topic_metadata": topic, "message_count": self._file.counts[channel]}
                for channel, topic in self._topics.values()
            ],
            "compression_format": "",
            "compression_mode": "",
            "relative_file_paths": [self._name],
            "files": [{"path": self._name, **extent()}],
            "custom_data": None,
            "ros_distro": "",
        }
        dumper = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
        draft = self.path / ".metadata.yaml"
        draft.write_text(yaml.dump({"rosbag2_bagfile_information": information}, Dumper=dumper, sort_keys=False))
        draft.replace(self.path / "metadata.yaml")

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(
                f"Cannot record to {self.path}: {error.strerror}. What was written is kept. "
                "Choose a folder that is writable and has space."
            ) from None


def _qos(latched: bool) -> str:
    """A reliable publisher's profile, in the numbers of the middleware's enumerations."""
    profile = {"history": 1, "depth": 100 if latched else 10, "reliability": 1, "durability": 1 if latched else 2}
    times = {name: dict(_FOREVER) for name in ("deadline", "lifespan", "liveliness_lease_duration")}
    return yaml.safe_dump([{**profile, **times, "liveliness": 1, "avoid_ros_namespace_conventions": False}])
