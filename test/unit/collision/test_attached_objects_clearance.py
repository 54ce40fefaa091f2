"""What an object in the hand may touch."""

import numpy as np

import steap_ros
from helpers.support import (
    robot,
    world,
)
from steap_ros.collision.clearance import Clearance
from steap_ros.robot.attached_objects import with_attached_objects

VECTOR = robot("vector")
ROOM = world(room=[0, 0, 6, 5]).to_map(2.5)
START = np.append([1.5, 2.5, 0], VECTOR.home[3:])


def test_an_object_may_rest_on_a_table_at_an_end_but_not_sink_into_it():
    T_map_tool = VECTOR.T_map_link(VECTOR.tool, START)
    centre = T_map_tool[:3, 3] + 0.15 * T_map_tool[:3, 2]
    held = with_attached_objects(
        VECTOR,
        {"cup": steap_ros.cylinder(centre, 0.035, 0.2).transformed(np.linalg.inv(T_map_tool))},
        START,
    )
    for sunk, is_free in ((0.0, True), (0.02, False)):
        table = ROOM.with_known_objects(
            [steap_ros.box(centre - [0, 0, 0.12 - sunk], [0.1, 0.1, 0.04])]
        )
        assert (Clearance(held, table, [START]).describe(START) is None) == is_free
        assert "the held 'cup'" in Clearance(held, table).describe(START)


def test_only_the_hand_may_touch_what_it_holds():
    T_tool_map = np.linalg.inv(VECTOR.T_map_link(VECTOR.tool, START))
    crate_in_column = steap_ros.box([1.65, 2.5, 0.7], [0.3, 0.3, 0.3]).transformed(T_tool_map)
    ball_in_hand = steap_ros.sphere([0, 0, 0], 0.05)

    def collision(shape):
        loaded = with_attached_objects(VECTOR, {"load": shape}, START)
        return Clearance(loaded, ROOM).describe(START)

    assert "self-collision" in collision(crate_in_column)
    assert collision(ball_in_hand) is None
