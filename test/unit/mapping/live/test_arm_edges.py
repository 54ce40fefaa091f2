"""Returns that a camera makes up at the edge of the robot's own arm."""

import numpy as np

from steap_ros.mapping.live.unmapped_returns import without_arm_edges
from steap_ros.messages.rays import Rays
from steap_ros.sensors.free_space import FreeSpace


def test_only_a_return_behind_the_arms_edge_is_dropped():
    arm = np.array([[0, 0, 1.0, 0.05], [0, 0, -0.02, 0.06]])  # The second carries the camera.
    behind_edge, beside, in_front = [0.06, 0, 1.15], [0.1, 0, 1.15], [0.0, 0.01, 0.8]
    reading = FreeSpace(Rays.from_points(np.array([behind_edge, beside, in_front])), np.eye(4))
    assert without_arm_edges(reading, np.arange(3), arm).tolist() == [1, 2]
