"""The messages in a ROS 1 or ROS 2 bag, through `rosbags`."""

import re
import weakref
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from steap_ros.errors import InputError

TF, ODOMETRY = "tf2_msgs/msg/TFMessage", "nav_msgs/msg/Odometry"
_OLD_TF = "tf/msg/tfMessage"
_SUFFIXES = (".bag", ".db3", ".mcap")


class Bag:
    """A file, a ROS 2 bag's folder, or a folder of the files into which one recording was split."""

    def __init__(self, path: Path) -> None:
        self.path, self._parts = path, [path]
        if path.is_dir() and not (path / "metadata.yaml").is_file():
            self._parts = sorted(
                (file for file in path.iterdir() if file.suffix in _SUFFIXES), key=_split_order
            )
        if not self._parts or not (path.is_dir() or (path.is_file() and path.suffix in _SUFFIXES)):
            inside = sorted(str(file.parent) for file in path.glob("*/metadata.yaml"))
            raise InputError(
                f"{path}: not a recording: expected a {', '.join(_SUFFIXES)} file, or a folder with such files or "
                f"with a depth.txt" + (f". It holds the bags {', '.join(inside)}" if inside else "")
            )
        if len({_split_order(part)[0] for part in self._parts}) > 1:
            raise InputError(
                f"{path}: it holds several bags; choose from {', '.join(map(str, self._parts))}"
            )
        for file in (
            file
            for part in self._parts
            for file in (part, *part.glob("*.db3"))
            if file.suffix == ".db3"
        ):
            if found := re.search(
                r"[#?]|%[0-9a-fA-F]{2}", str(file)
            ):  # rosbags puts the path into a URI as it is.
                raise InputError(
                    f"{file}: an SQLite bag cannot be read with '{found[0]}' in its path; rename it"
                )
        self.types: dict[str, str] = {}
        self.counts: Counter[str] = Counter()
        with ExitStack() as stack, self._reading():
            self._readers: list[Any] = [stack.enter_context(_reader(part)) for part in self._parts]
            for connection in (
                c for reader in self._readers for c in reader.connections if c.msgcount
            ):
                self.types[connection.topic] = (
                    TF if connection.msgtype == _OLD_TF else connection.msgtype
                )
                self.counts[connection.topic] += connection.msgcount
            weakref.finalize(self, stack.pop_all().close)

    def topics(self, *types: str) -> list[str]:
        """Those that have messages of these types."""
        return sorted(topic for topic, kind in self.types.items() if kind in types)

    def messages(self, topics: Collection[str], every: int = 1) -> Iterator[tuple[str, float, Any]]:
        """Each topic's `every`-th message, with the time at which it was recorded."""
        seen: Counter[str] = Counter()
        with self._reading():
            for reader in self._readers:
                ros1 = isinstance(reader, rosbag1.Reader)
                decode = (
                    message_types(ros1).deserialize_ros1
                    if ros1
                    else message_types(ros1).deserialize_cdr
                )
                connections = [c for c in reader.connections if c.topic in topics]
                for connection, nanoseconds, data in (
                    reader.messages(connections) if connections else ()
                ):
                    topic = connection.topic
                    if seen[topic] % every == 0:
                        yield topic, nanoseconds / 1e9, decode(data, self.types[topic])
                    seen[topic] += 1
        if short := [topic for topic in topics if seen[topic] < self.counts[topic] / 2]:
            raise InputError(
                f"{self.path}: the bag is cut short: it lists {self.counts[short[0]]} messages on {short[0]}, "
                f"but holds {seen[short[0]]}"
            )

    def first(self, topic: str) -> Any:
        return next(self.messages([topic]))[2]

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (
            Exception
        ) as error:  # A damaged file fails in the reader, a decompressor or the database.
            repair = (
                "rosbag reindex"
                if self._parts[0].suffix == ".bag"
                else "ros2 bag reindex, or mcap recover,"
            )
            raise InputError(
                f"{self.path}: the bag is damaged or cut short ({str(error).rstrip('.')[:200] or type(error).__name__})"
                f". {repair} may repair it"
            ) from None


def _reader(path: Path) -> rosbag1.Reader | rosbag2.Reader:
    return (
        rosbag1.Reader(path) if path.suffix == ".bag" and path.is_file() else rosbag2.Reader(path)
    )


def _split_order(path: Path) -> tuple[str, int]:
    """Recorders name the parts name_0, name_1 and so on, in ROS 1 with the time before the number."""
    parts = re.fullmatch(r"(.*?)(?:_?\d{4}(?:-\d\d){5})?_(\d+)", path.stem)
    return (parts[1] + path.suffix, int(parts[2])) if parts else (path.name, 0)


@cache
def message_types(ros1: bool) -> Typestore:
    """The standard types never changed on the wire, so a bag's own definitions, sound or not, are not needed."""
    store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE)
    if TF not in store.types:
        store.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", TF))
    return store
