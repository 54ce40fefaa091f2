"""Chooses which of a bag's topics to read."""

import re
from collections import defaultdict
from collections.abc import Sequence
from posixpath import commonpath
from typing import Any

import numpy as np

from steap_ros.errors import InputError
from steap_ros.files import format_choices
from steap_ros.messages.readings import ReadingKind
from steap_ros.recordings.recording import RecordedSensor
from steap_ros.recordings.storage import Bag
from steap_ros.sensors.decoding import DEPTH_ENCODINGS, frame_name, read_points

_KIND_OF_TYPE: dict[str, ReadingKind] = {
    "sensor_msgs/msg/LaserScan": "scan",
    "sensor_msgs/msg/Image": "depth",
    "sensor_msgs/msg/CompressedImage": "depth",
    "sensor_msgs/msg/PointCloud2": "cloud",
}
# The names that the nodes subscribe to.
_DEFAULT_TOPICS = {"scan": "/scan", "depth": "/depth/image_raw", "cloud": "/points"}
# Images with these words in their topic have a depth encoding, but hold something else.
_NOT_DEPTH = re.compile(
    r"(\b|_)(ir|infra|confidence|amplitude|intensity|thermal|disparity)(\b|_|\d|red)", re.I
)
# What one sensor may publish, from the least to the most informative. An image or a scan also
# tells where nothing is, so it beats a cloud made of it. A 3D lidar's cloud beats a slice of it.
_PREFERENCE = ("planar cloud", "scan", "cloud", "depth")
_MAX_PLANAR_HEIGHT = 0.01  # metres
_MAX_LISTED_TOPICS = 20  # in an error message


def find_sensors(bag: Bag) -> list[RecordedSensor]:
    """Every topic with ranges on it. Raises `InputError` if there is none."""
    sensors = []
    for topic in bag.topics(*_KIND_OF_TYPE):
        kind = _KIND_OF_TYPE[bag.types[topic]]
        message = bag.first(topic)
        if kind != "depth" or _has_depth_encoding(message):
            frame = frame_name(message.header.frame_id)
            sensors.append(RecordedSensor(topic, kind, frame, bag.counts[topic]))
    if not sensors:
        contents = ", ".join(
            f"{topic} ({type_name.rpartition('/')[2]})"
            for topic, type_name in sorted(bag.types.items())[:_MAX_LISTED_TOPICS]
        )
        problem = (
            f"{bag.path}: no LaserScan, depth Image or PointCloud2 in it. "
            f"It holds {contents or 'nothing'}"
        )
        raise InputError("\nNote: ".join([problem, *bag.damage()]))
    return sensors


def named_sensors(
    bag: Bag, sensors: list[RecordedSensor], topics: Sequence[str]
) -> list[RecordedSensor]:
    """The sensors on `topics`, whose names may lack the leading slash."""
    by_name = {sensor.topic.lstrip("/"): sensor for sensor in sensors}
    for topic in topics:
        if topic.lstrip("/") not in by_name:
            hint = format_choices(topic, (sensor.topic for sensor in sensors))
            raise InputError(f"{bag.path}: no ranges on '{topic}'; {hint}")
    return list(dict.fromkeys(by_name[topic.lstrip("/")] for topic in topics))


def distinct_sensors(bag: Bag, sensors: list[RecordedSensor]) -> list[RecordedSensor]:
    """The best topic of each physical sensor. Raises `InputError` if the user has to choose.

    Topics in one frame are taken to be the raw and the processed output of one sensor.
    """
    by_frame = defaultdict(list)
    for sensor in sensors:
        if sensor.kind != "depth" or not _NOT_DEPTH.search(sensor.topic):
            by_frame[sensor.frame].append(sensor)
    chosen = []
    for frame, group in by_frame.items():
        ranks = [_rank(bag, sensor) for sensor in group]
        best = [sensor for sensor, rank in zip(group, ranks, strict=True) if rank == max(ranks)]
        if len(best) > 1:
            listed = ", ".join(f"{sensor.topic} ({sensor.count} messages)" for sensor in sensors)
            raise InputError(
                f"{bag.path}: several topics are in the frame '{frame}'. "
                f"Choose with --topic: {listed}"
            )
        chosen += best
    if not chosen:
        listed = " or ".join(sensor.topic for sensor in sensors)
        raise InputError(f"{bag.path}: if {listed} is depth, name it with --topic")
    return chosen


def camera_info_topic(bag: Bag, sensor: RecordedSensor) -> str | None:
    """The CameraInfo topic nearest to a depth topic by name, and among equals one in its frame."""

    def similarity(topic: str) -> tuple[int, bool, int]:
        shared_namespace = commonpath([f"/{topic.lstrip('/')}", f"/{sensor.topic.lstrip('/')}"])
        has_same_frame = frame_name(bag.first(topic).header.frame_id) == sensor.frame
        return len(shared_namespace), has_same_frame, -len(topic)

    return max(bag.topics("sensor_msgs/msg/CameraInfo"), key=similarity, default=None)


def _has_depth_encoding(image: Any) -> bool:
    if hasattr(image, "format"):
        return "compressedDepth" in image.format
    return image.encoding in DEPTH_ENCODINGS


def _rank(bag: Bag, sensor: RecordedSensor) -> tuple[int, bool]:
    """Higher is better: first how informative the topic is, then whether it has the usual name."""
    content: str = sensor.kind
    if sensor.kind == "cloud":
        heights = read_points(bag.first(sensor.topic))[:, 2]
        if not (np.abs(heights[np.isfinite(heights)]) > _MAX_PLANAR_HEIGHT).any():
            content = "planar cloud"
    has_default_name = f"/{sensor.topic}".endswith(_DEFAULT_TOPICS[sensor.kind])
    return _PREFERENCE.index(content), has_default_name
