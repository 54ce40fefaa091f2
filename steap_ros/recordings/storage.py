"""Reads the messages of a ROS 1 or ROS 2 bag, through `rosbags`."""

import re
import weakref
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from steap_ros.errors import InputError

TF = "tf2_msgs/msg/TFMessage"
ODOMETRY = "nav_msgs/msg/Odometry"
_OLD_TF = "tf/msg/tfMessage"  # the same on the wire as `TF`
BAG_SUFFIXES = (".bag", ".db3", ".mcap")
_URI_SYNTAX = re.compile(r"[#?]|%[0-9a-fA-F]{2}")
# Recorders name the parts name_0, name_1 and so on, in ROS 1 with the time before the number.
_PART_NAME = re.compile(r"(?P<name>.*?)(?:_?\d{4}(?:-\d\d){5})?_(?P<number>\d+)")


class _PartKey(NamedTuple):
    """Sorts the files into which a recording was split."""

    recording: str
    number: int


class Bag:
    """A bag file, a ROS 2 bag's folder, or a folder of the files of one split recording.

    Files that cannot be opened raise `InputError`.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.types: dict[str, str] = {}  # the message type of each topic that has messages
        self.counts: Counter[str] = Counter()  # the number of messages on each topic
        self.lost: Counter[str] = Counter()  # how many of those have turned out to be unreadable
        self._parts = _find_parts(path)
        _check_sqlite_paths(self._parts)
        with ExitStack() as stack, self._reporting_damage():
            self._readers: list[Any] = [stack.enter_context(_reader(part)) for part in self._parts]
            for reader in self._readers:
                for connection in reader.connections:
                    if connection.msgcount:
                        is_old_tf = connection.msgtype == _OLD_TF
                        self.types[connection.topic] = TF if is_old_tf else connection.msgtype
                        self.counts[connection.topic] += connection.msgcount
            # The files stay open for as long as this object lives.
            weakref.finalize(self, stack.pop_all().close)

    def topics(self, *types: str) -> list[str]:
        """The topics that have messages of these types, sorted."""
        return sorted(topic for topic, type_name in self.types.items() if type_name in types)

    def messages(self, topics: Collection[str], every: int = 1) -> Iterator[tuple[str, float, Any]]:
        """Yield every `every`-th message of each topic, as (topic, time of recording, message).

        What is missing or damaged is passed over, and is counted in `lost`.
        """
        seen: Counter[str] = Counter()
        garbled: Counter[str] = Counter()
        for reader in self._readers:
            is_ros1 = isinstance(reader, rosbag1.Reader)
            store = message_types(is_ros1)
            deserialize = store.deserialize_ros1 if is_ros1 else store.deserialize_cdr
            for topic, nanoseconds, data in self._until_damage(reader, topics):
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
        """A sentence for each topic that has been read, and is not whole."""
        return [
            f"the bag is damaged or cut short: it lists {self.counts[topic]} messages on {topic}, "
            f"but {self.counts[topic] - lost} can be read"
            for topic, lost in sorted(self.lost.items())
            if lost > 0
        ]

    def _until_damage(self, reader: Any, topics: Collection[str]) -> Iterator[tuple[str, int, Any]]:
        """Yield one file's raw messages, up to where it can be read no farther."""
        connections = [each for each in reader.connections if each.topic in topics]
        if connections:  # rosbags would take an empty list to mean all.
            # A damaged file may fail in the reader, in a decompressor or in the database.
            try:
                for connection, nanoseconds, data in reader.messages(connections):
                    yield connection.topic, nanoseconds, data
            except Exception:
                with suppress(Exception):  # It would yield nothing in the next pass.
                    reader.close()
                    reader.open()

    @contextmanager
    def _reporting_damage(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            cause = str(error).rstrip(".")[:200] or type(error).__name__
            is_ros1 = self._parts[0].suffix == ".bag"
            repair = "rosbag reindex" if is_ros1 else "ros2 bag reindex, or mcap recover,"
            raise InputError(
                f"{self.path}: the bag is damaged or cut short ({cause}). {repair} may repair it"
            ) from None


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
        parts = sorted(
            (file for file in path.iterdir() if file.suffix in BAG_SUFFIXES), key=_part_key
        )
    if not parts or not (path.is_dir() or (path.is_file() and path.suffix in BAG_SUFFIXES)):
        inner_bags = sorted(str(file.parent) for file in path.glob("*/metadata.yaml"))
        hint = f". It holds the bags {', '.join(inner_bags)}" if inner_bags else ""
        raise InputError(
            f"{path}: not a recording: expected a {', '.join(BAG_SUFFIXES)} file, "
            f"or a folder with such files or with a depth.txt{hint}"
        )
    if len({_part_key(part).recording for part in parts}) > 1:
        raise InputError(f"{path}: it holds several bags; choose from {', '.join(map(str, parts))}")
    return parts


def _part_key(path: Path) -> _PartKey:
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


def _reader(path: Path) -> rosbag1.Reader | rosbag2.Reader:
    if path.suffix == ".bag" and path.is_file():
        return rosbag1.Reader(path)
    return rosbag2.Reader(path)
