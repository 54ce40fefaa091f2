"""The hall of `FaultRig`, with the pose or the map from a stand-in for another node."""

import numpy as np

from helpers.fault_rig import FaultRig
from stand_ins.other_localizers import SLAM_TOOLBOX, GrowingGrid, OtherLocalizer
from steap_ros.cores import wiring
from steap_ros.geometry import se2
from steap_ros.mapping.formats.ros_map import cells_of_occupancy
from steap_ros.mapping.grid import Grid
from steap_ros.messages.poses import MapToOdom

_TICKS_PER_SCAN = 5


class TfRig(FaultRig):
    """Another node localizes the robot. `tolerance` is the goal's, in metres and in radians."""

    def __init__(self, folder, habits=SLAM_TOOLBOX, tolerance=0.15, seed=0, mapper=(), **changes):
        settings = {
            "localizer": {"source": "tf"},
            "planner": {"goal_tolerance": tolerance, "yaw_tolerance": tolerance, "patience": 3},
            "mapper": dict(mapper),
        }
        self.other = OtherLocalizer(habits, seed)
        self.gets_scans = True
        self.is_alive = True
        # On tf, the odometry's frame is not where the topic `odom` has it.
        self._T_tf_topic = np.array([3.0, -1.0, 0.7])
        super().__init__(folder, seed, settings, **changes)

    def get_under_way(self):
        """Run until the base is at speed. Returns the rig."""
        assert self.run_for(3.0)[-1, 0] > 1
        return self

    def set_clock(self):
        stamp = super().set_clock()
        localizer = self.graph.localizer
        T_odom_base = se2.compose(self._T_tf_topic, self.simulator.odometry.T_odom_base)
        localizer.add_odom_to_base(stamp, T_odom_base)
        has_scan = self.gets_scans and len(self.commands) % _TICKS_PER_SCAN == 0
        if has_scan and self.other.on_scan(stamp, self.pose, T_odom_base) is not None:
            localizer.add_covariance(self.other.covariance)
        if self.is_alive:
            localizer.add_map_to_odom(MapToOdom(self.other.stamp, self.other.T_map_odom))
        return stamp


def cells(corner, values, yaw=0.0):
    """The `CellMasks` of (nx, ny) occupancy values, in cells of 5 cm."""
    grid = Grid((*map(float, corner), 0.0), yaw, 0.05, (*values.shape, 1))
    return cells_of_occupancy(grid, values[:, :, None])


class SlamRig(TfRig):
    """The other node also maps what the laser has seen within 6 m, and sends that every second."""

    def __init__(self, folder, allow_unknown=True, **changes):
        super().__init__(folder, mapper={"topic": "map", "allow_unknown": allow_unknown}, **changes)
        self.grid = GrowingGrid(max_range=6.0)
        self._mapped_at = np.full(2, np.inf)
        self.graph.subscribe(wiring.SCAN, self._on_scan)

    def tick(self):
        super().tick()
        if len(self.commands) % 50 == 25:
            self.graph.mapper.add_grid(cells(*self.grid.render()))

    def _on_scan(self, reading):
        if np.linalg.norm(self.pose[:2] - self._mapped_at) > self.other.habits.min_distance:
            self._mapped_at = self.pose[:2]
            scan = reading.decode()
            self.grid.add_scan(self.pose, scan.angles, scan.ranges)
