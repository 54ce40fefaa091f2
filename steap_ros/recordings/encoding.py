"""Poses and simulated readings as the standard messages of `rosbags`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from steap_ros.compiled import Array
from steap_ros.geometry import se2, se3
from steap_ros.recordings.storage import message_types
from steap_ros.simulation.sensors import Reading, WheelOdometry, beam_angles, intrinsics


def _make(kind: str, *fields: Any, **named: Any) -> Any:
    return message_types(ros1=False).types[kind.replace("/", "/msg/")](*fields, **named)


def _header(seconds: float, frame: str) -> Any:
    return _make("std_msgs/Header", _make("builtin_interfaces/Time", *divmod(round(seconds * 1e9), 10**9)), frame)


def _pose(kind: str, position_kind: str, T: Array) -> Any:
    return _make(kind, _make(position_kind, *T[:3, 3]), _make("geometry_msgs/Quaternion", *se3.quaternion(T)))


def transforms(seconds: float, links: Mapping[tuple[str, str], Array]) -> Any:
    """A TFMessage, from the (4, 4) T_parent_child of each (parent, child)."""
    stamped = []
    for (parent, child), T in links.items():
        transform = _pose("geometry_msgs/Transform", "geometry_msgs/Vector3", T)
        stamped.append(_make("geometry_msgs/TransformStamped", _header(seconds, parent), child, transform))
    return _make("tf2_msgs/TFMessage", stamped)


def odometry(seconds: float, frame: str, base: str, wheels: WheelOdometry) -> Any:
    """With covariances of zero, which says that they are not known."""
    (forward, sideways, turn), unknown = wheels.twist, np.zeros(36)
    linear, angular = (_make("geometry_msgs/Vector3", *xyz) for xyz in ((forward, sideways, 0), (0, 0, turn)))
    pose = _pose("geometry_msgs/Pose", "geometry_msgs/Point", se2.to_matrix(wheels.T_odom_base))
    return _make(
        "nav_msgs/Odometry",
        header=_header(seconds, frame),
        child_frame_id=base,
        pose=_make("geometry_msgs/PoseWithCovariance", pose, unknown),
        twist=_make("geometry_msgs/TwistWithCovariance", _make("geometry_msgs/Twist", linear, angular), unknown),
    )


def joint_state(seconds: float, joints: Mapping[str, float]) -> Any:
    positions, none = np.array([*joints.values()], dtype=float), np.empty(0)
    return _make("sensor_msgs/JointState", _header(seconds, ""), list(joints), positions, velocity=none, effort=none)


def scan(seconds: float, reading: Reading) -> Any:
    sensor, angles = reading.sensor, beam_angles(reading.sensor)
    return _make(
        "sensor_msgs/LaserScan",
        header=_header(seconds, sensor.frame),
        angle_min=angles[0],
        angle_max=angles[-1],
        angle_increment=angles[1] - angles[0],
        time_increment=0.0,
        scan_time=1 / sensor.rate,
        range_min=sensor.range[0],
        range_max=sensor.range[1],
        ranges=reading.values,
        intensities=np.empty(0, np.float32),
    )


def depth_image(seconds: float, reading: Reading) -> Any:
    sensor = reading.sensor
    return _make(
        "sensor_msgs/Image",
        header=_header(seconds, sensor.frame),
        height=sensor.height,
        width=sensor.width,
        encoding="32FC1",
        is_bigendian=0,
        step=4 * sensor.width,
        data=reading.values.astype("<f4").view(np.uint8).ravel(),
    )


def camera_info(seconds: float, reading: Reading) -> Any:
    sensor, (fx, fy, cx, cy) = reading.sensor, intrinsics(reading.sensor)
    return _make(
        "sensor_msgs/CameraInfo",
        header=_header(seconds, sensor.frame),
        height=sensor.height,
        width=sensor.width,
        distortion_model="plumb_bob",
        d=np.zeros(5),
        k=np.array([fx, 0, cx, 0, fy, cy, 0, 0, 1]),
        r=np.eye(3).ravel(),
        p=np.array([fx, 0, cx, 0, 0, fy, cy, 0, 0, 0, 1, 0]),
        binning_x=0,
        binning_y=0,
        roi=_make("sensor_msgs/RegionOfInterest", 0, 0, 0, 0, False),
    )
