"""Conversions between arrays and ROS messages, for stamps, poses, maps and trajectories.

A function that reads an invalid message raises `InputError`.
"""

import array
import math

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Point, Pose, PoseStamped, Quaternion, Transform, Vector3
from nav_msgs.msg import OccupancyGrid, Path
from numpy.typing import ArrayLike
from std_msgs.msg import Header
from steap_msgs.msg import Trajectory as TrajectoryMessage

from steap_ros.arrays import FloatArray
from steap_ros.errors import InputError
from steap_ros.geometry import se2, se3
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.mapping.grid import Grid
from steap_ros.trajectory.trajectory import Trajectory

# The cell values of a nav_msgs/OccupancyGrid.
OCCUPIED_CELL = 100
_FREE_CELL = 0
_UNKNOWN_CELL = -1

_PLANAR_BLOCK = np.ix_([0, 1, 5], [0, 1, 5])  # x, y and yaw in a (6, 6) covariance
_MIN_VARIANCE = 1e-12  # for each eigenvalue of a covariance
_MIN_QUATERNION_NORM = 1e-6
_MAX_QUATERNION_NORM = 1e6


def to_seconds(stamp: Time) -> float:
    """A message's stamp in seconds."""
    return stamp.sec + 1e-9 * stamp.nanosec


def write_header(seconds: float, frame: str) -> Header:
    """A message header with this stamp and frame."""
    sec = math.floor(seconds)
    nanosec = min(round(1e9 * (seconds - sec)), 999_999_999)
    return Header(stamp=Time(sec=sec, nanosec=nanosec), frame_id=frame)


def to_ros_array(typecode: str, values: ArrayLike) -> array.array:
    """Flatten values into an `array.array`, which rclpy accepts without checking each element."""
    result = array.array(typecode)
    result.frombytes(np.ascontiguousarray(values, dtype=typecode).ravel().view(np.uint8).data)
    return result


def read_pose(pose: Pose) -> FloatArray:
    """The planar part (x, y, yaw) of a pose."""
    p, q = pose.position, pose.orientation
    if not all(map(math.isfinite, (p.x, p.y, q.x, q.y, q.z, q.w))):
        raise InputError("the pose holds a NaN or an infinity")
    if not _can_normalize(q):
        raise InputError("the pose's quaternion is zero or far from unit length")
    yaw = math.atan2(2 * (q.w * q.z + q.x * q.y), q.w**2 + q.x**2 - q.y**2 - q.z**2)
    return np.array([p.x, p.y, yaw])


def write_pose(planar: FloatArray) -> Pose:
    """The pose (x, y, yaw), at z = 0."""
    pose = Pose()
    pose.position.x, pose.position.y = float(planar[0]), float(planar[1])
    half_yaw = float(se2.wrap(planar[2])) / 2
    pose.orientation.z, pose.orientation.w = math.sin(half_yaw), math.cos(half_yaw)
    return pose


def write_grid_origin(grid: Grid) -> Pose:
    """The pose of a grid's corner, at z = 0."""
    return write_pose(np.array([*grid.origin[:2], grid.yaw]))


def read_transform(transform: Transform) -> FloatArray:
    """A transform as a (4, 4) matrix."""
    t, q = transform.translation, transform.rotation
    if not (all(map(math.isfinite, (t.x, t.y, t.z))) and _can_normalize(q)):
        raise InputError("a transform holds a NaN, an infinity or a zero quaternion")
    return se3.from_quaternion([t.x, t.y, t.z], [q.x, q.y, q.z, q.w])


def write_transform(T: FloatArray) -> Transform:
    """A (4, 4) matrix as a transform."""
    transform = Transform()
    t, q = transform.translation, transform.rotation
    t.x, t.y, t.z = T[:3, 3].tolist()
    q.x, q.y, q.z, q.w = se3.quaternion(T).tolist()
    return transform


def read_pose_3d(pose: Pose) -> FloatArray:
    """A pose as a (4, 4) matrix. Raises `InputError` if it is not finite, or has no rotation."""
    position = pose.position
    translation = Vector3(x=position.x, y=position.y, z=position.z)
    return read_transform(Transform(translation=translation, rotation=pose.orientation))


