"""What a simulated sensor's messages say about it. rclpy and rosbags name these fields alike."""

from typing import Any

import numpy as np

from steap_ros.robot.robot_file import Sensor
from steap_ros.simulation.sensors import beam_angles, intrinsics


def scan_fields(sensor: Sensor) -> dict[str, Any]:
    """Of a LaserScan."""
    angles = beam_angles(sensor).tolist()
    return {
        "angle_min": angles[0],
        "angle_max": angles[-1],
        "angle_increment": angles[1] - angles[0],
        "time_increment": 0.0,
        "scan_time": 1 / sensor.rate,
        "range_min": sensor.range[0],
        "range_max": sensor.range[1],
    }


def image_fields(sensor: Sensor) -> dict[str, Any]:
    """Of an Image, whose data is little-endian float32."""
    size = {"height": sensor.height, "width": sensor.width}
    return size | {"encoding": "32FC1", "is_bigendian": 0, "step": 4 * sensor.width}


def camera_fields(sensor: Sensor) -> dict[str, Any]:
    """Of a CameraInfo, whose five coefficients of distortion are zero."""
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
