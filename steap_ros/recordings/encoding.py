"""Poses and simulated readings as the standard messages of `rosbags`."""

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


def _make(kind: str, *fields: Any, **named: Any) -> Any:
    return message_types(ros1=False).types[kind.replace("/", "/msg/")](*fields, **named)


def _header(seconds: float, frame: str) -> Any:
    return _make(
        "std_msgs/Header",
        _make("builtin_interfaces/Time", *divmod(round(seconds * 1e9), 10**9)),
        frame,
    )


def _pose(kind: str, position_kind: str, T: FloatArray) -> Any:
    return _make(
        kind, _make(position_kind, *T[:3, 3]), _make("geometry_msgs/Quaternion", *se3.quaternion(T))
    )


def transforms(seconds: float, links: Mapping[tuple[str, str], FloatArray]) -> Any:
    """A TFMessage, from the (4, 4) T_parent_child of each (parent, child)."""
    stamped = []
    for (parent, child), T in links.items():
        transform = _pose("geometry_msgs/Transform", "geometry_msgs/Vector3", T)
        stamped.append(
            _make("geometry_msgs/TransformStamped", _header(seconds, parent), child, transform)
        )
    return _make("tf2_msgs/TFMessage", stamped)


def odometry(seconds: float, frame: str, base: str, wheels: WheelOdometry) -> Any:
    """With covariances of zero, which says that they are not known."""
    (forward, sideways, turn), unknown = wheels.twist, np.zeros(36)
    linear, angular = (
        _make("geometry_msgs/Vector3", *xyz) for xyz in ((forward, sideways, 0), (0, 0, turn))
    )
    pose = _pose("geometry_msgs/Pose", "geometry_msgs/Point", se2.to_matrix(wheels.T_odom_base))
    return _make(
        "nav_msgs/Odometry",
        header=_header(seconds, frame),
        child_frame_id=base,
        pose=_make("geometry_msgs/PoseWithCovariance", pose, unknown),
        twist=_make(
            "geometry_msgs/TwistWithCovariance",
            _make("geometry_msgs/Twist", linear, angular),
            unknown,
        ),
    )


def joint_state(seconds: float, joints: Mapping[str, float]) -> Any:
    positions, none = np.array([*joints.values()], dtype=float), np.empty(0)
    return _make(
        "sensor_msgs/JointState",
        _header(seconds, ""),
        list(joints),
        positions,
        velocity=none,
        effort=none,
    )


def scan(sensor: Sensor, reading: RangeReading) -> Any:
    head, fields = _header(reading.stamp, reading.frame), scan_fields(sensor)
    return _make(
        "sensor_msgs/LaserScan",
        head,
        ranges=reading.values,
        intensities=np.empty(0, np.float32),
        **fields,
    )


def depth_image(sensor: Sensor, reading: RangeReading) -> Any:
    head, data = (
        _header(reading.stamp, reading.frame),
        reading.values.astype("<f4").view(np.uint8).ravel(),
    )
    return _make("sensor_msgs/Image", head, data=data, **image_fields(sensor))


def camera_info(sensor: Sensor, reading: RangeReading) -> Any:
    head, whole = (
        _header(reading.stamp, reading.frame),
        _make("sensor_msgs/RegionOfInterest", 0, 0, 0, 0, False),
    )
    return _make("sensor_msgs/CameraInfo", head, d=np.zeros(5), roi=whole, **camera_fields(sensor))
