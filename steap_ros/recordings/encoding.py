"""Poses and simulated readings as the standard ROS 2 messages, in the classes of `rosbags`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.geometry import se2, se3
from steap_ros.messages.readings import RangeReading
from steap_ros.recordings.message_fields import camera_fields, image_fields, scan_fields
from steap_ros.recordings.storage import message_types
from steap_ros.robot.robot_file import Sensor
from steap_ros.simulation.sensors import WheelOdometry


def transforms(stamp: float, links: Mapping[tuple[str, str], FloatArray]) -> Any:
    """A TFMessage, from the (4, 4) T_parent_child of each (parent, child)."""
    stamped = []
    for (parent, child), T_parent_child in links.items():
        header = _header(stamp, parent)
        transform = _pose("geometry_msgs/Transform", "geometry_msgs/Vector3", T_parent_child)
        stamped.append(_message("geometry_msgs/TransformStamped", header, child, transform))
    return _message("tf2_msgs/TFMessage", stamped)


def odometry(stamp: float, odom_frame: str, base_frame: str, wheels: WheelOdometry) -> Any:
    """An Odometry message. Its covariances are zero, which says that they are not known."""
    vx, vy, yaw_rate = wheels.twist
    linear = _message("geometry_msgs/Vector3", vx, vy, 0)
    angular = _message("geometry_msgs/Vector3", 0, 0, yaw_rate)
    twist = _message("geometry_msgs/Twist", linear, angular)
    pose = _pose("geometry_msgs/Pose", "geometry_msgs/Point", se2.to_matrix(wheels.T_odom_base))
    covariance = np.zeros(36)
    return _message(
        "nav_msgs/Odometry",
        header=_header(stamp, odom_frame),
        child_frame_id=base_frame,
        pose=_message("geometry_msgs/PoseWithCovariance", pose, covariance),
        twist=_message("geometry_msgs/TwistWithCovariance", twist, covariance),
    )


def joint_state(stamp: float, positions: Mapping[str, float]) -> Any:
    """A JointState with positions alone."""
    return _message(
        "sensor_msgs/JointState",
        header=_header(stamp, ""),
        name=list(positions),
        position=np.array([*positions.values()], dtype=float),
        velocity=np.empty(0),
        effort=np.empty(0),
    )


def scan(sensor: Sensor, reading: RangeReading) -> Any:
    """The LaserScan of a simulated laser's reading."""
    return _message(
        "sensor_msgs/LaserScan",
        header=_header(reading.stamp, reading.frame),
        ranges=reading.values,
        intensities=np.empty(0, np.float32),
        **scan_fields(sensor, reading),
    )


def depth_image(sensor: Sensor, reading: RangeReading) -> Any:
    """The Image of a simulated camera's reading."""
    return _message(
        "sensor_msgs/Image",
        header=_header(reading.stamp, reading.frame),
        data=reading.values.astype("<f4").view(np.uint8).ravel(),
        **image_fields(sensor),
    )


def camera_info(sensor: Sensor, reading: RangeReading) -> Any:
    """The CameraInfo that goes with a simulated camera's reading."""
    whole_image = _message("sensor_msgs/RegionOfInterest", 0, 0, 0, 0, False)
    return _message(
        "sensor_msgs/CameraInfo",
        header=_header(reading.stamp, reading.frame),
        d=np.zeros(5),
        roi=whole_image,
        **camera_fields(sensor),
    )


def _message(type_name: str, *fields: Any, **named_fields: Any) -> Any:
    message_class = message_types(ros1=False).types[type_name.replace("/", "/msg/")]
    return message_class(*fields, **named_fields)


def _header(stamp: float, frame: str) -> Any:
    seconds, nanoseconds = divmod(round(stamp * 1e9), 10**9)
    time = _message("builtin_interfaces/Time", seconds, nanoseconds)
    return _message("std_msgs/Header", time, frame)


def _pose(type_name: str, position_type_name: str, T: FloatArray) -> Any:
    """A Pose or a Transform, which differ only in the type of their position."""
    position = _message(position_type_name, *T[:3, 3])
    orientation = _message("geometry_msgs/Quaternion", *se3.quaternion(T))
    return _message(type_name, position, orientation)
