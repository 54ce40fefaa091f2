"""The records of a ROS 1 bag, found without its index."""

import io
import re
from collections.abc import Iterator
from pathlib import Path

from rosbags.rosbag1.reader import Header, RecordType, decompressors, normalize
from rosbags.typesys.msg import normalize_msgtype

from steap_ros.recordings.salvage.records import (
    Bytes,
    Channel,
    Gap,
    Item,
    Message,
    Record,
    decompress_stream,
    mapped,
    walk,
)

_MAGIC = b"#ROSBAG V2.0\n"
_SIZE_BYTES = 4  # of the length before a header, and of that before its data
_MAX_HEADER_BYTES = 4096
# The field that makes a header that of a message, a chunk or a connection. Others may precede it.
_KIND_FIELD = re.compile(rb"\x04\0\0\0op=[\x02\x05\x07]")
_MAX_BYTES_BEFORE_KIND = 64


def read_items(path: Path) -> Iterator[Item]:
    """Yield all that can be read, in the order of the file."""
    with mapped(path) as data:
        yield from walk(data, len(_MAGIC), _parse, _candidates)


def _candidates(data: Bytes, start: int) -> Iterator[int]:
    for match in _KIND_FIELD.finditer(data, start):
        last = match.start() - _SIZE_BYTES
        yield from range(last, max(last - _MAX_BYTES_BEFORE_KIND, start - 1), -1)


def _size_at(data: Bytes, offset: int) -> int:
    return int.from_bytes(data[offset : offset + _SIZE_BYTES], "little")


def _parse(data: Bytes, offset: int) -> Record:
    header_size = _size_at(data, offset)
    if header_size > _MAX_HEADER_BYTES:
        raise ValueError("not a header")
    header_end = offset + _SIZE_BYTES + header_size
    header = Header.read(io.BytesIO(data[offset:header_end]))
    kind = RecordType(header.get_uint8("op"))
    start = header_end + _SIZE_BYTES
    end = start + _size_at(data, header_end)
    if kind == RecordType.CHUNK:
        return _parse_chunk(header.get_string("compression"), data, start, end)
    items: list[Item] = []
    if end <= len(data) and kind == RecordType.MSGDATA:
        items.append(Message(header.get_uint32("conn"), header.get_time("time"), data[start:end]))
    elif end <= len(data) and kind == RecordType.CONNECTION:
        type_name = Header.read(io.BytesIO(data[header_end:end])).get_string("type")
        topic = normalize(header.get_string("topic"))
        items.append(Channel(header.get_uint32("conn"), topic, normalize_msgtype(type_name)))
    return Record(end, items)


def _parse_chunk(compression: str, data: Bytes, start: int, end: int) -> Record:
    if compression == "none":
        return Record(start, [])  # Its records are walked as if they were the file's own.
    has_size = start < end <= len(data)  # A recorder writes it only when the chunk is full.
    try:
        if has_size:
            content = decompressors[compression](data[start:end])
        else:
            content, end = decompress_stream(compression, data, start)
    except Exception:  # Each decompressor has errors of its own.
        if not has_size:
            raise
        content = b""
    if not content:
        return Record(end, [Gap(end - start)], is_verified=True)
    return Record(end, list(walk(content, 0, _parse, _candidates)), is_verified=True)
