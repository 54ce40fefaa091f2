"""Joint states that come in several messages, or that are incomplete."""

import numpy as np
import pytest

from helpers.support import robot
from steap_ros.errors import InputError
from steap_ros.messages.readings import JointStates
from steap_ros.sensors.robot_state import JointMerger

PLANAR2 = robot("planar2")


def test_joints_in_separate_messages_are_as_old_as_the_oldest():
    merger = JointMerger(PLANAR2)
    assert merger.add(JointStates(1.0, ["wheel", "joint2"], [np.nan, 0.2])) is None
    stamp, positions = merger.add(JointStates(3.0, ["joint1"], [0.1]))
    assert stamp == 1
    assert positions.tolist() == [0.1, 0.2]


def test_names_without_positions_are_refused_only_if_they_are_planned():
    assert JointMerger(PLANAR2).add(JointStates(1.0, ["wheel"], [])) is None
    with pytest.raises(InputError, match="2 names came with 1 positions"):
        JointMerger(PLANAR2).add(JointStates(1.0, ["joint1", "joint2"], [0.1]))
