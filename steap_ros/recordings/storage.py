"""Reads the messages of a ROS 1 or ROS 2 bag, through `rosbags`."""

import re
from collections import Counter
from collections.abc import Collection, Iterator
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from rosbags.interfaces import (
    Qos,
    QosDurability,
    QosHistory,
    QosLiveliness,
    QosReliability,
    QosTime,
)
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from steap_ros.errors import InputError
from steap_ros.recordings.salvage.bag_part import ROS1_SUFFIXES, ROS2_SUFFIXES, BagPart

TF = "tf2_msgs/msg/TFMessage"
ODOMETRY = "nav_msgs/msg/Odometry"
_OLD_TF = "tf/msg/tfMessage"  # the same on the wire as `TF`
BAG_SUFFIXES = (*ROS1_SUFFIXES, *ROS2_SUFFIXES)
_UNFINISHED = ".active"
_URI_SYNTAX = re.compile(r"[#?]|%[0-9a-fA-F]{2}")
# Recorders name the parts name_0, name_1 and so on, in ROS 1 with the time before the number.
_PART_NAME = re.compile(r"(?P<name>.*?)(?:_?\d{4}(?:-\d\d){5})?_(?P<number>\d+)")

_UNSET = QosTime(0, 0)
# The QoS that a bag offers for a latched topic.
LATCHED = Qos(
    history=QosHistory.KEEP_LAST,
    depth=1,
    reliability=QosReliability.RELIABLE,
    durability=QosDurability.TRANSIENT_LOCAL,
    deadline=_UNSET,
    lifespan=_UNSET,
    liveliness=QosLiveliness.AUTOMATIC,
    liveliness_lease_duration=_UNSET,
    avoid_ros_namespace_conventions=False,
)


class _PartKey(NamedTuple):
    """Sorts the files into which a recording was split."""

    recording: str
    number: int


class Bag:
    """A bag file, a ROS 2 bag's folder, or a folder of the files of one split recording.

    Damaged files are read as far as possible. If nothing is left, that raises `InputError`.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.types: dict[str, str] = {}  # the message type of each topic that has messages
        self.counts: Counter[str] = Counter()  # the number of messages on each topic
        self.lost: Counter[str] = Counter()  # how many of those have turned out to be unreadable
        paths = _find_parts(path)
        _check_sqlite_paths(paths)
        self._parts = [BagPart(each) for each in paths]
        for part in self._parts:
            for (topic, type_name), count in part.counts.items():
                self.types[topic] = TF if type_name == _OLD_TF else type_name
                self.counts[topic] += count
        failures = [part.failure for part in self._parts if part.failure]
        if failures and not self.counts:
            raise InputError(
                f"{path}: the bag is damaged or cut short ({failures[0]}), "
                "and no message in it can be recovered"
            )

    def topics(self, *types: str) -> list[str]:
        """The topics that have messages of these types, sorted."""
        return sorted(topic for topic, type_name in self.types.items() if type_name in types)

    def messages(self, topics: Collection[str], every: int = 1) -> Iterator[tuple[str, float, Any]]:
        """Yield every `every`-th message of each topic, as (topic, time of recording, message).

        What is missing or damaged is passed over, and is counted in `lost`.
        """
        seen: Counter[str] = Counter()
        garbled: Counter[str] = Counter()
        for part in self._parts:
            store = message_types(part.is_ros1)
            deserialize = store.deserialize_ros1 if part.is_ros1 else store.deserialize_cdr
            for topic, nanoseconds, data in part.messages(topics):
                seen[topic] += 1
                if (seen[topic] - 1) % every == 0:
                    try:
                        message = deserialize(data, self.types[topic])
                    except Exception:  # Wrong bytes can make it raise anything.
                        garbled[topic] += 1
                    else:
                        yield topic, nanoseconds / 1e9, message
        for topic in topics:
            lost = self.counts[topic] - seen[topic] + garbled[topic]
            self.lost[topic] = max(self.lost[topic], lost)

    def first(self, topic: str) -> Any:
        """The first message on a topic that can be read."""
        for _, _, message in self.messages([topic]):
            return message
        raise InputError(
            f"{self.path}: the bag is damaged or cut short: "
            f"it lists {self.counts[topic]} messages on {topic}, but none can be read"
        )

    def damage(self) -> list[str]:
        """A sentence for each damaged file, and each topic that has been read and is not whole."""
        return [report for part in self._parts for report in part.reports()] + [
            f"the bag is damaged or cut short: it lists {self.counts[topic]} messages on {topic}, "
            f"but {self.counts[topic] - lost} can be read"
            for topic, lost in sorted(self.lost.items())
            if lost > 0
        ]


@cache
def message_types(ros1: bool) -> Typestore:
    """The definitions of the standard messages, of ROS 1 or of ROS 2.

    They never changed on the wire, so a bag's own definitions, sound or not, are not needed.
    """
    store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE)
    if TF not in store.types:
        store.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", TF))
    return store


def _find_parts(path: Path) -> list[Path]:
    """The files or the ROS 2 folder that make up the one recording at `path`, in order."""
    parts = [path]
    if path.is_dir() and not (path / "metadata.yaml").is_file():
        parts = _bag_files_in(path)
    if not parts or not (path.is_dir() or (path.is_file() and path.name.endswith(BAG_SUFFIXES))):
        inner_bags = sorted(str(file.parent) for file in path.glob("*/metadata.yaml"))
        hint = f". It holds the bags {', '.join(inner_bags)}" if inner_bags else ""
        raise InputError(
            f"{path}: not a recording: expected a {', '.join(BAG_SUFFIXES)} file, "
            f"or a folder with such files or with a depth.txt{hint}"
        )
    if len({_part_key(part).recording for part in parts}) > 1:
        raise InputError(f"{path}: it holds several bags; choose from {', '.join(map(str, parts))}")
    return parts


def _bag_files_in(folder: Path) -> list[Path]:
    """In order. An unfinished file counts if it continues a recording, or if there is no other."""
    files = [file for file in folder.iterdir() if file.name.endswith(BAG_SUFFIXES)]
    finished = {_part_key(file).recording for file in files if file.suffix != _UNFINISHED}
    parts = [file for file in files if _part_key(file).recording in finished]
    return sorted(parts or files, key=_part_key)


def _part_key(path: Path) -> _PartKey:
    if path.suffix == _UNFINISHED:
        path = path.with_suffix("")
    match = _PART_NAME.fullmatch(path.stem)
    if match is None:
        return _PartKey(path.name, 0)
    return _PartKey(match["name"] + path.suffix, int(match["number"]))


def _check_sqlite_paths(parts: list[Path]) -> None:
    """Refuse the paths that rosbags cannot open, because it puts them into a URI unquoted."""
    for part in parts:
        for file in (part, *part.glob("*.db3")):
            if file.suffix == ".db3" and (match := _URI_SYNTAX.search(str(file))):
                raise InputError(
                    f"{file}: an SQLite bag cannot be read with '{match[0]}' in its path; rename it"
                )
