"""Compile or load every kernel that mapping and localization use."""

import contextlib
from dataclasses import replace

import numpy as np

from steap_ros.errors import TaskError
from steap_ros.localization.pose_tracker import PoseTracker
from steap_ros.mapping.fusion.occupancy import OccupancyGrid
from steap_ros.mapping.grid import Grid
from steap_ros.messages.rays import Rays
from steap_ros.robot.model import Robot
from steap_ros.settings import LocalizerSettings


def warm_up(robot: Robot) -> None:
    """Map one scan of a round room, search for it, and align it as a precise and a noisy scan."""
    scan = Rays.from_scan(np.full(90, 2.0), np.linspace(-3, 3, 90), 0.1, 500.0)
    T_base_sensor = np.eye(4)
    T_base_sensor[2, 3] = 0.3
    occupancy = OccupancyGrid(Grid.from_bounds([-3, -3, 0], [3, 3, 0], 0.2))
    occupancy.fuse(scan, T_base_sensor)

    body = robot.spheres_in_map(robot.home)
    scan.without_self_hits(body, T_base_sensor)
    Rays.from_depth(np.ones((4, 4)), (4.0, 4.0, 1.5, 1.5)).without_self_hits(body, T_base_sensor)

    world = occupancy.to_map()
    tracker = PoseTracker(LocalizerSettings())
    noisy_scan = replace(scan, noise=0.05, far_noise=0.05)
    # The first reading finds the tracker without a pose, so it starts global localization.
    for rays in (scan, scan, noisy_scan):
        with contextlib.suppress(TaskError):
            tracker.update(world, 0.0, rays, T_base_sensor, np.zeros(3))
        tracker.set_initial_pose(np.ones(3))
