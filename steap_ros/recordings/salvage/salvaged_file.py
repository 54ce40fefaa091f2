"""One damaged file of a bag: its messages, and what is missing from it."""

from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path

from steap_ros.recordings.salvage import mcap, ros1, sqlite
from steap_ros.recordings.salvage.records import Channel, Gap, Item, Message, decompress_stream

_READERS = {".mcap": mcap.read_items, ".db3": sqlite.read_items}
_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"  # No message in CDR begins like this.
_MAX_LISTED_GAPS = 3


class SalvagedFile:
    """Goes through the whole file once, to count what can be read."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.counts: Counter[tuple[str, str]] = Counter()  # by topic and type
        self._channels: dict[int, Channel] = {}
        self._unreadable_bytes = 0
        # The nanoseconds of the messages on either side of each gap, where there are any.
        self._gaps: list[tuple[int | None, int | None]] = []
        self._first_time = 0
        self._last_time: int | None = None
        by_channel: Counter[int] = Counter()
        for item in self._items():
            if isinstance(item, Channel):
                self._channels.setdefault(item.number, item)
            elif isinstance(item, Gap):
                self._add_gap(item)
            else:
                self._add_time(item.nanoseconds)
                by_channel[item.channel] += 1
        for number, count in by_channel.items():
            if channel := self._channels.get(number):
                self.counts[channel.topic, channel.type_name] += count
        self._nameless_count = by_channel.total() - self.counts.total()

    def messages(self, topics: Collection[str]) -> Iterator[tuple[str, int, bytes]]:
        """Yield (topic, nanoseconds, serialized message) in the order of the file."""
        wanted = {number: topic for number, topic, _ in self._channels.values() if topic in topics}
        for item in self._items() if wanted else []:
            if isinstance(item, Message) and item.channel in wanted:
                yield wanted[item.channel], item.nanoseconds, self._decompressed(item.data)

    def reports(self) -> list[str]:
        """One sentence on what has been recovered, and what has not."""
        damaged = f"{self.path.name} is damaged or cut short"
        if not self.counts:
            return [f"{damaged}, and none of its messages can be read"]
        parts = [
            f"{self.counts.total()} messages were recovered, "
            f"up to {self._seconds(self._last_time)} s after its first"
        ]
        if self._gaps:
            places = list(map(self._describe_gap, self._gaps[:_MAX_LISTED_GAPS]))
            if unlisted := len(self._gaps) - len(places):
                places.append(f"in {unlisted} more places")
            amount = f"{self._unreadable_bytes:,} bytes" if self._unreadable_bytes else "some data"
            parts.append(f"{amount} cannot be read, {' and '.join(places)}")
        if self._nameless_count:
            parts.append(f"{self._nameless_count} messages have lost the name of their topic")
        return [f"{damaged}: {'; '.join(parts)}"]

    def _items(self) -> Iterator[Item]:
        return _READERS.get(self.path.suffix, ros1.read_items)(self.path)

    def _decompressed(self, data: bytes) -> bytes:
        """A ROS 2 recorder may compress each message by itself."""
        if self.path.suffix in _READERS and data.startswith(_ZSTD_MAGIC):
            with suppress(Exception):  # It is then counted as garbled.
                return decompress_stream("zstd", data)[0]
        return data

    def _add_gap(self, gap: Gap) -> None:
        self._unreadable_bytes += gap.size
        if not self._is_in_gap():
            self._gaps.append((self._last_time, None))

    def _add_time(self, nanoseconds: int) -> None:
        if self._is_in_gap():
            self._gaps[-1] = (self._last_time, nanoseconds)
        if self._last_time is None:
            self._first_time = nanoseconds
        self._last_time = nanoseconds

    def _is_in_gap(self) -> bool:
        return bool(self._gaps) and self._gaps[-1][1] is None

    def _describe_gap(self, gap: tuple[int | None, int | None]) -> str:
        before, after = gap
        if before is None or after is None:
            return "at its start" if before is None else "at its end"
        return f"between {self._seconds(before)} and {self._seconds(after)} s"

    def _seconds(self, nanoseconds: int | None) -> str:
        return f"{((nanoseconds or 0) - self._first_time) / 1e9:.1f}"
