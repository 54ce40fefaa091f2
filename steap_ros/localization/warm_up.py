"""Compile or load every kernel that mapping and localization use."""

import contextlib
from dataclasses import replace

import numpy as np

from steap_ros.errors import TaskError
from steap_ros.localization.pose_tracker import PlanarTracker
from steap_ros.mapping.fusion.occupancy import OccupancyGrid
from steap_ros.mapping.grid import Grid
from steap_ros.messages.rays import Rays
from steap_ros.robot.model import Robot
from steap_ros.settings import LocalizerSettings


def warm_up(robot: Robot) -> None:
    """Map one scan of a round room, look for it on that map, and align it as a sharp and as a noisy scan."""
    rays = Rays.from_scan(np.full(90, 2.0), np.linspace(-3, 3, 90), 0.1, 500.0)
    T_base_sensor = np.eye(4)
    T_base_sensor[2, 3] = 0.3
    occupancy = OccupancyGrid(Grid.around([-3, -3, 0], [3, 3, 0], 0.2))
    occupancy.fuse(rays, T_base_sensor)
    rays.outside(robot.balls(robot.home), T_base_sensor)
    Rays.from_depth(np.ones((4, 4)), (4.0, 4.0, 1.5, 1.5)).outside(
        robot.balls(robot.home), T_base_sensor
    )
    world, tracker = occupancy.to_map(), PlanarTracker(LocalizerSettings())
    blurred = replace(rays, noise=0.05, far_noise=0.05)
    for reading in (rays, rays, blurred):
        with contextlib.suppress(TaskError):
            tracker.update(world, 0.0, reading, T_base_sensor, np.zeros(3))
        tracker.set_pose(np.ones(3))
