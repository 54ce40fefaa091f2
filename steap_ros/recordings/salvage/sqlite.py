"""The rows of a ROS 2 bag's SQLite database, found one by one."""

import sqlite3
from collections import deque
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from steap_ros.recordings.salvage.records import Channel, Gap, Item, Message

_MAX_ROW = 1 << 40
_SKIP_FRACTION = 0.01  # of the rows that have been passed over so far, for the next try
_ROWS_FROM = "SELECT id, topic_id, timestamp, data FROM messages WHERE id >= ? ORDER BY id"


def has_log(path: Path) -> bool:
    """Whether messages wait in a write-ahead log, as after a recorder was killed."""
    log = path.with_name(f"{path.name}-wal")
    return log.is_file() and log.stat().st_size > 0


def read_items(path: Path) -> Iterator[Item]:
    """Yield all that can be read, in the order in which it was written."""
    mode = "mode=ro" if has_log(path) else "immutable=1"
    try:
        with closing(sqlite3.connect(f"{path.absolute().as_uri()}?{mode}", uri=True)) as database:
            # Without this, SQLite refuses a file that is shorter than its header says.
            database.execute("PRAGMA writable_schema = ON")
            yield from map(Channel._make, database.execute("SELECT id, name, type FROM topics"))
            (page_bytes,) = database.execute("PRAGMA page_size").fetchone()
            items = _read_messages(database)
            ends_within_page = path.stat().st_size % page_bytes
            yield from _without_last_page(items, page_bytes) if ends_within_page else items
    except sqlite3.Error:
        yield Gap(path.stat().st_size)


def _without_last_page(items: Iterator[Message | Gap], page_bytes: int) -> Iterator[Message | Gap]:
    """Leave out the messages that may be on a page that is cut short. SQLite pads it with zeros."""
    held: deque[Message | Gap] = deque()
    held_bytes = 0
    for item in items:
        held.append(item)
        held_bytes += _size_of(item)
        while held_bytes - _size_of(held[0]) >= page_bytes:
            held_bytes -= _size_of(held[0])
            yield held.popleft()
    yield Gap(0)


def _size_of(item: Message | Gap) -> int:
    return len(item.data) if isinstance(item, Message) else 0


def _read_messages(database: sqlite3.Connection) -> Iterator[Message | Gap]:
    """After an error, ask for ever later rows until one can be read."""
    first = 0  # the row to ask for
    skipped = 0  # rows since the last that could be read
    while first < _MAX_ROW:
        try:
            for row, channel, nanoseconds, data in database.execute(_ROWS_FROM, [first]):
                if row < first:
                    raise sqlite3.DatabaseError("the rows are out of order")
                if isinstance(nanoseconds, int) and isinstance(data, bytes):
                    yield Message(channel, nanoseconds, data)
                first = row + 1
                skipped = 0
            return
        except sqlite3.DatabaseError:
            if not skipped:
                yield Gap(0)
            step = 1 + int(_SKIP_FRACTION * skipped)
            first += step
            skipped += step
