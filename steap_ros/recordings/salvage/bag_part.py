"""The serialized messages of one file or ROS 2 folder, by its index for as long as that works."""

import weakref
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path, PurePath
from typing import Any

from rosbags import rosbag1, rosbag2

from steap_ros.errors import InputError
from steap_ros.files import read_yaml
from steap_ros.recordings.salvage import sqlite
from steap_ros.recordings.salvage.salvaged_file import SalvagedFile

ROS1_SUFFIXES = (".bag", ".bag.active")  # A recorder that is killed leaves the second.
ROS2_SUFFIXES = (".db3", ".mcap")


class BagPart:
    """Reads through `rosbags`, and salvages what that cannot read.

    Attributes:
        counts: By topic and type, the messages that its index lists, or else that were found.
        failure: Why `rosbags` has given up, if it has.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.is_ros1 = path.is_file() and path.name.endswith(ROS1_SUFFIXES)
        self.counts: Counter[tuple[str, str]] = Counter()
        self.failure = ""
        self._reader: Any = None
        self._lost_topics: list[str] = []  # listed, but with no message left
        self._fallbacks: list[BagPart | SalvagedFile] = []
        try:
            self._open()
        except Exception as error:  # It may fail in the reader, a decompressor or the database.
            self._fall_back(error)
            for fallback in self._fallbacks:
                self.counts += fallback.counts
            for key, count in _listed_counts(path).items():
                if key in self.counts:
                    self.counts[key] = max(self.counts[key], count)
                elif count:
                    self._lost_topics.append(key[0])

    def messages(self, topics: Collection[str]) -> Iterator[tuple[str, int, bytes]]:
        """Yield (topic, nanoseconds, serialized message) for all that can be read."""
        yielded: Counter[str] = Counter()
        if reader := self._reader:
            connections = [each for each in reader.connections if each.topic in topics]
            try:
                # rosbags would take an empty list to mean all.
                for connection, nanoseconds, data in connections and reader.messages(connections):
                    yielded[connection.topic] += 1
                    yield connection.topic, nanoseconds, data
                return
            except Exception as error:
                self._fall_back(error)
        for fallback in self._fallbacks:
            for topic, nanoseconds, data in fallback.messages(topics):
                yielded[topic] -= 1
                if yielded[topic] < 0:
                    yield topic, nanoseconds, data

    def reports(self) -> list[str]:
        """A sentence for each file that has turned out to be damaged."""
        reports = [report for fallback in self._fallbacks for report in fallback.reports()]
        if self.failure and not reports:
            reports.append(f"the bag's folder cannot be read as a whole ({self.failure})")
        if self._lost_topics:
            reports.append(f"no message is left on {', '.join(sorted(self._lost_topics))}")
        return reports

    def _open(self) -> None:
        databases = self.path.glob("*.db3") if self.path.is_dir() else [self.path]
        if any(map(sqlite.has_log, databases)):
            raise InputError("a database was not closed")  # rosbags would pass over its log.
        reader = rosbag1.Reader(self.path) if self.is_ros1 else rosbag2.Reader(self.path)
        reader.open()
        weakref.finalize(self, reader.close)  # The files stay open while this object lives.
        indexed_count = sum(each.msgcount for each in reader.connections)
        if self.is_ros1 and reader.message_count != indexed_count:
            raise InputError("its index contradicts itself")
        self._reader = reader
        for connection in reader.connections:
            if connection.msgcount:
                self.counts[connection.topic, connection.msgtype] += connection.msgcount

    def _fall_back(self, error: Exception) -> None:
        """From now on, read a folder file by file, and a file without its index."""
        if self.failure:
            return
        self.failure = str(error).rstrip(".")[:200] or type(error).__name__
        self._reader = None
        if self.path.is_dir():
            self._fallbacks = [BagPart(file) for file in _storage_files(self.path)]
        else:
            with suppress(OSError):
                self._fallbacks = [SalvagedFile(self.path)]


def _storage_files(folder: Path) -> list[Path]:
    """A ROS 2 bag's files, in the order of their numbers."""
    files = (file for file in folder.iterdir() if file.suffix in ROS2_SUFFIXES and file.is_file())
    with suppress(InputError, LookupError, TypeError):
        names = {PurePath(name).name for name in _metadata(folder)["relative_file_paths"]}
        files = (file for file in files if file.name in names)
    return sorted(files, key=lambda file: (len(file.name), file.name))


def _listed_counts(path: Path) -> Counter[tuple[str, str]]:
    """The number of messages by topic and type, if `path` has a metadata.yaml that says so."""
    counts: Counter[tuple[str, str]] = Counter()
    with suppress(ValueError, LookupError, TypeError):
        for entry in _metadata(path)["topics_with_message_count"]:
            topic = entry["topic_metadata"]
            counts[str(topic["name"]), str(topic["type"])] += int(entry["message_count"])
    return counts


def _metadata(folder: Path) -> Any:
    return read_yaml(folder / "metadata.yaml")["rosbag2_bagfile_information"]
