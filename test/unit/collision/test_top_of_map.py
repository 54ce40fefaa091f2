"""The top of a 3D map is an obstacle, but it must not make every way look narrow."""

import numpy as np
import pytest

from helpers.support import box, robot, world
from steap_ros.collision.clearance import Clearance
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.mapping.grid import HEADROOM, Grid
from steap_ros.planning import batch
from steap_ros.settings import PlannerSettings
from steap_ros.trajectory.timing import GraphSize

ROVER = robot("rover")
STEP = {"center": [0.3, 0.3, 0.1], "size": [0.2, 0.2, 0.2]}  # It is low, so the map is 3D.
# A wall with a gap of 0.8 m on the straight way, and one of 1.5 m five metres aside.
WALL = [box(5, 0.8, 0.1, 1.6), box(5, 4.45, 0.1, 4.1)]
ROOM = world(room=[0, 0, 10, 8], boxes=[STEP, *WALL])
START, GOAL = np.array([2.0, 2, 0]), np.array([8.0, 2, 0])


def test_open_floor_has_more_clearance_than_the_headroom():
    roomy = ROOM.to_map(ROVER.height + HEADROOM)
    assert not roomy.grid.planar
    assert Clearance(ROVER, roomy).to_obstacles(START, 1.0) == pytest.approx([1.0])


@pytest.mark.parametrize("max_distance", [0.01, 1.0])
def test_a_top_within_reach_is_a_collision(max_distance):
    grid = Grid(origin=(0.0, 0.0, 0.0), yaw=0.0, resolution=0.05, shape=(80, 80, 3))
    free = np.zeros(grid.shape, dtype=bool)
    low = Map.from_cells(grid, occupied=free, unknown=free)
    assert Clearance(ROVER, low).to_obstacles(START, max_distance)[0] < 0


def test_a_base_that_strays_takes_the_wide_way():
    roomy = ROOM.to_map(ROVER.height + HEADROOM)
    plan = batch.plan(ROVER, roomy, START, GOAL, PlannerSettings(), GraphSize(), 0.09)
    assert plan.trajectory.configurations[:, 1].max() > 6.5
