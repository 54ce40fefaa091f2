"""The STEAP loop: simultaneous trajectory estimation and planning."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.collision.validation import Fault, find_fault
from steap_ros.estimation.estimator import Estimator
from steap_ros.mapping.grid import Region
from steap_ros.planning.batch import Plan
from steap_ros.planning.seeding.placement import refine_tool_placement
from steap_ros.trajectory.timing import SHORTEST, state_spacing
from steap_ros.trajectory.trajectory import Trajectory

_ITERATIONS = 8
_SMALL_STEP = (
    0.3  # After a whole step of this size, a further one can wait for the next measurement.
)
_LOOKAHEAD = 1.5  # seconds of checked motion beyond the time it takes to brake
_COASTING = 0.7  # the least of that, while a way round an obstacle is searched for
_BEHIND = 1.04  # A plan that needs this much of the allowed speed has no time to spare.
_STRETCH = 0.06
_CLOSE = 0.2  # the most that any point of the robot still has to move, in metres
_CLOSING_CHECKS = 41


class Steap:
    """Hangs a plan on the estimator's graph, and keeps both up to date until the robot is there."""

    def __init__(self, estimator: Estimator, plan: Plan) -> None:
        self._estimator, self._graph, self.objective = estimator, estimator.graph, plan.objective
        robot = estimator.robot
        self._braking = float((robot.speed / robot.acceleration).max())
        self._lookahead = self._braking + _LOOKAHEAD
        self._spacing = state_spacing(robot.speed)
        self.schedule(plan.trajectory.retimed(estimator.stamp))

    def step(self, stamp: float) -> Trajectory | Fault:
        """Advance to `stamp`. Returns the next stretch to drive, or why there is no safe one."""
        self._extend_horizon(
            stamp
        )  # The goal stays ahead until measurements say that it is reached.
        self.adapt_margin(self._estimator.position_sigma)  # The margin grows with the covariance.
        self.update(stamp)  # Measurements go in. One update gives both the estimate and the plan.
        if fault := self.fault():
            self.schedule(self._graph.plan.retimed(stamp, min(max(fault.too_fast, 1.1), 1.5)))
            self._graph.optimize(2 * _ITERATIONS)
            fault = self.check()
        return fault or self.checked_segment

    def update(self, stamp: float) -> None:
        """What was planned until `stamp` becomes past, gets its measurements, and the graph is updated."""
        self._estimator.advance(stamp)
        self._graph.optimize(_ITERATIONS, _SMALL_STEP)

    @property
    def plan(self) -> Trajectory:
        """All that is left to drive."""
        return self._graph.plan

    @property
    def checked_segment(self) -> Trajectory:
        """What to drive now. The last centimetres are left to the tracker, which reacts sooner than a plan."""
        plan = self._graph.plan
        if not self.is_closing:
            return plan.first(self._lookahead)
        return Trajectory(
            plan.times[[0, -1]], np.tile(np.append(self.target, np.zeros(plan.dof)), (2, 1))
        )

    @property
    def target(self) -> FloatArray:
        """(d,) where the robot should come to rest. For a tool's goal, the arm makes up for where the base is."""
        goal, tool, robot = self.objective.goal, self.objective.tool, self.objective.clearance.robot
        here = self._graph.plan.configurations[0]
        if not tool or np.abs(goal - here)[:3] @ robot.lipschitz_bounds[:3] > _CLOSE / 2:
            return goal
        better = refine_tool_placement(robot, np.append(here[:3], goal[3:]), tool)
        if better is None or np.abs(better - goal)[3:] @ robot.lipschitz_bounds[3:] > 0.75 * _CLOSE:
            return goal
        return np.append(goal[:3], better[3:])

    @property
    def is_closing(self) -> bool:
        """Whether the robot is all but there, and the straight way is free."""
        plan, clearance = self._graph.plan, self.objective.clearance
        if plan.duration > SHORTEST + 1e-3:
            return False
        here, target = plan.configurations[0], self.target
        if np.abs(target - here) @ clearance.robot.lipschitz_bounds > _CLOSE:
            return False
        line = np.linspace(here, target, _CLOSING_CHECKS)
        return clearance.count_free(line, 0.0) == len(line) and not clearance.sinks(line[::10])

    def fault(self) -> Fault | None:
        """Why `checked_segment` may not be driven. `is_closing` has checked the last centimetres itself."""
        return None if self.is_closing else self.check()

    def check(self) -> Fault | None:
        """Check the start of the plan: enough to drive until the next step, and then to brake."""
        return find_fault(self._graph.plan.first(self._lookahead), self.objective.clearance)

    def coast(self, earlier: Trajectory) -> Trajectory | Fault:
        """Go back to an `earlier` plan. Returns a short stretch of it, if the robot can still brake within that."""
        stamp = self._estimator.stamp
        self.schedule(
            earlier.resampled(
                np.append(stamp, earlier.times[earlier.times > stamp + self._spacing / 2])
            )
        )
        checked_segment = self._graph.plan.resampled(
            stamp + np.linspace(0, self._braking + _COASTING, 6)
        )
        return find_fault(checked_segment, self.objective.clearance) or checked_segment

    def schedule(self, plan: Trajectory) -> None:
        """Make `plan` the graph's future."""
        self._speeds = self.objective.speeds(plan.configurations)
        self._graph.set_plan(
            plan, self.objective.factors(plan, self._speeds), self.objective.interpolated
        )

    def relinearize(self, changed: Sequence[Region]) -> bool:
        """Renew the factors that touch a `changed` part of the field. Returns whether there were any."""
        plan, clearance = self._graph.plan, self.objective.clearance
        grid, stride = (
            clearance.world.grid,
            np.linalg.norm(np.diff(plan.states[:, :2], axis=0), axis=1).max(),
        )
        cells, reach = (
            grid.to_cells(plan.states[:, :3])[:, :2],
            (clearance.robot.lipschitz_bounds[2] + stride) / grid.resolution,
        )
        low, high = np.array(changed)[:, :, None, :2].swapaxes(0, 1)
        touched = ((cells > low - reach) & (cells < high + reach)).all(axis=2).any(axis=0)
        if touched.any():
            self._speeds = self._speeds[-len(touched) :].copy()
            self._speeds[touched] = self.objective.speeds(plan.configurations[touched])
            self._graph.renew_plan(self.objective.factors(plan, self._speeds), touched)
        return bool(touched.any())

    def adapt_margin(self, sigma: float) -> None:
        """Plan for a position that is only good to `sigma` metres. Small changes are not worth a new plan."""
        if abs(sigma - self.objective.sigma) > 0.01 + 0.25 * self.objective.sigma:
            self.objective = replace(self.objective, sigma=sigma)
            self.schedule(self._graph.plan)

    def _extend_horizon(self, stamp: float) -> None:
        plan = self._graph.plan
        ahead = plan.velocities[2:]
        if plan.times[-1] - stamp < SHORTEST:
            times = stamp + np.linspace(0, SHORTEST, 1 + round(SHORTEST / self._spacing))
            self.schedule(plan.resampled(np.append(plan.times[0], times[1:])))
        elif len(ahead) and (np.abs(ahead) > _BEHIND * self._speeds[-len(ahead) :]).any():
            self.schedule(plan.retimed(plan.times[0], 1 + _STRETCH * min(1, 5 / plan.duration)))
