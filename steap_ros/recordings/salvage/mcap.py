"""The records of an MCAP file, found without its summary."""

import io
import re
import struct
from collections.abc import Iterator
from pathlib import Path

from rosbags.rosbag2.storage_mcap import decompress, read_string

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

_MAGIC = b"\x89MCAP0\r\n"
_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK = range(2, 7)
_KINDS = range(1, 16)
_MAX_RECORD_BYTES = 1 << 32
_MAX_NAME_BYTES = 4096

_RECORD_HEAD = struct.Struct("<BQ")  # the kind and the length
_MESSAGE_HEAD = struct.Struct("<HIQQ")  # the channel, a number, and when it was recorded and sent
_CHUNK_HEAD = struct.Struct("<QQQI")  # two times, and the content's size and checksum
_CHUNK_SIZE_BYTES = 8
# How a schema, a channel, a message in CDR and a chunk begin.
_RECORD_START = re.compile(
    rb"\x03(?=.{4}\0{4}.{3}\0{3}\w+/)"
    rb"|\x04(?=.{4}\0{4}.{5}\0{3}/)"
    rb"|\x05(?=.{4}\0{4}.{22}\0\x01\0\0)"
    rb"|\x06(?=.{4}\0{4}.{20}\0{4}.{4}(?:\0{4}|\x03\0{3}lz4|\x04\0{3}zstd))",
    re.DOTALL,
)


def read_items(path: Path) -> Iterator[Item]:
    """Yield all that can be read, in the order of the file."""
    with mapped(path) as data:
        yield from walk(data, len(_MAGIC), _Parser().parse, _candidates)


def _candidates(data: Bytes, start: int) -> Iterator[int]:
    return (match.start() for match in _RECORD_START.finditer(data, start))


class _Parser:
    """Parses records, and remembers the schemas that channels refer to."""

    def __init__(self) -> None:
        self._type_names: dict[int, str] = {}  # by the schema's number

    def parse(self, data: Bytes, offset: int) -> Record:
        kind, length = _RECORD_HEAD.unpack_from(data, offset)
        if kind == _CHUNK:
            return self._parse_chunk(data, offset + _RECORD_HEAD.size, length)
        if kind not in _KINDS or length > _MAX_RECORD_BYTES:
            raise ValueError("not a record")
        start = offset + _RECORD_HEAD.size
        end = start + length + (len(_MAGIC) if kind == _FOOTER else 0)
        if end > len(data):
            return Record(end, [])
        if kind == _MESSAGE:
            channel, _, nanoseconds, _ = _MESSAGE_HEAD.unpack_from(data, start)
            content = data[start + _MESSAGE_HEAD.size : end]
            return Record(end, [Message(channel, nanoseconds, content)])
        fields = io.BytesIO(data[start : min(end, start + _MAX_NAME_BYTES)])
        number = int.from_bytes(fields.read(2), "little")
        if kind == _SCHEMA:
            self._type_names[number] = read_string(fields)
        elif kind == _CHANNEL:
            type_name = self._type_names.get(int.from_bytes(fields.read(2), "little"))
            topic = read_string(fields)
            if type_name and read_string(fields) == "cdr":
                return Record(end, [Channel(number, topic, type_name)])
        return Record(end, [])

    def _parse_chunk(self, data: Bytes, offset: int, length: int) -> Record:
        fields = io.BytesIO(data[offset : offset + _MAX_NAME_BYTES])
        _, _, size, checksum = _CHUNK_HEAD.unpack(fields.read(_CHUNK_HEAD.size))
        compression = read_string(fields)
        stored_size = int.from_bytes(fields.read(_CHUNK_SIZE_BYTES), "little")
        if length != fields.tell() + stored_size:
            raise ValueError("not a chunk")
        start = offset + fields.tell()
        is_whole = offset + length <= len(data)
        end = min(offset + length, len(data))
        if not compression and not (checksum and is_whole):
            return Record(start, [])  # Its records are walked as if they were the file's own.
        try:
            if is_whole:
                content = decompress(data[start:end], compression, size, checksum)
            else:
                content, _ = decompress_stream(compression, data, start)
        except Exception:  # Each decompressor has errors of its own.
            content = b""
        if not content:
            return Record(end, [Gap(end - start)], is_verified=True)
        return Record(end, list(walk(content, 0, self.parse, _candidates)), is_verified=True)
