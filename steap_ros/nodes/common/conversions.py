"""Between the core's types and ROS messages. A message that cannot be used raises `InputError`."""

import array
import math

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Pose, PoseStamped, Transform
from nav_msgs.msg import OccupancyGrid, Path
from std_msgs.msg import Header
from steap_msgs.msg import Trajectory as TrajectoryMessage

from steap_ros.arrays import FloatArray
from steap_ros.errors import InputError
from steap_ros.geometry import se2, se3
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.trajectory.trajectory import Trajectory

_PLANAR = np.ix_([0, 1, 5], [0, 1, 5])  # x, y and yaw in a 6 x 6 covariance


def to_seconds(stamp: Time) -> float:
    return stamp.sec + 1e-9 * stamp.nanosec


def header(seconds: float, frame: str) -> Header:
    sec = math.floor(seconds)
    return Header(
        stamp=Time(sec=sec, nanosec=min(round(1e9 * (seconds - sec)), 999_999_999)), frame_id=frame
    )


def packed(code: str, values: FloatArray) -> array.array:
    """The one form in which rclpy takes a large array without looking at each element."""
    result = array.array(code)
    result.frombytes(np.ascontiguousarray(values, dtype=code).ravel().view(np.uint8).data)
    return result


def read_pose(pose: Pose) -> FloatArray:
    """(x, y, yaw)."""
    p, q = pose.position, pose.orientation
    if not all(map(math.isfinite, (p.x, p.y, q.x, q.y, q.z, q.w))):
        raise InputError("the pose holds a NaN or an infinity")
    if not 1e-6 < math.hypot(q.x, q.y, q.z, q.w) < 1e6:
        raise InputError("the pose's quaternion is zero or far from unit length")
    return np.array(
        [p.x, p.y, math.atan2(2 * (q.w * q.z + q.x * q.y), q.w**2 + q.x**2 - q.y**2 - q.z**2)]
    )


def write_pose(planar: FloatArray) -> Pose:
    pose = Pose()
    pose.position.x, pose.position.y = float(planar[0]), float(planar[1])
    half = float(se2.wrap(planar[2])) / 2
    pose.orientation.z, pose.orientation.w = math.sin(half), math.cos(half)
    return pose


def read_transform(transform: Transform) -> FloatArray:
    """(4, 4)."""
    t, q = transform.translation, transform.rotation
    if not (
        all(map(math.isfinite, (t.x, t.y, t.z))) and 1e-6 < math.hypot(q.x, q.y, q.z, q.w) < 1e6
    ):
        raise InputError("a transform holds a NaN, an infinity or a zero quaternion")
    return se3.from_quaternion([t.x, t.y, t.z], [q.x, q.y, q.z, q.w])


def write_transform(T: FloatArray) -> Transform:
    transform = Transform()
    t, q = transform.translation, transform.rotation
    t.x, t.y, t.z = T[:3, 3].tolist()
    q.x, q.y, q.z, q.w = se3.quaternion(T).tolist()
    return transform


def read_covariance(values: FloatArray) -> FloatArray:
    """(3, 3) for x, y and yaw. It must be positive definite."""
    covariance = np.reshape(values, (6, 6))[_PLANAR]
    if not (np.isfinite(covariance).all() and np.linalg.eigvalsh(covariance)[0] > 1e-12):
        raise InputError("the covariance of x, y and yaw is not positive definite")
    return covariance


def write_covariance(covariance: FloatArray) -> FloatArray:
    values = np.zeros((6, 6))
    values[_PLANAR] = covariance
    return values.ravel()


def write_path(head: Header, poses: FloatArray) -> Path:
    """From (N, 3) poses."""
    return Path(
        header=head, poses=[PoseStamped(header=head, pose=write_pose(pose)) for pose in poses]
    )


def write_occupancy(head: Header, world: Map, standing: FloatArray) -> OccupancyGrid:
    """Seen from above: occupied if any cell of the column is, or at (N, 2) points; unknown if all cells are."""
    occupied, unknown = world.surface_values.min(axis=2) < 0, world.obstacle_values.max(axis=2) < 0
    message, grid = OccupancyGrid(header=head), world.grid
    cells = np.floor(grid.to_cells(np.pad(standing, ((0, 0), (0, 1))))[:, :2]).astype(int)
    occupied[tuple(cells[((cells >= 0) & (cells < occupied.shape)).all(axis=1)].T)] = True
    message.info.resolution = float(grid.resolution)
    message.info.width, message.info.height = grid.shape[:2]
    message.info.origin = write_pose(np.array([*grid.origin[:2], grid.yaw]))
    message.data = packed("b", np.where(occupied, 100, np.where(unknown, -1, 0)).T)
    return message


def write_trajectory(
    now: float, frame: str, joint_names: list[str], trajectory: Trajectory | None
) -> TrajectoryMessage:
    if trajectory is None:
        return TrajectoryMessage(header=header(now, frame), joint_names=joint_names)
    return TrajectoryMessage(
        header=header(trajectory.times[0], frame),
        joint_names=joint_names,
        times=packed("d", trajectory.times - trajectory.times[0]),
        positions=packed("d", trajectory.configurations),
        velocities=packed("d", trajectory.velocities),
    )


def read_trajectory(
    message: TrajectoryMessage, frame: str, joint_names: list[str]
) -> Trajectory | None:
    """None means stop."""
    times, d = np.array(message.times), 3 + len(joint_names)
    if not len(times):
        return None
    if message.header.frame_id != frame or list(message.joint_names) != joint_names:
        raise InputError(
            f"the trajectory should be in the frame '{frame}', for the joints {joint_names}"
        )
    if len(times) < 2 or not len(message.positions) == len(message.velocities) == d * len(times):
        raise InputError("the trajectory's arrays do not match")
    states = np.hstack(
        [np.reshape(message.positions, (-1, d)), np.reshape(message.velocities, (-1, d))]
    )
    if not (np.isfinite(states).all() and np.isfinite(times).all() and np.diff(times).min() > 0):
        raise InputError("the trajectory holds a NaN or an infinity, or its times do not increase")
    return Trajectory(to_seconds(message.header.stamp) + times, states)
