"""Compile or load every kernel that mapping and localization use."""

import contextlib

import numpy as np

from steap_ros.errors import TaskError
from steap_ros.localization.icp import align
from steap_ros.mapping.grid import Grid
from steap_ros.mapping.occupancy import OccupancyGrid
from steap_ros.mapping.rays import Rays
from steap_ros.robot.model import Robot
from steap_ros.settings import LocalizerSettings


def warm_up(robot: Robot) -> None:
    """Map one scan of a round room, and align it with that map."""
    rays = Rays.from_scan(np.full(90, 2.0), np.linspace(-3, 3, 90), 0.1, 500.0)
    T_base_sensor = np.eye(4)
    T_base_sensor[2, 3] = 0.3
    occupancy = OccupancyGrid(Grid.around([-3, -3, 0], [3, 3, 0], 0.2))
    occupancy.fuse(rays, T_base_sensor)
    rays.outside(robot.balls(robot.home), T_base_sensor)
    with contextlib.suppress(TaskError):  # A guess that is far off takes every path through the code.
        align(occupancy.to_map(), rays, T_base_sensor, np.ones(3), 1e-4 * np.eye(3), LocalizerSettings())
