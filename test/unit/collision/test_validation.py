"""Each check that a trajectory has to pass, by itself."""

from dataclasses import replace

import numpy as np

import steap_ros
from helpers.support import robot, world
from steap_ros.collision.clearance import LOAD_PENETRATES, Clearance
from steap_ros.messages.goal import Goal
from steap_ros.planning.constraints.constraint_set import ConstraintSet
from steap_ros.robot.attached_objects import with_attached_objects
from steap_ros.trajectory.trajectory import Trajectory

PLANAR2 = robot("planar2")
VECTOR = robot("vector")
ROOM = world(room=[-4, -4, 4, 4]).to_map(2.5)


def rest_to_rest(start, end, seconds=20.0):
    states = np.pad([start, end], ((0, 0), (0, len(start)))).astype(float)
    return Trajectory(np.array([0, seconds]), states)


def find_fault(trajectory, clearance):
    return ConstraintSet(clearance).check(trajectory)


def test_the_dense_check_finds_a_base_that_would_slide():
    rover = Clearance(robot("rover"), ROOM)
    assert find_fault(rest_to_rest([0, 0, 0], [2, 0, 0]), rover) is None
    assert "slide sideways" in find_fault(rest_to_rest([0, 0, 0], [0, 2, 0]), rover).message


def test_the_dense_check_finds_a_joint_beyond_its_limit():
    limited = Clearance(replace(PLANAR2, upper=np.array([*PLANAR2.upper[:4], 1.0])), ROOM)
    assert find_fault(rest_to_rest(np.zeros(5), [0, 0, 0, 0, 1.0]), limited) is None
    fault = find_fault(rest_to_rest(np.zeros(5), [0, 0, 0, 0, 1.02]), limited)
    assert "joint2 passes its position limit" in fault.message


def test_the_dense_check_finds_a_tool_that_tilts():
    tilted = VECTOR.home + 0.3 * np.eye(VECTOR.dof)[6]
    upright = Goal(base=[0, 0, 0], upright=0.05).constrain_robot(VECTOR, VECTOR.home)
    assert find_fault(rest_to_rest(VECTOR.home, tilted), Clearance(VECTOR, ROOM)) is None
    fault = find_fault(rest_to_rest(VECTOR.home, tilted), Clearance(upright, ROOM))
    assert "the tool tilts" in fault.message


def test_the_dense_check_finds_a_load_that_sinks_into_what_it_rests_on():
    start = np.zeros(5)
    T_map_tool = PLANAR2.T_map_link(PLANAR2.tool, start)
    beam = steap_ros.box(T_map_tool[:3, 3] + np.array([0.55, 0, 0]), [1, 0.1, 0.1])
    loaded = with_attached_objects(
        PLANAR2, {"beam": beam.transformed(np.linalg.inv(T_map_tool))}, start
    )
    wall = steap_ros.box(T_map_tool[:3, 3] + np.array([1.15, 0, 0]), [0.2, 2, 0.7])
    sunk = np.array([0.012, 0, 0, 0, 0])
    clearance = Clearance(loaded, ROOM.with_known_objects([wall]), [start, sunk])
    assert find_fault(rest_to_rest(start, [-0.5, 0, 0, 0, 0]), clearance) is None
    assert find_fault(rest_to_rest(start, sunk), clearance).message == LOAD_PENETRATES
