"""A box on disk: a ROS 2 bag's folder that also holds the robot, the settings and an index."""

import json
import os
import re
import shutil
import tempfile
import time
import zlib
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import yaml
from pydantic import Field
from rosbags import rosbag2
from rosbags.typesys.store import Typestore

from steap_ros.errors import InputError
from steap_ros.files import PartialSchema, errors_naming_file, read_text, validate
from steap_ros.recordings.black_box import topics
from steap_ros.recordings.black_box.journal import OutcomeEntry
from steap_ros.recordings.black_box.ring import Message, Window
from steap_ros.recordings.black_box.robot_files import ROBOT_FILE, URDF_FILE, write_robot
from steap_ros.recordings.salvage.bag_part import BagPart
from steap_ros.recordings.storage import LATCHED
from steap_ros.resources import user_path
from steap_ros.robot.model import Robot
from steap_ros.settings import Settings

FORMAT = 1
INDEX_FILE = "black_box.json"
SETTINGS_FILE = "settings.yaml"
MEGABYTE = 1_000_000

_BAG_NAME = "messages"
_REQUIRED_FILES = ("metadata.yaml", f"{_BAG_NAME}.mcap", SETTINGS_FILE, ROBOT_FILE, URDF_FILE)
_BOX_NAME = re.compile(r"\d{4}-\d\d-\d\d_\d\d-\d\d-\d\d_(?P<reason>[a-z_]+)(-\d+)?")
_DRAFT_PREFIX = ".steap_black_box_draft."
_ABANDONED_AFTER = 3600.0  # seconds, for the draft of a writer that was killed
_MAX_INDEX_BYTES = 1_000_000
_CHUNK_BYTES = 1 << 20


class _File(PartialSchema):
    size: int  # bytes
    crc32: int


class Index(PartialSchema):
    """The content of a box's `INDEX_FILE`."""

    format: int
    failure: OutcomeEntry
    # The messages with this time in the bag are older than the window, and still applied.
    start_ns: int
    files: dict[Annotated[str, Field(pattern=r"^\w[^/\x00]*$")], _File]


class Contents(NamedTuple):
    """All that goes into a box."""

    failure: OutcomeEntry
    window: Window
    types: Mapping[str, str]  # the message type of each topic
    typestore: Typestore  # which defines those
    robot: Robot
    settings: Settings


def folder_of_boxes(setting: str) -> Path:
    """The folder that the setting `black_box.folder` stands for."""
    ros_home = user_path(os.environ.get("ROS_HOME") or "~/.ros")
    return (user_path(setting) if setting else ros_home / "steap_ros" / "black_box").absolute()


def save_box(folder: Path, contents: Contents, max_bytes: int) -> Path:
    """Write a new box into a folder, delete the oldest beyond `max_bytes`, and return its path.

    It empties the window as it goes. If it raises `InputError`, no box was added or deleted.
    """
    with errors_naming_file(folder):
        folder.mkdir(parents=True, exist_ok=True)
        _remove_abandoned_drafts(folder)
        with tempfile.TemporaryDirectory(prefix=_DRAFT_PREFIX, dir=folder) as scratch:
            draft = Path(scratch, _BAG_NAME)
            _write(draft, contents)
            size = sum(file.stat().st_size for file in draft.iterdir())
            if size > max_bytes:
                raise InputError(
                    f"the box takes {size / MEGABYTE:.1f} MB, which is more than "
                    "black_box.max_megabytes"
                )
            path = draft.rename(_free_name(folder, contents.failure))
    _delete_oldest(folder, path, max_bytes - size)
    return path


class Box:
    """A box on disk. Opening it raises `InputError` unless it is whole."""

    def __init__(self, path: Path) -> None:
        is_file_of_box = path.name in (INDEX_FILE, *_REQUIRED_FILES) and path.is_file()
        self.path = path.parent if is_file_of_box else path
        self.index = _read_index(self.path)
        for name in dict.fromkeys([*_REQUIRED_FILES, *self.index.files]):
            self._check_file(name)
        self._bag = BagPart(self.path)
        self.types = dict(self._bag.counts.keys())  # by the topic's name in the bag

    def messages(self, names: Collection[str]) -> Iterator[Message]:
        """The messages of these topics, in order of time."""
        by_name_in_bag = {topics.name_in_bag(name): name for name in names}
        for topic, time_ns, data in self._bag.messages(by_name_in_bag):
            yield Message(time_ns, by_name_in_bag[topic], bytes(data))
        if self._bag.failure:
            raise InputError(f"{self.path}: its bag cannot be read: {self._bag.failure}")

    def _check_file(self, name: str) -> None:
        path = self.path / name
        listed = self.index.files.get(name)
        if listed is None or not path.is_file():
            raise InputError(f"{self.path}: the black box is not whole: {name} is missing")
        with errors_naming_file(path):
            found = _describe(path)
        if found["size"] < listed.size:
            cause = f"is cut off after {found['size']:,} of {listed.size:,} bytes"
            raise InputError(f"{self.path}: the black box is not whole: {name} {cause}")
        if found != listed.model_dump():
            raise InputError(f"{self.path}: {name} has been changed or damaged since it was saved")


