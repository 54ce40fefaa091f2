"""The driver for a Kinova arm, in closed loop with a stand-in, on a virtual clock."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sensor_msgs.msg import JointState

from helpers.stepped_nodes import Bench, DriverNode
from stand_ins.controllers import JACO_HOME, KinovaDriver, build_kinova_msgs

VECTOR_NAMES = [
    f"right_{part}_joint"
    for part in ("shoulder_pan", "shoulder_lift", "elbow", "wrist_1", "wrist_2", "wrist_3")
]


@pytest.fixture
def bench():
    with Bench() as bench:
        yield bench


def jaco(bench):
    """A JACO with the Vector's joint names, reversed. test_vector_feedback.py uses Kinova's."""
    build_kinova_msgs()
    model = SimpleNamespace(joint_names=VECTOR_NAMES[::-1], dof=9, is_fixed=False)
    return bench.add(KinovaDriver()), DriverNode(bench, model, drivers={"arm": "kinova"})


def moving_jaco(bench):
    arm, node = jaco(bench)
    node.set_velocity(*np.ones(9))
    bench.advance(0.5)
    assert np.all(arm.received[-40:])
    arm.received.clear()
    return arm, node


def test_a_kinova_arm_gets_degrees_at_100_hz_and_reaches_a_target(bench):
    arm, node = jaco(bench)
    states = bench.collect(JointState, "joint_states")
    bench.wait_for(lambda: states and node.drivers.has_arm())
    assert not arm.received
    assert len(states[0].name) == 12
    target = (np.array(JACO_HOME) + np.linspace(-0.1, 0.15, 6))[::-1]

    def error():
        state = states[-1]
        return target - [state.position[state.name.index(name)] for name in VECTOR_NAMES[::-1]]

    node.control_law = lambda: [0, 0, 0, *(3 * error())]
    bench.wait_for(lambda: arm.received, 0.03)
    seconds = bench.wait_for(lambda: np.abs(error()).max() < 0.01, 2)
    assert len(arm.received) == 1 + round(100 * seconds)
    assert len(arm.queue) == 1
    assert_allclose(arm.received[0], np.degrees(3 * np.linspace(-0.1, 0.15, 6)), atol=1e-4)


def test_a_kinova_arm_gets_no_stale_command_but_five_zeros_and_then_nothing(bench):
    arm, node = moving_jaco(bench)
    node.control_law = None
    seconds = bench.wait_for(lambda: arm.received and not any(arm.received[-1]))
    assert 0.19 <= seconds <= 0.21
    bench.advance(0.2)
    moving = [any(speeds) for speeds in arm.received]
    assert moving == [True] * (len(moving) - 5) + [False] * 5


def test_a_kinova_arm_stops_at_once_on_a_zero_and_is_then_left_in_silence(bench):
    arm, node = moving_jaco(bench)
    node.set_velocity(*np.zeros(9))
    bench.advance(0.2)
    moving = [any(speeds) for speeds in arm.received]
    assert moving == [True] * 2 + [False] * 5  # The node sends the zero two periods later.


def test_a_kinova_arm_gets_nothing_once_its_driver_is_closed(bench):
    arm, node = moving_jaco(bench)
    node.close()
    bench.advance(0.1)
    assert not arm.received
