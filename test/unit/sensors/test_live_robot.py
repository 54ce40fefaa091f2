"""Where a reading was taken, by the unplanned joints and the sensor's mount."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from helpers.support import robot
from steap_ros.geometry import se3
from steap_ros.messages.readings import Cloud, JointStates, Mount, RangeReading
from steap_ros.sensors.live_robot import LiveRobot, PlacementError

VECTOR = robot("vector_robotiq")
KNUCKLE = "right_robotiq_85_left_knuckle_joint"


def reading_at(stamp, frame="kinect_link"):
    return RangeReading.of(stamp, frame, Cloud(np.ones((1, 3))))


def report(model, stamp, **positions):
    return model.add_joint_states(JointStates(stamp, list(positions), list(positions.values())))


def turning_head(speed):
    """The head has been reported at 20 Hz until 1 s."""
    model = LiveRobot(VECTOR)
    for stamp in np.arange(21) / 20:
        report(model, stamp, pan_joint=speed * stamp, tilt_joint=0.0)
    return model


@pytest.mark.parametrize("stamp", [0.33, 1.0, 1.08])
def test_a_late_or_early_reading_has_the_head_where_it_was_at_its_stamp(stamp):
    T = turning_head(0.8).at_reading(reading_at(stamp)).T_map_link("kinect_link", VECTOR.home)
    assert np.arctan2(T[1, 0], T[0, 0]) == pytest.approx(0.8 * stamp)


@pytest.mark.parametrize(("speed", "last_stamp"), [(0.8, 1.2), (0.0, 2.9)])
def test_a_sensor_is_not_placed_long_after_its_joints_last_report(speed, last_stamp):
    model = turning_head(speed)
    model.at_reading(reading_at(last_stamp))
    with pytest.raises(PlacementError, match="'pan_joint' carries it, and is no longer reported"):
        model.at_reading(reading_at(last_stamp + 0.2))
    model.at_reading(reading_at(100.0, "base_laser_link"))


def test_a_camera_may_look_up_if_its_frame_is_named_optical():
    model = LiveRobot(VECTOR)
    image = RangeReading.of_depth(0, "lens", np.ones((2, 2)), (1, 1, 0, 0))
    image = replace(image, mount=Mount("base_link", np.eye(4)))
    with pytest.raises(PlacementError, match="not an optical frame"):
        model.at_reading(image)
    assert "lens_optical" in model.at_reading(replace(image, frame="lens_optical")).links


def test_a_frame_from_tf_moves_with_its_link():
    T_link_sensor = se3.from_rpy([0.1, 0.2, 0.3], np.array([0.4, 0.5, 0.6]))
    reading = replace(reading_at(0.5, "lens"), mount=Mount("kinect_link", T_link_sensor))
    placed = turning_head(0.8).at_reading(reading)
    expected = placed.T_map_link("kinect_link", VECTOR.home) @ T_link_sensor
    assert_allclose(placed.T_map_link("lens", VECTOR.home), expected)
    with pytest.raises(PlacementError, match="'lens' is not a link"):
        LiveRobot(VECTOR).at_reading(reading_at(0.5, "lens"))


def test_an_encoders_noise_does_not_change_the_model(rng):
    model = LiveRobot(VECTOR)
    for stamp in range(200):
        assert not report(model, stamp, tilt_joint=rng.normal(0.35, 0.002), linear_joint=np.nan)
    assert model.robot is VECTOR


def test_a_lift_beyond_its_limits_is_a_fault_but_a_finger_is_not():
    """Kinova's launch file makes the fingers read up to 166 rad."""
    model = LiveRobot(VECTOR)
    report(model, 0.0, **{KNUCKLE: 166.0})
    assert (model.fault, model.positions) == (None, {KNUCKLE: 0.804})
    report(model, 0.1, linear_joint=550.0)
    assert "'linear_joint' is 550, outside its limits" in model.fault
    report(model, 0.2, linear_joint=0.9)
    assert (model.fault, model.positions["linear_joint"]) == (None, 0.9)
    report(model, 0.3, linear_joint=np.nan)
    assert model.problem(0.3) == "joint 'linear_joint' is nan"
