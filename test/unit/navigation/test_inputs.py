"""When an input counts as missing."""

import numpy as np
import pytest

from helpers.support import robot, world
from steap_ros.messages.poses import PoseMeasurement
from steap_ros.navigation.inputs import Inputs
from steap_ros.settings import Settings

PLANAR2 = robot("planar2")
ROOM = world(room=[-4, -4, 4, 4]).to_map(2.5)


@pytest.mark.parametrize(
    ("has_map", "pose_age", "speed", "expected"),
    [
        (True, 0.8, 1.0, None),
        (False, 0.0, 0.0, "no map has arrived"),
        (True, 1.2, 0.0, "the last pose from the localizer is stamped 1.2 s ago"),
        (True, 0.8, 1.5, "the last pose from the localizer is stamped 0.8 s ago"),
    ],
)
def test_a_pose_is_missing_after_a_second_or_a_metre(has_map, pose_age, speed, expected):
    inputs = Inputs(PLANAR2, Settings())
    inputs.world = ROOM if has_map else None
    for stamp in np.linspace(0, 2, 21):
        inputs.odometry.add(stamp, np.array([speed * stamp, 0, 0]))
        inputs.joints.add(stamp, np.zeros(2))
    inputs.poses.append(PoseMeasurement(2 - pose_age, np.zeros(3), np.eye(3)))
    assert inputs.missing_input(2.0) == expected