def write_pose_3d(T: FloatArray) -> Pose:
    """A (4, 4) matrix as a pose."""
    x, y, z = T[:3, 3].tolist()
    return Pose(position=Point(x=x, y=y, z=z), orientation=write_transform(T).rotation)


def read_covariance(values: FloatArray) -> FloatArray:
    """The (3, 3) covariance of x, y and yaw from ROS's 36 values. It must be positive definite."""
    covariance = np.reshape(values, (6, 6))[_PLANAR_BLOCK]
    if not (np.isfinite(covariance).all() and np.linalg.eigvalsh(covariance)[0] > _MIN_VARIANCE):
        raise InputError("the covariance of x, y and yaw is not positive definite")
    return covariance


def write_covariance(covariance: FloatArray) -> FloatArray:
    """ROS's 36 values for a (3, 3) covariance of x, y and yaw."""
    values = np.zeros((6, 6))
    values[_PLANAR_BLOCK] = covariance
    return values.ravel()


def write_path(path_header: Header, poses: FloatArray) -> Path:
    """A path through (N, 3) planar poses."""
    stamped = [PoseStamped(header=path_header, pose=write_pose(pose)) for pose in poses]
    return Path(header=path_header, poses=stamped)


def write_occupancy(grid_header: Header, world: Map, points_map: FloatArray) -> OccupancyGrid:
    """The map as seen from above, with the (N, 2) `points_map` marked as occupied too.

    A column is occupied if any of its cells is, and unknown if all of its cells are.
    """
    grid = world.grid
    occupied = world.surface_values.min(axis=2) < 0
    unknown = world.obstacle_values.max(axis=2) < 0
    points_on_floor = np.pad(points_map, ((0, 0), (0, 1)))
    cells = np.floor(grid.to_grid_coordinates(points_on_floor)[:, :2]).astype(int)
    is_inside = ((cells >= 0) & (cells < occupied.shape)).all(axis=1)
    occupied[tuple(cells[is_inside].T)] = True
    values = np.where(occupied, OCCUPIED_CELL, np.where(unknown, _UNKNOWN_CELL, _FREE_CELL))

    message = OccupancyGrid(header=grid_header)
    message.info.resolution = float(grid.resolution)
    message.info.width, message.info.height = grid.shape[:2]
    message.info.origin = write_grid_origin(grid)
    message.data = to_ros_array("b", values.T)
    return message


def write_trajectory(
    now: float, frame: str, joint_names: list[str], trajectory: Trajectory | None
) -> TrajectoryMessage:
    """A trajectory, stamped at its start. None, for a stop, is an empty one stamped `now`."""
    if trajectory is None:
        return TrajectoryMessage(header=write_header(now, frame), joint_names=joint_names)
    return TrajectoryMessage(
        header=write_header(trajectory.times[0], frame),
        joint_names=joint_names,
        times=to_ros_array("d", trajectory.times - trajectory.times[0]),
        positions=to_ros_array("d", trajectory.configurations),
        velocities=to_ros_array("d", trajectory.velocities),
    )


def read_trajectory(
    message: TrajectoryMessage, frame: str, joint_names: list[str]
) -> Trajectory | None:
    """A trajectory, which must be for this frame and these joints, or None for a stop."""
    times = np.array(message.times)
    dof = 3 + len(joint_names)
    if not len(times):
        return None
    if message.header.frame_id != frame or list(message.joint_names) != joint_names:
        raise InputError(
            f"the trajectory should be in the frame '{frame}', for the joints {joint_names}"
        )
    if len(times) < 2 or not len(message.positions) == len(message.velocities) == dof * len(times):
        raise InputError("the trajectory's arrays do not match")
    positions = np.reshape(message.positions, (-1, dof))
    velocities = np.reshape(message.velocities, (-1, dof))
    states = np.hstack([positions, velocities])
    if not (np.isfinite(states).all() and np.isfinite(times).all() and np.diff(times).min() > 0):
        raise InputError("the trajectory holds a NaN or an infinity, or its times do not increase")
    return Trajectory(to_seconds(message.header.stamp) + times, states)


def _can_normalize(q: Quaternion) -> bool:
    return _MIN_QUATERNION_NORM < math.hypot(q.x, q.y, q.z, q.w) < _MAX_QUATERNION_NORM
