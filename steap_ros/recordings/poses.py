"""Reads a recording's poses into a tree of frames, and finds the map, odometry and base frames.

A pose row is t, x, y, z, qx, qy, qz, qw, as in a TUM trajectory.
"""

import math
from array import array
from collections import defaultdict
from posixpath import commonpath
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import median_filter
from scipy.spatial.transform import Rotation

from steap_ros.arrays import BoolArray, FloatArray
from steap_ros.geometry import se3
from steap_ros.geometry.frame_tree import FrameTree
from steap_ros.recordings.storage import ODOMETRY, Bag
from steap_ros.recordings.tf_topics import choose_tf_topics, namespace_of, several_robots
from steap_ros.sensors.decoding import BASE_FRAMES, frame_name, unprefixed

_MAP_NAMES = ("map", "world")

# No pose is interpolated across a gap: a pause that exceeds all three of these.
_GAP_SECONDS = 0.5
_GAP_PERIODS = 10  # times the median interval between poses
_GAP_MOTION = 0.05  # in any entry of the (4, 4) pose: metres, or about as many radians

# A pose is out of reach of another if it is farther away than these allow.
_WILD_MOTION = 0.5  # metres or radians
_MAX_SPEED = 5.0  # m/s beyond the usual speed, or rad/s
_NEIGHBOURS = 4  # on each side


class FrameRoles(NamedTuple):
    """The frames above a sensor's that play the roles of REP 105."""

    fixed: str | None  # the best frame that stands still; None without poses
    odom: str | None  # None without odometry
    base: str


def header_stamp(header: Any, recorded_at: float) -> float:
    """A header's stamp in seconds, or the time of recording where a driver left it at zero."""
    return header.stamp.sec + header.stamp.nanosec * 1e-9 or recorded_at


def read_frames(bag: Bag, sensor_topics: list[str], notes: list[str]) -> FrameTree:
    """All transforms in a bag for the robot with these sensors, whenever they arrived.

    Odometry messages fill in what /tf and /tf_static do not connect.
    What is left out is added to the `notes`.
    """
    tree = FrameTree(math.inf)
    _add_transforms(tree, bag, choose_tf_topics(bag, sensor_topics, notes), notes)
    rankings = [_odometry_topics(bag, sensor_topic) for sensor_topic in sensor_topics]
    nearest = {topics[0] for topics in rankings if topics}
    children = {frame_name(bag.first(topic).child_frame_id) for topic in nearest}
    if len(children) < len(nearest) and not any(
        is_world_frame(root_frame(tree, child)) for child in children
    ):
        raise several_robots(bag, "one frame has odometry on", nearest)
    for topic in rankings[0]:
        _add_odometry(tree, bag, topic, notes)
    return tree


def _odometry_topics(bag: Bag, sensor_topic: str) -> list[str]:
    """The Odometry topics that can be read, with those in or near a sensor's namespace first."""

    def preference(topic: str) -> tuple[int, bool, int]:
        shared = commonpath([namespace_of(topic), namespace_of(sensor_topic)])
        return -len(shared), unprefixed(topic) != "odom", len(topic)

    readable = [topic for topic in bag.topics(ODOMETRY) if any(bag.messages([topic]))]
    return sorted(readable, key=preference)


def add_track(tree: FrameTree, parent: str, child: str, rows: FloatArray, notes: list[str]) -> None:
    """Add the motion of `child` in `parent`, from (N, 8) pose rows in any order.

    A wild pose is dropped, and that is added to the `notes`.
    """
    _, first_of_each = np.unique(rows[:, 0], return_index=True)
    rows = rows[first_of_each]
    if (is_wild := _wild_positions(rows) | _wild_rotations(rows)).any():
        notes.append(
            f"dropping {is_wild.sum()} of the poses of '{child}' in '{parent}' as far off "
            f"its path, the first at {rows[is_wild][0, 0]:.3f} s"
        )
        rows = rows[~is_wild]
    stamps = rows[:, 0]
    poses = se3.from_quaternion(rows[:, 1:4], rows[:, 4:])
    periods = np.diff(stamps)
    max_period = max(_GAP_SECONDS, _GAP_PERIODS * np.median(periods)) if len(periods) else 0
    motions = np.abs(np.diff(poses, axis=0)).max(axis=(1, 2))
    is_gap = (periods > max_period) & (motions > _GAP_MOTION)
    tree.set_history(parent, child, rows[:, 0], poses, is_gap)


def _wild_positions(rows: FloatArray) -> BoolArray:
    """(N,) whether each pose is out of reach of all but one of its neighbours in time."""
    if len(rows) <= 2 * _NEIGHBOURS:
        return np.zeros(len(rows), dtype=bool)
    stamps, positions = rows[:, 0], rows[:, 1:4]
    speeds = np.linalg.norm(np.diff(positions, axis=0), axis=1) / np.diff(stamps)
    usual_speeds = median_filter(speeds, 4 * _NEIGHBOURS + 1, mode="mirror")
    agreements = np.zeros(len(rows), dtype=int)
    for step in range(1, _NEIGHBOURS + 1):
        seconds = stamps[step:] - stamps[:-step]
        distances = np.linalg.norm(positions[step:] - positions[:-step], axis=1)
        reach = _WILD_MOTION + (_MAX_SPEED + usual_speeds[: len(seconds)]) * seconds
        agrees = distances < reach
        agreements[step:] += agrees
        agreements[:-step] += agrees
    # Two wild poses in a row agree with each other.
    return agreements <= 1


