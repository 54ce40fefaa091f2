"""Which of a bag's topics to read."""

import re
from collections import defaultdict
from collections.abc import Sequence
from posixpath import commonpath
from typing import Any

import numpy as np

from steap_ros.errors import InputError
from steap_ros.files import choices
from steap_ros.recordings.recording import Sensor
from steap_ros.recordings.storage import Bag
from steap_ros.sensors.decoding import DEPTH_ENCODINGS, frame_name, read_points

_KINDS: dict[str, Any] = {
    "LaserScan": "scan",
    "Image": "depth",
    "CompressedImage": "depth",
    "PointCloud2": "cloud",
}
_USUAL = {
    "scan": "/scan",
    "depth": "/depth/image_raw",
    "cloud": "/points",
}  # the names that the nodes listen to
_NOT_DEPTH = re.compile(
    r"(\b|_)(ir|infra|confidence|amplitude|intensity|thermal|disparity)(\b|_|\d|red)", re.I
)


def find_sensors(bag: Bag) -> list[Sensor]:
    """Every topic with ranges on it."""
    sensors = []
    for topic in bag.topics(*(f"sensor_msgs/msg/{name}" for name in _KINDS)):
        kind, message = _KINDS[bag.types[topic].rpartition("/")[2]], bag.first(topic)
        if kind != "depth" or _holds_depth(message):
            sensors.append(
                Sensor(topic, kind, frame_name(message.header.frame_id), bag.counts[topic])
            )
    if not sensors:
        held = ", ".join(
            f"{topic} ({kind.rpartition('/')[2]})" for topic, kind in sorted(bag.types.items())[:20]
        )
        raise InputError(
            f"{bag.path}: no LaserScan, depth Image or PointCloud2 in it. It holds {held or 'nothing'}"
        )
    return sensors


def named_sensors(bag: Bag, sensors: list[Sensor], topics: Sequence[str]) -> list[Sensor]:
    """Those on `topics`, which may lack the leading slash."""
    by_name = {sensor.topic.lstrip("/"): sensor for sensor in sensors}
    for topic in topics:
        if topic.lstrip("/") not in by_name:
            raise InputError(
                f"{bag.path}: no ranges on '{topic}'; {choices(topic, (s.topic for s in sensors))}"
            )
    return list(dict.fromkeys(by_name[topic.lstrip("/")] for topic in topics))


def distinct_sensors(bag: Bag, sensors: list[Sensor]) -> list[Sensor]:
    """One topic for each sensor. Topics in one frame are taken to be one sensor's, raw and processed."""
    by_frame = defaultdict(list)
    for sensor in sensors:
        if sensor.kind != "depth" or not _NOT_DEPTH.search(sensor.topic):
            by_frame[sensor.frame].append(sensor)
    chosen = []
    for frame, group in by_frame.items():
        ranks = [
            (_richness(bag, sensor), f"/{sensor.topic}".endswith(_USUAL[sensor.kind]))
            for sensor in group
        ]
        best = [sensor for sensor, rank in zip(group, ranks, strict=True) if rank == max(ranks)]
        if len(best) > 1:
            listed = ", ".join(f"{s.topic} ({s.count} messages)" for s in sensors)
            raise InputError(
                f"{bag.path}: several topics are in the frame '{frame}'. Choose with --topic: {listed}"
            )
        chosen += best
    if not chosen:
        raise InputError(
            f"{bag.path}: if {' or '.join(s.topic for s in sensors)} is depth, name it with --topic"
        )
    return chosen


def camera_topic(bag: Bag, sensor: Sensor) -> str | None:
    """The CameraInfo nearest to a depth topic by name, and among equals the one in its frame."""

    def nearness(topic: str) -> tuple[int, bool, int]:
        shared = commonpath([f"/{topic.lstrip('/')}", f"/{sensor.topic.lstrip('/')}"])
        return (
            len(shared),
            frame_name(bag.first(topic).header.frame_id) == sensor.frame,
            -len(topic),
        )

    return max(bag.topics("sensor_msgs/msg/CameraInfo"), key=nearness, default=None)


def _holds_depth(image: Any) -> bool:
    return (
        "compressedDepth" in image.format
        if hasattr(image, "format")
        else image.encoding in DEPTH_ENCODINGS
    )


def _richness(bag: Bag, sensor: Sensor) -> int:
    """An image or a scan also tells where nothing is, so it beats a cloud made of it. A lidar's cloud beats a slice."""
    if sensor.kind != "cloud":
        return 3 if sensor.kind == "depth" else 1
    heights = read_points(bag.first(sensor.topic))[:, 2]
    return 2 if (np.abs(heights[np.isfinite(heights)]) > 0.01).any() else 0
