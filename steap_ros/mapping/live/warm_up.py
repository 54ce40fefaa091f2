"""Compile or load every kernel that live mapping uses."""

import numpy as np

from steap_ros.mapping.field import Map
from steap_ros.mapping.grid import Grid
from steap_ros.mapping.live.live_map import LiveMap
from steap_ros.mapping.rays import Rays
from steap_ros.robot.model import Robot
from steap_ros.settings import Settings


def warm_up(robot: Robot) -> None:
    """Put two scans of a round room on an empty map."""
    grid, live = Grid.around([-5, -5, 0], [5, 5, 0], 0.25), LiveMap(robot, Settings())
    live.load(Map.from_cells(grid, np.zeros(grid.shape, dtype=bool), np.zeros(grid.shape, dtype=bool)))
    live.odometry.add(0.0, np.zeros(3))
    live.joints.add(0.0, robot.home[3:])
    live.set_estimate(0.0, np.zeros(3), 1e-4 * np.eye(3))
    for stamp in (0.0, 0.1):
        live.add(stamp, robot.description.base.link, Rays.from_scan(np.full(90, 3.0), np.linspace(-3, 3, 90), 0.1, 9.0))