def _wild_rotations(rows: FloatArray) -> BoolArray:
    """(N,) whether each pose is turned out of reach of both its neighbours, which agree."""
    rotations = Rotation.from_quat(rows[:, 4:])

    def is_out_of_reach(step: int) -> BoolArray:
        angles = (rotations[:-step].inv() * rotations[step:]).magnitude()
        return angles > _WILD_MOTION + _MAX_SPEED * (rows[step:, 0] - rows[:-step, 0])

    is_wild = np.zeros(len(rows), dtype=bool)
    if len(rows) > 2:
        jumps = is_out_of_reach(1)
        is_wild[1:-1] = jumps[:-1] & jumps[1:] & ~is_out_of_reach(2)
    return is_wild


def identify_frames(tree: FrameTree, sensor_frame: str) -> FrameRoles:
    """The roles of the frames above a sensor's: by the names of REP 105, or else by what moves."""
    chain = tree.chain_to_root(sensor_frame)
    root = chain[-1]
    odom = next((frame for frame in chain if unprefixed(frame).startswith("odom")), None)
    fixed = _first_named(chain, _MAP_NAMES) or odom
    if fixed is None and unprefixed(root) not in BASE_FRAMES and any(map(tree.is_dynamic, chain)):
        fixed = root

    first_world = min((chain.index(frame) for frame in (odom, fixed) if frame), default=len(chain))
    on_robot = chain[:first_world]
    moving = [frame for frame in on_robot if tree.is_dynamic(frame)]
    base = _first_named(on_robot, BASE_FRAMES) or (moving or on_robot or chain)[-1]

    if odom is None and fixed and unprefixed(fixed) not in _MAP_NAMES:
        odom = fixed
    return FrameRoles(fixed, odom, base)


def root_frame(tree: FrameTree, frame: str) -> str:
    """The topmost frame above `frame`. Two frames are connected if they have the same root."""
    return tree.chain_to_root(frame)[-1]


def is_world_frame(frame: str) -> bool:
    """Whether the name is that of a frame that stands still."""
    name = unprefixed(frame)
    return name in _MAP_NAMES or name.startswith("odom")


def _add_transforms(tree: FrameTree, bag: Bag, topics: list[str], notes: list[str]) -> None:
    tracks: dict[tuple[str, str], array[float]] = defaultdict(lambda: array("d"))  # flat pose rows
    for topic, recorded_at, message in bag.messages(topics):
        for stamped in message.transforms:
            parent = frame_name(stamped.header.frame_id)
            child = frame_name(stamped.child_frame_id)
            stamp = header_stamp(stamped.header, recorded_at)
            row = _pose_row(stamp, stamped.transform.translation, stamped.transform.rotation)
            if row is None:
                continue
            if topic.endswith("_static"):
                tree.add(parent, child, _row_to_matrix(row), None)  # The last one holds.
            else:
                tracks[parent, child].extend(row)

    # Of two parents that claim one frame, the one with more messages is added last, and stays.
    for parent, child in sorted(tracks, key=lambda link: len(tracks[link])):
        rows = np.reshape(tracks[parent, child], (-1, 8))
        is_constant = (rows[:, 1:] == rows[0, 1:]).all()
        if is_constant and unprefixed(child) not in BASE_FRAMES:
            # ROS 1 repeats static transforms on /tf.
            tree.add(parent, child, _row_to_matrix(rows[0]), None)
        else:
            add_track(tree, parent, child, rows, notes)


def _add_odometry(tree: FrameTree, bag: Bag, topic: str, notes: list[str]) -> None:
    """Connect the frames of an Odometry topic, unless the robot has poses already."""
    first = bag.first(topic)
    parent = frame_name(first.header.frame_id) or "odom"
    child = frame_name(first.child_frame_id) or "base_link"
    root = root_frame(tree, child)
    if root == root_frame(tree, parent) or is_world_frame(root):
        return
    rows = []
    for _, recorded_at, message in bag.messages([topic]):
        stamp = header_stamp(message.header, recorded_at)
        row = _pose_row(stamp, message.pose.pose.position, message.pose.pose.orientation)
        if row is None:
            continue
        if root == child:
            rows.append(row)
        elif (T_child_root := tree.lookup(child, root, stamp)) is not None:
            # A frame has only one parent, so the odometry has to move the child's root.
            T_parent_root = _row_to_matrix(row) @ T_child_root
            rows.append((stamp, *T_parent_root[:3, 3], *se3.quaternion(T_parent_root)))
    if rows:
        add_track(tree, parent, root, np.array(rows), notes)


def _pose_row(stamp: float, position: Any, rotation: Any) -> tuple[float, ...] | None:
    """A pose row, or None for what tf2 also ignores: a NaN, or a quaternion that is no rotation."""
    quaternion = (rotation.x, rotation.y, rotation.z, rotation.w)
    row = (stamp, position.x, position.y, position.z, *quaternion)
    is_rotation = 0.5 < math.hypot(*quaternion) < 1e3
    return row if is_rotation and math.isfinite(sum(row)) else None


def _row_to_matrix(row: tuple[float, ...] | FloatArray) -> FloatArray:
    return se3.from_quaternion(row[1:4], row[4:])


def _first_named(frames: list[str], names: tuple[str, ...]) -> str | None:
    """The frame that has the earliest of the `names`, under any prefix."""
    return next((frame for name in names for frame in frames if unprefixed(frame) == name), None)
