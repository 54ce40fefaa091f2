"""A reading that repeats itself is stuck, unless it shows nothing that could change."""

import numpy as np
import pytest

from helpers.support import robot
from steap_ros.geometry import se3
from steap_ros.messages.readings import Cloud, RangeReading, Scan
from steap_ros.sensors.repeat_detector import RepeatDetector

VECTOR = robot("vector")
CAMERA, LASER = (sensor.frame for sensor in VECTOR.description.sensors)


def is_stuck_after(metres, frame, data):
    detector = RepeatDetector()
    reading = RangeReading.of(0.0, frame, data)
    moved = VECTOR.home + metres * np.eye(VECTOR.dof)[0]
    assert not detector.is_stuck(reading, reading.rays(), VECTOR, VECTOR.home)
    return detector.is_stuck(reading, reading.rays(), VECTOR, moved)


@pytest.mark.parametrize(
    ("distance", "metres", "is_stuck"),
    [(3.0, 0.03, True), (3.0, 0.01, False), (10.0, 1.0, False), (np.inf, 1.0, False)],
)
def test_a_scan(distance, metres, is_stuck):
    scan = Scan(np.full(90, distance), np.linspace(-1, 1, 90), 0.05, 10.0)
    assert is_stuck_after(metres, LASER, scan) == is_stuck


@pytest.mark.parametrize(("height", "is_stuck"), [(0.0, False), (0.5, True)])
def test_a_camera_that_sees_only_the_floor_is_not_stuck(rng, height, is_stuck):
    points_base = rng.uniform([2, -1, height], [4, 1, height], (100, 3))
    T_camera_base = np.linalg.inv(VECTOR.T_map_link(CAMERA, VECTOR.home))
    assert is_stuck_after(1.0, CAMERA, Cloud(se3.apply(T_camera_base, points_base))) == is_stuck
