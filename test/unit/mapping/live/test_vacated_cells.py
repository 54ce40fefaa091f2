"""The cells that a removed object leaves behind."""

import numpy as np

import steap_ros
from helpers.support import (
    robot,
)
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.mapping.grid import Grid
from steap_ros.mapping.live.live_map import LiveMap
from steap_ros.messages.scene import Scene
from steap_ros.settings import Settings


def test_the_wall_behind_an_object_stays_when_that_is_removed():
    grid = Grid.from_bounds([0, 0, 0], [6, 5, 0], 0.05)
    solid = np.zeros(grid.shape, dtype=bool)
    solid[60] = True
    solid[50:60, 20:40] = True
    solid[19:31, 59:71] = True
    gone = [
        steap_ros.box([2.75, 1.5, 1], [0.5, 1, 2]),
        steap_ros.box([1.25, 3.25, 1], [0.5, 0.5, 2]),
    ]
    live = LiveMap(robot("rover"), Settings())
    live.set_scene(Scene(vacated=gone), robot("rover"))
    wall, cabinet, crate = live.load(Map.from_cells(grid, solid, solid & False)).distance(
        [[3.025, 1.5, 0], [2.7, 1.5, 0], [1.25, 3.25, 0]]
    )
    assert wall < 0 < 0.2 < cabinet < 0.5 < crate
