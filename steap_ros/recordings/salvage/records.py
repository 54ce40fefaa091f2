"""What a bag's file holds, and a walk over its records that goes on after damage."""

import bz2
import mmap
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import lz4.frame
from rosbags.rosbag2.storage_mcap import zstd  # Its home differs between versions of Python.

Bytes = bytes | mmap.mmap

_MAX_STUB_BYTES = 60  # too few for the header of a record
_MAX_STREAM_BYTES = 1 << 28

_DECOMPRESSORS: dict[str, Callable[[], Any]] = {
    "bz2": bz2.BZ2Decompressor,
    "lz4": lz4.frame.LZ4FrameDecompressor,
    "zstd": zstd.ZstdDecompressor,
}


class Channel(NamedTuple):
    """Says what the messages with its number are. It may come after them, and more than once."""

    number: int
    topic: str
    type_name: str


class Message(NamedTuple):
    """A serialized message."""

    channel: int
    nanoseconds: int  # when it was recorded
    data: bytes


class Gap(NamedTuple):
    """A place that cannot be read."""

    size: int  # bytes; 0 if unknown


Item = Channel | Message | Gap


class Record(NamedTuple):
    """One record of a file or of a chunk."""

    end: int  # where the next begins; beyond the data if it is cut short, and then it has no items
    items: list[Item]
    is_verified: bool = False  # by a checksum or by a decompressor


def walk(
    data: Bytes,
    start: int,
    parse: Callable[[Bytes, int], Record],
    candidates: Callable[[Bytes, int], Iterator[int]],
) -> Iterator[Item]:
    """Yield the items of all records from the offset `start`, and a `Gap` for each damage.

    `parse` raises an error where there is no record. `candidates` gives the offsets, from one
    onwards, at which there may be one again.
    """

    def parsed(offset: int) -> Record | None:
        try:
            return parse(data, offset)
        except Exception:  # Wrong bytes can make it raise anything.
            return None

    def is_whole(offset: int) -> bool:
        record = parsed(offset)
        return record is not None and record.end <= len(data)

    previous = Record(start, [], is_verified=True)
    previous_start = position = start
    while position < len(data):
        record = parsed(position)
        if record and record.end <= len(data):
            yield from previous.items
            previous, previous_start, position = record, position, record.end
            continue
        # The damage may have begun within the record before, and even in its length.
        damage_start = position if previous.is_verified else previous_start
        resumed = next(filter(is_whole, candidates(data, damage_start + 1)), len(data))
        is_stub = record is not None or len(data) - position < _MAX_STUB_BYTES
        if previous.is_verified or (is_stub and resumed == len(data)):
            yield from previous.items
            yield Gap(resumed - position)
        else:
            yield from (item for item in previous.items if not isinstance(item, Message))
            yield Gap(resumed - damage_start)
        previous, position = Record(resumed, [], is_verified=True), resumed
    yield from previous.items


def decompress_stream(compression: str, data: Bytes, start: int = 0) -> tuple[bytes, int]:
    """The content of a stream of unknown length, which may be cut short, and where it ends.

    A damaged one raises an error.
    """
    stream = data[start : start + _MAX_STREAM_BYTES]
    decompressor = _DECOMPRESSORS[compression]()
    content = bytes(decompressor.decompress(stream))
    return content, start + len(stream) - len(decompressor.unused_data or b"")


@contextmanager
def mapped(path: Path) -> Iterator[Bytes]:
    """A file's bytes, which are read from the disk as they are needed."""
    if not path.stat().st_size:
        yield b""
        return
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        yield data