def _write(draft: Path, contents: Contents) -> None:
    start_ns = _write_bag(draft, contents)
    write_robot(draft, contents.robot)
    settings_text = yaml.safe_dump(contents.settings.to_parameter_file(), sort_keys=False)
    (draft / SETTINGS_FILE).write_text(settings_text)
    index = {
        "format": FORMAT,
        "failure": contents.failure.model_dump(mode="json"),
        "start_ns": start_ns,
        "files": {file.name: _describe(file) for file in sorted(draft.iterdir())},
    }
    (draft / INDEX_FILE).write_text(json.dumps(index, indent=2) + "\n")
    for path in draft.iterdir():  # After a failure, someone may well cut the power.
        with path.open("rb") as file:
            os.fsync(file.fileno())


def _write_bag(draft: Path, contents: Contents) -> int:
    """Write the bag, and return the time that its older messages have in it."""
    older, messages = contents.window
    start_ns = max(messages[0].time_ns - 1, 0) if messages else 0
    writer = rosbag2.Writer(draft, version=8, storage_plugin=rosbag2.StoragePlugin.MCAP)
    writer.set_compression(rosbag2.CompressionMode.STORAGE, rosbag2.CompressionFormat.ZSTD)
    with writer:
        connections = {
            topic: writer.add_connection(
                topics.name_in_bag(topic),
                contents.types[topic],
                typestore=contents.typestore,
                offered_qos_profiles=[LATCHED] if topic == topics.TF_STATIC else [],
            )
            for topic in sorted({message.topic for message in (*older, *messages)})
        }
        for _, topic, data in older:
            writer.write(connections[topic], start_ns, data)
        while messages:
            time_ns, topic, data = messages.popleft()
            writer.write(connections[topic], max(time_ns, start_ns + 1), data)
    return start_ns


def _describe(path: Path) -> dict[str, int]:
    checksum = 0
    with path.open("rb") as file:
        while chunk := file.read(_CHUNK_BYTES):
            checksum = zlib.crc32(chunk, checksum)
        return {"size": file.tell(), "crc32": checksum}


def _read_index(folder: Path) -> Index:
    path = folder / INDEX_FILE
    if not os.path.exists(folder):  # noqa: PTH110 - Path.exists raises for an overlong name.
        raise InputError(f"{folder}: no such folder")
    if not os.path.isfile(path):  # noqa: PTH113 - Path.is_file raises where it may not look.
        inner = sorted(file.parent for file in folder.glob(f"[!.]*/{INDEX_FILE}"))
        hint = f". The last of the boxes in it is {inner[-1]}" if inner else ""
        raise InputError(f"{folder}: not a black box, since it has no {INDEX_FILE}{hint}")
    text = read_text(path, _MAX_INDEX_BYTES)
    try:
        content: Any = json.loads(text)
        version = content["format"]
    except (ValueError, TypeError, KeyError, RecursionError):
        raise InputError(f"{path}: it is cut off, or is not the index of a black box") from None
    if version != FORMAT:
        raise InputError(
            f"{path}: the box has format {version!r:.20}, and this steap_ros reads format {FORMAT}"
        )
    return validate(Index, content, path)


def _free_name(folder: Path, failure: OutcomeEntry) -> Path:
    name = f"{time.strftime('%Y-%m-%d_%H-%M-%S')}_{failure.reason.value}"
    paths = (folder / (f"{name}-{number}" if number > 1 else name) for number in count(1))
    return next(path for path in paths if not os.path.lexists(path))


def _delete_oldest(folder: Path, newest: Path, max_bytes: int) -> None:
    """Keep as many of the newer boxes as fit, beside the `newest`.

    Only the files that a box lists are deleted, and only if its folder still has our name.
    """
    boxes = []
    for path in folder.iterdir():
        if path != newest and (named := _BOX_NAME.fullmatch(path.name)) and not path.is_symlink():
            with suppress(InputError, OSError):
                index = _read_index(path)
                if named["reason"] == index.failure.reason.value:
                    boxes.append(((path / INDEX_FILE).stat(), path, index))
    boxes.sort(key=lambda box: (box[0].st_mtime_ns, box[1]), reverse=True)
    used_bytes = 0
    for status, path, index in boxes:
        used_bytes += status.st_size + sum(file.size for file in index.files.values())
        if used_bytes > max_bytes:
            with suppress(OSError):  # The folder stays if the user has put anything into it.
                for name in (*index.files, INDEX_FILE):
                    (path / name).unlink(missing_ok=True)
                path.rmdir()


def _remove_abandoned_drafts(folder: Path) -> None:
    for path in folder.glob(f"{_DRAFT_PREFIX}*"):
        with suppress(OSError):
            if time.time() - path.lstat().st_mtime > _ABANDONED_AFTER:
                shutil.rmtree(path)
