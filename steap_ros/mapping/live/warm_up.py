"""Compile or load every kernel that live mapping uses."""

import numpy as np

from steap_ros.mapping.fields.distance_field import Map
from steap_ros.mapping.grid import Grid
from steap_ros.mapping.live.live_map import LiveMap
from steap_ros.messages.rays import Rays
from steap_ros.messages.readings import SensorKey
from steap_ros.robot.model import Robot
from steap_ros.settings import Settings


def warm_up(robot: Robot) -> None:
    """Add two scans to the map of a round room, in which something new stands."""
    room_radius = 4.0
    grid = Grid.from_bounds([-5, -5, 0], [5, 5, 0], 0.25)
    wall = ~grid.cells_within(np.array([[0, 0, 0, room_radius]]))
    live = LiveMap(robot, Settings())
    live.load(Map.from_cells(grid, wall, np.zeros_like(wall)))
    live.odometry.add(0.0, np.zeros(3))
    live.joints.add(0.0, robot.home[3:])
    live.set_estimate(0.0, np.zeros(3), 1e-4 * np.eye(3))
    live.mark_localized(0.0, 1e-4 * np.eye(3))

    ranges = np.append(np.full(85, room_radius), np.full(5, 2.5))
    scan = Rays.from_scan(ranges, np.linspace(-3, 3, len(ranges)), 0.1, 9.0)
    for stamp in (0.0, 0.1):
        live.add_reading(stamp, SensorKey(robot.description.base.link, "scan"), scan, robot)
