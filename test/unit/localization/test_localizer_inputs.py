"""The localizer needs the robot's state at a reading's stamp."""

import numpy as np
import pytest

from helpers.support import robot, world
from steap_ros.errors import TaskError
from steap_ros.localization.localizer import Localizer
from steap_ros.messages.rays import Rays
from steap_ros.settings import Settings

PLANAR2 = robot("planar2")
ROOM = world(room=[-4, -4, 4, 4]).to_map(2.5)


@pytest.mark.parametrize(
    ("silent", "words"), [("odometry", "no odometry"), ("joints", "no joint state")]
)
def test_the_localizer_places_no_reading_without_the_robots_state_at_its_stamp(silent, words):
    localizer = Localizer(PLANAR2, Settings().localizer)
    localizer.world = ROOM
    localizer.set_initial_pose(np.zeros(3))
    localizer.odometry.add(0.0 if silent == "odometry" else 5.0, np.zeros(3))
    localizer.joints.add(0.0 if silent == "joints" else 5.0, np.zeros(2))
    with pytest.raises(TaskError, match=words):
        localizer.localize(5.0, "laser", Rays.from_points(np.ones((100, 3))))
