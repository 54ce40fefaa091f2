"""The message fields that describe a simulated sensor. rclpy and rosbags name them alike."""

from typing import Any

import numpy as np

from steap_ros.messages.readings import RangeReading, Scan
from steap_ros.robot.robot_file import Sensor
from steap_ros.simulation.sensors import beam_angles, intrinsics


def scan_fields(sensor: Sensor, reading: RangeReading) -> dict[str, Any]:
    """The fields of a reading's LaserScan, but for its header and its arrays."""
    scan = reading.decode()
    angles = beam_angles(sensor).tolist()
    range_min, range_max = sensor.range
    return {
        "angle_min": angles[0],
        "angle_max": angles[-1],
        "angle_increment": angles[1] - angles[0],
        "time_increment": scan.time_increment if isinstance(scan, Scan) else 0.0,
        "scan_time": 1 / sensor.rate,
        "range_min": range_min,
        "range_max": range_max,
    }


def image_fields(sensor: Sensor) -> dict[str, Any]:
    """The fields that give the layout of an Image of little-endian float32 metres."""
    return {
        "height": sensor.height,
        "width": sensor.width,
        "encoding": "32FC1",
        "is_bigendian": 0,
        "step": 4 * sensor.width,
    }


def camera_fields(sensor: Sensor) -> dict[str, Any]:
    """The fields of an ideal pinhole's CameraInfo. The caller adds `d`, which is five zeros."""
    fx, fy, cx, cy = intrinsics(sensor)
    return {
        "height": sensor.height,
        "width": sensor.width,
        "distortion_model": "plumb_bob",
        "k": np.array([fx, 0, cx, 0, fy, cy, 0, 0, 1]),
        "r": np.eye(3).ravel(),
        "p": np.array([fx, 0, cx, 0, 0, fy, cy, 0, 0, 0, 1, 0]),
        "binning_x": 0,
        "binning_y": 0,
    }
