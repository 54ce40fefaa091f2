"""How well a place lets the sensors localize the robot."""

import numpy as np

from helpers.support import (
    robot,
    world,
)
from steap_ros.estimation.observability import unobservability

VECTOR = robot("vector")
ROOM = world(room=[0, 0, 6, 5]).to_map(2.5)
START = np.append([1.5, 2.5, 0], VECTOR.home[3:])


def test_a_camera_observes_less_facing_a_wall_than_a_corner():
    configurations = np.array([[4.5, 2.5, 0, *START[3:]], [4.5, 3.5, 0.8, *START[3:]]])
    wall, corner = unobservability(VECTOR, ROOM, configurations)
    assert wall >= 0.45
    assert corner == 0
