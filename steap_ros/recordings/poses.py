"""A recording's poses as a tree of frames, and the parts that those frames play."""

import math
from array import array
from collections import defaultdict
from typing import Any

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.geometry import se3
from steap_ros.geometry.frame_tree import FrameTree
from steap_ros.recordings.storage import ODOMETRY, TF, Bag
from steap_ros.sensors.decoding import frame_name

_BASES = ("base_footprint", "base_link", "base")
_GAP_SECONDS, _GAP_PERIODS = 0.5, 10  # A silence is a gap if it is longer than both,
_GAP_MOTION = (
    0.05  # and the frame moved or turned this much in it: metres, or about half as many radians.
)


def seconds(header: Any, recorded: float) -> float:
    """A header's stamp, or the time of recording where a driver left it at zero."""
    return header.stamp.sec + header.stamp.nanosec * 1e-9 or recorded


def read_frames(bag: Bag) -> FrameTree:
    """All of /tf and /tf_static, whenever it arrived. Odometry messages fill in what tf does not connect."""
    tree = FrameTree(math.inf)
    tracks: dict[tuple[str, str], array[float]] = defaultdict(lambda: array("d"))
    topics = bag.topics(TF)
    for topic, recorded, message in bag.messages(
        [t for t in topics if _last(t) in ("tf", "tf_static")] or topics
    ):
        for item in message.transforms:
            link = frame_name(item.header.frame_id), frame_name(item.child_frame_id)
            row = _row(
                seconds(item.header, recorded), item.transform.translation, item.transform.rotation
            )
            if row and topic.endswith("_static"):
                tree.add(*link, se3.from_quaternion(row[1:4], row[4:]), None)  # The last one holds.
            elif row:
                tracks[link].extend(row)
    # Of two parents that claim one frame, the one heard more often comes last, and stays.
    for (parent, child), values in sorted(tracks.items(), key=lambda track: len(track[1])):
        rows = np.reshape(values, (-1, 8))
        if (
            _last(child) not in _BASES and (rows[:, 1:] == rows[0, 1:]).all()
        ):  # ROS 1 repeats static frames on /tf.
            tree.add(parent, child, se3.from_quaternion(rows[0, 1:4], rows[0, 4:]), None)
        else:
            add_track(tree, parent, child, rows)
    for topic in sorted(
        bag.topics(ODOMETRY), key=lambda topic: (_last(topic) != "odom", len(topic))
    ):
        _add_odometry(tree, bag, topic)
    return tree


def add_track(tree: FrameTree, parent: str, child: str, rows: FloatArray) -> None:
    """From (N, 8) rows of t x y z qx qy qz qw, in any order."""
    rows = rows[np.unique(rows[:, 0], return_index=True)[1]]
    poses, periods = se3.from_quaternion(rows[:, 1:4], rows[:, 4:]), np.diff(rows[:, 0])
    longest = max(_GAP_SECONDS, _GAP_PERIODS * np.median(periods)) if len(periods) else 0
    gaps = (periods > longest) & (np.abs(np.diff(poses, axis=0)).max(axis=(1, 2)) > _GAP_MOTION)
    tree.set_track(parent, child, rows[:, 0], poses, gaps)


def name_frames(tree: FrameTree, sensor: str) -> tuple[str | None, str | None, str]:
    """The fixed, odometry and base frames above a sensor's, by the names of REP 105 where they are used."""
    above = tree.chain(sensor)
    odom = next((frame for frame in above if _last(frame).startswith("odom")), None)
    fixed = _named(above, "map", "world") or odom
    if fixed is None and _last(above[-1]) not in _BASES and any(map(tree.moves, above)):
        fixed = above[-1]
    carried = above[
        : min((above.index(frame) for frame in (odom, fixed) if frame), default=len(above))
    ]
    moving = [frame for frame in carried if tree.moves(frame)]
    base = _named(carried, *_BASES) or (moving or carried or above)[-1]
    if odom is None and fixed and not _named([fixed], "map", "world"):
        odom = fixed
    return fixed, odom, base


def is_world_frame(frame: str) -> bool:
    """Whether the name is that of a frame that stands still."""
    return _last(frame) in ("map", "world") or _last(frame).startswith("odom")


def _add_odometry(tree: FrameTree, bag: Bag, topic: str) -> None:
    first = bag.first(topic)
    parent, child = (
        frame_name(first.header.frame_id) or "odom",
        frame_name(first.child_frame_id) or "base_link",
    )
    top = tree.chain(child)[-1]
    if top == tree.chain(parent)[-1] or is_world_frame(top):
        return
    rows = []
    for _, recorded, message in bag.messages([topic]):
        row = _row(
            seconds(message.header, recorded),
            message.pose.pose.position,
            message.pose.pose.orientation,
        )
        if row and top == child:
            rows.append(row)
        elif (
            row and (T_child_top := tree.lookup(child, top, row[0])) is not None
        ):  # A frame has only one parent.
            T_parent_top = se3.from_quaternion(row[1:4], row[4:]) @ T_child_top
            rows.append((row[0], *T_parent_top[:3, 3], *se3.quaternion(T_parent_top)))
    if rows:
        add_track(tree, parent, top, np.array(rows))


def _row(stamp: float, position: Any, turn: Any) -> tuple[float, ...] | None:
    """None for what tf2 also ignores: a NaN, or a quaternion that is no rotation."""
    row = stamp, position.x, position.y, position.z, turn.x, turn.y, turn.z, turn.w
    return row if math.isfinite(sum(row)) and math.hypot(*row[4:]) > 0.5 else None


def _named(frames: list[str], *names: str) -> str | None:
    return next((frame for name in names for frame in frames if _last(frame) == name), None)


def _last(name: str) -> str:
    """Without a robot's prefix or namespace."""
    return name.rpartition("/")[2]
