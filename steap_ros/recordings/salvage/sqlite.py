"""The rows of a ROS 2 bag's SQLite database, found without the tree that leads to them.

A file that is cut short has lost that tree, whose upper pages are written late. So the pages that
hold the messages are read directly, as https://sqlite.org/fileformat.html describes them.
"""

import sqlite3
import struct
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path

from steap_ros.recordings.salvage.records import Bytes, Channel, Gap, Item, Message, mapped

_TABLE_LEAF = 13  # the first byte of a page of rows
_LEAF_HEAD = struct.Struct(">3xH3x")  # the number of rows
_POINTER_BYTES = 4  # of a page's number
_INTEGER_BYTES = {1: 1, 2: 2, 3: 3, 4: 4, 5: 6, 6: 8}  # by a column's type
_ZERO, _ONE, _EMPTY_BLOB = 8, 9, 12  # further types
_MALFORMED = (LookupError, ValueError, struct.error)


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
            if has_log(path):
                query = "SELECT topic_id, timestamp, data FROM messages ORDER BY id"
                yield from map(Message._make, database.execute(query))
                return
            (page_bytes,) = database.execute("PRAGMA page_size").fetchone()
    except sqlite3.Error:
        yield Gap(0)
        return
    with mapped(path) as data:
        yield from _read_messages(data, page_bytes)


def _read_messages(data: Bytes, page_bytes: int) -> Iterator[Message | Gap]:
    """The messages by the numbers of their rows, with a gap wherever a number is missing."""
    last_row = 0
    for row, offset in sorted(_find_rows(data, page_bytes)):
        with suppress(*_MALFORMED):
            message = _to_message(_read_row(data, offset, page_bytes))
            if row > last_row + 1:
                yield Gap(0)
            if row > last_row:
                yield message
            last_row = row
    missing_bytes = int.from_bytes(data[28:32], "big") * page_bytes - len(data)
    if missing_bytes > 0:
        yield Gap(missing_bytes)


def _find_rows(data: Bytes, page_bytes: int) -> Iterator[tuple[int, int]]:
    """The number and the offset of each row of any table, on the pages that are whole."""
    for page in range(page_bytes, len(data) - page_bytes + 1, page_bytes):
        if data[page] != _TABLE_LEAF:
            continue
        with suppress(*_MALFORMED):
            (count,) = _LEAF_HEAD.unpack_from(data, page)
            for place in struct.unpack_from(f">{count}H", data, page + _LEAF_HEAD.size):
                if _LEAF_HEAD.size < place < page_bytes:
                    _, after_size = _read_varint(data, page + place)
                    yield _read_varint(data, after_size)[0], page + place


def _read_row(data: Bytes, offset: int, page_bytes: int) -> bytes:
    """A row's bytes. A long one continues on a chain of further pages."""
    size, offset = _read_varint(data, offset)
    _, offset = _read_varint(data, offset)
    if size > len(data):
        raise ValueError("not a row")
    most = page_bytes - 35
    least = (page_bytes - 12) * 32 // 255 - 23
    per_page = page_bytes - _POINTER_BYTES
    local = size if size <= most else least + (size - least) % per_page
    local = local if local <= most else least
    parts = [data[offset : offset + local]]
    pointer = offset + local
    for remaining in range(size - local, 0, -per_page):
        page = int.from_bytes(data[pointer : pointer + _POINTER_BYTES], "big")
        if not 1 < page <= len(data) // page_bytes:
            raise ValueError("a page of the row is missing")
        pointer = (page - 1) * page_bytes
        start = pointer + _POINTER_BYTES
        parts.append(data[start : start + min(remaining, per_page)])
    return b"".join(parts)


def _to_message(row: bytes) -> Message:
    """Raises an error unless the columns are an id, a topic's id, a time and a blob."""
    offset, position = _read_varint(row, 0)
    types = []
    for _ in range(4):
        column_type, position = _read_varint(row, position)
        types.append(column_type)
    id_type, *integer_types, blob_type = types
    if id_type or position != offset:
        raise ValueError("not a message")
    integers = []
    for column_type in integer_types:
        if column_type in (_ZERO, _ONE):
            integers.append(column_type - _ZERO)
        else:
            end = offset + _INTEGER_BYTES[column_type]
            integers.append(int.from_bytes(row[offset:end], "big", signed=True))
            offset = end
    if blob_type != _EMPTY_BLOB + 2 * (len(row) - offset):
        raise ValueError("not a message")
    channel, nanoseconds = integers
    return Message(channel, nanoseconds, row[offset:])


def _read_varint(data: Bytes, offset: int) -> tuple[int, int]:
    """A number of seven bits a byte, and the offset after it."""
    number = 0
    for position in range(offset, offset + 8):
        number = number << 7 | data[position] & 0x7F
        if data[position] < 0x80:
            return number, position + 1
    raise ValueError("too large a number")
