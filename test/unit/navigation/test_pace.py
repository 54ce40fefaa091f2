"""How slowly a base that slips is driven."""

from dataclasses import replace

import numpy as np
import pytest

from helpers.support import box, robot, world
from steap_ros.collision.clearance import Clearance
from steap_ros.navigation.pace import SlipPacer
from steap_ros.trajectory.trajectory import Trajectory

ROVER = robot("rover")
HALL = world(room=[0, 0, 20, 6], boxes=[box(10, 1, 20, 2)]).to_map(3.0)
POSE_AGE = 0.4
RESPONSE_TIME = 0.4


def speed(y, slip, length=10.0, base=ROVER, yaw=0.0):
    """The paced speed of a plan that follows the hall's wall, at y = 2, at 0.8 m/s."""
    ends = [(3 + way * np.cos(yaw), y + way * np.sin(yaw)) for way in (0, length)]
    states = np.array([[*end, yaw, 0.8, 0, 0] for end in ends])
    pacer = SlipPacer()
    plan = Trajectory(np.array([0, length / 0.8]), states)
    pacer.update(plan, Clearance(base, HALL), slip, POSE_AGE, RESPONSE_TIME)
    return 0.8 * pacer.pace


@pytest.mark.parametrize("y", [2.4, 4.0])
def test_wheels_that_hardly_slip_lose_no_time(y):
    assert speed(y, slip=0.02) == pytest.approx(0.8)


@pytest.mark.parametrize("y", [2.4, 2.5, 2.7])
@pytest.mark.parametrize("slip", [0.2, 0.35])
def test_the_worst_slip_uses_up_only_part_of_the_gap_before_it_is_noticed(y, slip):
    [gap] = Clearance(ROVER, HALL).to_obstacles(np.array([[3, y, 0.0]]), 1.0)
    worst_slip = np.sqrt(3) * slip  # of a uniform distribution
    assert 0.1 * gap < speed(y, slip) * worst_slip * (POSE_AGE + RESPONSE_TIME) < 0.5 * gap


def test_it_leaves_a_wall_faster_than_it_approaches_one():
    assert speed(2.5, 0.2, length=3, yaw=0.4) > 1.5 * speed(2.5, 0.2, length=3, yaw=-0.4)


def test_it_never_stands_still():
    assert speed(2.28, slip=0.6) >= 0.04


def test_only_a_differential_drive_that_slips_parks_slowly():
    omni_base = ROVER.description.base.model_copy(update={"type": "omni"})
    omni = replace(ROVER, description=ROVER.description.model_copy(update={"base": omni_base}))
    assert speed(4.0, slip=0.3, length=0.2) < 0.2 < 0.6 < speed(4.0, slip=0.3)
    assert speed(4.0, slip=0.3, length=0.2, base=omni) > 0.6
