"""De-skewing, against beams that are cast one by one from a moving laser."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from helpers.bags import cast
from steap_ros.geometry import se2, se3
from steap_ros.geometry.history import History
from steap_ros.messages.rays import beam_directions
from steap_ros.messages.readings import Cloud, RangeReading, Scan
from steap_ros.sensors.decoding import read_scan
from steap_ros.sensors.deskew import deskewed, deskewed_along
from steap_ros.sensors.sweep_stamps import SweepStamps

ANGLES = np.linspace(-3, 3, 101)
UPRIGHT = se3.from_rpy([0.3, 0.1, 0.2], [0, 0, 0.7])
UPSIDE_DOWN = se3.from_rpy([0.3, 0.1, 0.2], [np.pi, 0, 0.7])


def base_pose(t):
    return np.array([0.8 * t - 0.8, 0.3 * t, 2.0 + 1.1 * t])  # Its yaw passes pi in the sweep.


def odometry_until(end):
    odometry = History(np.array([False, False, True]))
    for t in np.arange(0.5, end + 1e-6, 0.02):
        odometry.add(t, np.append(base_pose(t)[:2], se2.wrap(base_pose(t)[2])))
    return odometry


def swept(T_base_sensor, time_increment):
    """A reading of the room that is stamped at 1 s."""
    ranges = [
        cast(se2.to_matrix(base_pose(1 + i * time_increment)) @ T_base_sensor, direction[None])[0]
        for i, direction in enumerate(beam_directions(ANGLES))
    ]
    return RangeReading.of(1.0, "laser", Scan(np.array(ranges), ANGLES, 0.1, 20, time_increment))


def worst_error(reading, T_base_sensor):
    rays = reading.rays()
    T_room_sensor = se2.to_matrix(base_pose(reading.stamp)) @ T_base_sensor
    return np.abs(rays.ranges - cast(T_room_sensor, rays.directions)).max()


@pytest.mark.parametrize("mount", [UPRIGHT, UPSIDE_DOWN])
@pytest.mark.parametrize(("time_increment", "last_beam"), [(0.001, 1.1), (-0.001, 1.0)])
def test_a_sweep_becomes_a_scan_at_its_last_beam(mount, time_increment, last_beam):
    reading = swept(mount, time_increment)
    assert worst_error(reading, mount) > 0.1
    by_odometry = deskewed(reading, odometry_until(2), mount)
    by_path = deskewed_along(reading, lambda t: se2.to_matrix(base_pose(t)) @ mount)
    for result in (by_odometry, by_path):
        assert result.stamp == pytest.approx(last_beam)
        assert worst_error(result, mount) < 1e-3
        assert deskewed(result, odometry_until(2), mount) is result


def test_odometry_that_ends_within_the_sweep_gives_the_stamp():
    result = deskewed(swept(UPRIGHT, 0.001), odometry_until(1.04), UPRIGHT)
    assert result.stamp == pytest.approx(1.04)
    assert worst_error(result, UPRIGHT) < 0.01


def test_what_has_no_sweep_or_no_poses_is_left_alone():
    cloud = RangeReading.of(1.0, "laser", Cloud(np.ones((5, 3))))
    for reading in (cloud, swept(UPRIGHT, 0.0)):
        assert deskewed(reading, odometry_until(2), UPRIGHT) is reading
    reading = swept(UPRIGHT, 0.001)
    assert deskewed(reading, odometry_until(0.9), UPRIGHT) is reading
    assert deskewed_along(reading, lambda t: np.eye(4) if t < 1.05 else None) is reading


def test_each_beam_keeps_its_meaning():
    """The first return is at the least range, and the base drives towards it."""
    ranges = np.array([0.2, 0.19, 0.0, np.nan, -np.inf, np.inf, 6.0])
    reading = RangeReading.of(1.0, "laser", Scan(ranges, np.zeros(7), 0.2, 5.0, 0.01))
    result = deskewed_along(reading, lambda t: se2.to_matrix(np.array([t, 0, 0])))
    assert_allclose(result.rays().ranges, [0.14, np.inf, np.inf])
    assert_array_equal(np.isneginf(result.values), np.isneginf(ranges))


@pytest.mark.parametrize(
    ("time_increment", "scan_time", "expected"),
    [
        (0.001, 0.1, 0.001),
        (-0.001, 0.1, -0.001),
        (0.001, 0.0, 0.001),
        (0.001, np.nan, 0.001),
        (0.002, 0.1, 0.0),
        (0.1, 0.1, 0.0),
        (1.0, 100.0, 0.0),
        (np.nan, 0.1, 0.0),
        (np.inf, np.inf, 0.0),
    ],
)
def test_only_a_possible_time_increment_is_read(time_increment, scan_time, expected):
    fields = {"angle_min": -1, "angle_increment": 0.02, "range_min": 0.1, "range_max": 10}
    message = SimpleNamespace(
        ranges=np.ones(101), time_increment=time_increment, scan_time=scan_time, **fields
    )
    assert read_scan(message).time_increment == expected


@pytest.mark.parametrize(
    ("ages", "first_beam"),
    [
        ([0.11, 0.12, 0.01], 5.0),  # as ROS asks, but for one odd stamp
        ([0.002, 0.001, 0.3], 4.9),  # stamped when it is sent; the last one is held up
        ([0.0, 0.0, 0.0], 5.0),  # a converted bag
        ([-4.0, -4.0, -4.0], 5.0),  # another clock
    ],
)
def test_a_sweep_cannot_end_after_its_scan_has_arrived(ages, first_beam):
    stamps = SweepStamps()
    results = [stamps.first_beam("laser", 5.0, 0.1, 5.0 + age) for age in ages]
    assert results[-1] == pytest.approx(first_beam)
