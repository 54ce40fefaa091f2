"""The robot keeps clear of the map's obstacles, unknown space, known objects and zones."""

import math
from collections.abc import Sequence

import numpy as np

from steap_ros.arrays import BoolArray, FloatArray
from steap_ros.collision.clearance import LOAD_PENETRATES, NO_SOLIDS, Clearance
from steap_ros.collision.validation import Fault, Samples
from steap_ros.factors.intervals import Batch, Factor
from steap_ros.factors.obstacles import MarginRamp, Obstacles
from steap_ros.mapping.grid import Region
from steap_ros.planning.constraints.constraint import CostContext
from steap_ros.planning.constraints.distance import DistanceConstraint
from steap_ros.trajectory.timing import MIN_PLAN_DURATION
from steap_ros.trajectory.trajectory import Trajectory
from steap_ros.zones.layers import MAX_KEEP_OUT_MARGIN

_SIGMA = 0.1  # metres
_FULL_SIGMA_MARGIN = 0.2  # metres. With a smaller margin, the cost is stiffer in proportion.
_TIGHT_START = 0.03  # metres of clearance
_MIN_MARGIN = 0.01  # metres


class ObstacleConstraint(DistanceConstraint):
    """Its version counts the changes that are made to the map's field in place."""

    depends_on_world = True

    def __init__(self, clearance: Clearance) -> None:
        super().__init__(clearance)
        self._last_change: Sequence[Region] = ()

    def distances(
        self, configurations: FloatArray, max_distance: float, stop_below: float = -math.inf
    ) -> FloatArray:
        return self.clearance.to_obstacles(configurations, max_distance, stop_below)

    def cost(self, context: CostContext) -> Factor:
        """The margin shrinks towards a goal that lies within it, and towards a tight start.

        A base that strays is not in a tight place by choice, and has to be pushed out of it.
        """
        margin = context.margin
        begin = float(context.plan.times[0])
        end = float(context.plan.times[-1])
        at_start, at_goal = np.maximum(self.distances(context.endpoints, margin), 0).tolist()
        is_tight = at_start < _TIGHT_START and not context.strays
        start_margin = max(at_start, _MIN_MARGIN) if is_tight else margin
        goal_margin = max(at_goal, _MIN_MARGIN)
        leaving = begin, start_margin, begin + 2 * MIN_PLAN_DURATION, margin
        arriving = end - 3 * MIN_PLAN_DURATION, margin, end - MIN_PLAN_DURATION, goal_margin
        sigma = _SIGMA * min(margin / _FULL_SIGMA_MARGIN, 1) / context.stiffness
        clearance = self.clearance
        robot = clearance.robot
        solid = Obstacles(robot, clearance.field, clearance.solids, sigma, (leaving, arriving))
        keep_out = clearance.world.zones.keep_out
        if keep_out is None:
            return solid
        zones = Obstacles(robot, keep_out, NO_SOLIDS, sigma, (_capped(leaving), _capped(arriving)))

        def both(batch: Batch) -> None:
            solid(batch)
            zones(batch)

        return both

    def check(self, samples: Samples) -> Fault | None:
        if fault := super().check(samples):
            return fault
        if self.clearance.load_penetrates(samples.configurations[::2]):
            return Fault(LOAD_PENETRATES)
        return None

    def note_change(self, regions: Sequence[Region]) -> None:
        """The field has changed in these regions."""
        self.version += 1
        self._last_change = regions

    def changed_since(self, version: int, plan: Trajectory) -> BoolArray:
        """After a single change, only the states from which the robot reaches into it."""
        if version != self.version - 1:
            return super().changed_since(version, plan)
        grid = self.clearance.world.grid
        longest_step = np.linalg.norm(np.diff(plan.states[:, :2], axis=0), axis=1).max()
        robot_radius = self.clearance.robot.lipschitz_bounds[2]
        reach = (robot_radius + longest_step) / grid.resolution
        cells = grid.to_grid_coordinates(plan.states[:, :3])[:, :2]
        low, high = np.array(self._last_change)[:, :, None, :2].swapaxes(0, 1)
        is_near_region = ((cells > low - reach) & (cells < high + reach)).all(axis=2)
        return np.asarray(is_near_region.any(axis=0))


def _capped(ramp: MarginRamp) -> MarginRamp:
    """The same ramp within the reach of the zones' field."""
    start, start_margin, end, end_margin = ramp
    return start, min(start_margin, MAX_KEEP_OUT_MARGIN), end, min(end_margin, MAX_KEEP_OUT_MARGIN)
