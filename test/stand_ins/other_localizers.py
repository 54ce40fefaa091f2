"""What slam_toolbox and AMCL send, and when. Neither needs ROS, and neither matches a scan.

Each takes the true pose, and spoils it with noise.
"""

from typing import NamedTuple

import numpy as np

from steap_ros.geometry import se2


class Habits(NamedTuple):
    """The defaults of one program."""

    min_distance: float  # metres between two measurements
    min_turn: float  # radians
    post_dating: float  # seconds
    true_sigmas: tuple  # of x, y and yaw
    reported_sigmas: tuple


# It does not measure during a turn on the spot, and it claims too much.
SLAM_TOOLBOX = Habits(0.45, np.inf, 0.2, (0.015, 0.015, 0.008), (0.004, 0.004, 0.003))
AMCL = Habits(0.25, 0.2, 1.0, (0.03, 0.03, 0.015), (0.1, 0.1, 0.08))


class OtherLocalizer:
    """Corrects map -> odom in steps, and repeats it with the latest scan's stamp in between."""

    def __init__(self, habits, seed=0):
        self.habits = habits
        self.T_map_odom = None
        self.stamp = None
        self.covariance = np.diag(np.square(habits.reported_sigmas))
        self.bias = np.zeros(3)  # the error that all its poses share
        self._T_odom_measured = None
        self._rng = np.random.default_rng(seed)

    def on_scan(self, stamp, T_map_base, T_odom_base):
        """Returns the pose that it has measured, or None if it has skipped the scan."""
        self.stamp = stamp + self.habits.post_dating
        if self._T_odom_measured is not None:
            x, y, turn = se2.between(self._T_odom_measured, T_odom_base)
            if np.hypot(x, y) < self.habits.min_distance and abs(turn) < self.habits.min_turn:
                return None
        self._T_odom_measured = T_odom_base.copy()
        pose = T_map_base + self.bias + self._rng.normal(0, self.habits.true_sigmas)
        self.T_map_odom = se2.compose(pose, se2.inverse(T_odom_base))
        return pose

    def close_loop(self, shift):
        """Take back an error of (x, y) metres at once."""
        self.bias[:2] += shift
        self.T_map_odom = self.T_map_odom + np.append(shift, 0)


class GrowingGrid:
    """An occupancy grid by slam_toolbox's rules.

    It spans the bounding box of all rays, so its origin moves by fractions of a cell.
    A cell is unknown until three rays have passed it, and occupied if over a tenth ended in it.
    """

    RESOLUTION = 0.05

    def __init__(self, max_range):
        self._max_range = max_range
        self._passes = []
        self._hits = []

    def add_scan(self, pose, angles, ranges):
        """Points in the plane are complex numbers here."""
        directions = np.exp(1j * (pose[2] + angles))
        steps = np.arange(0, self._max_range, self.RESOLUTION)
        along = complex(*pose[:2]) + np.outer(directions, steps)
        self._passes.append(along[steps < ranges[:, None] - self.RESOLUTION / 2])
        is_hit = ranges < self._max_range
        self._hits.append(complex(*pose[:2]) + directions[is_hit] * ranges[is_hit])

    def render(self):
        """The (x, y) of the grid's corner, and its (nx, ny) values."""
        hits = np.concatenate(self._hits)
        passes = np.concatenate([*self._passes, hits])
        low = np.array([passes.real.min(), passes.imag.min()])
        size = np.array([passes.real.max(), passes.imag.max()]) - low
        shape = np.rint(size / self.RESOLUTION).astype(int)
        extent = np.column_stack([low, low + shape * self.RESOLUTION])
        pass_counts, hit_counts = (
            np.histogram2d(points.real, points.imag, shape, extent)[0] for points in (passes, hits)
        )
        values = np.where(hit_counts > 0.1 * pass_counts, 100, 0)
        return low, np.where(pass_counts > 2, values, -1).astype(np.int8)
