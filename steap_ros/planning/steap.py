"""The STEAP loop: simultaneous trajectory estimation and planning."""

from dataclasses import replace

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.collision.validation import Fault
from steap_ros.estimation.estimator import Estimator
from steap_ros.planning.batch import Plan
from steap_ros.planning.objective import NOTABLE_STRAY_SIGMA
from steap_ros.planning.seeding.placement import refine_tool_placement
from steap_ros.trajectory.timing import MIN_PLAN_DURATION, state_spacing
from steap_ros.trajectory.trajectory import Trajectory

_MAX_ITERATIONS = 8
_SMALL_STEP = 0.3  # After a full step of this size, the next one can wait for new measurements.
_LOOKAHEAD = 1.5  # seconds of checked motion, beyond the time that it takes to brake
_COASTING_LOOKAHEAD = 0.7  # the same, while a way round an obstacle is searched for
_MIN_SLOWDOWN = 1.1  # factors on the duration of a plan that fails its check
_MAX_SLOWDOWN = 1.5
_BEHIND_SCHEDULE = 1.04  # A plan that needs this share of the allowed speed has no time to spare.
_HORIZON_GROWTH = 0.06  # the share by which such a plan's duration grows in one step,
_MAX_GROWING_HORIZON = 5  # counted on at most this many seconds
_AHEAD_OF_SCHEDULE = 0.6  # A plan that nowhere needs this share of its limits has time to spare.
_HORIZON_SHRINKAGE = 0.03  # the share by which such a plan's duration shrinks in one step,
_MIN_SHRINKING_HORIZON = 3.0  # down to this many seconds,
_SLOWDOWN_HOLD = 1.5  # and not within this many seconds of a slowdown
_MAX_SPACING_FACTOR = 1.8  # times the usual time between states
_APPROACH_DISTANCE = 0.2  # metres that any point of the robot moves in the final approach
_APPROACH_SAMPLES = 41


class Steap:
    """Adds a plan to the estimator's graph, and keeps both up to date until the robot is there."""

    def __init__(self, estimator: Estimator, plan: Plan) -> None:
        self.objective = plan.objective
        self._estimator = estimator
        self._graph = estimator.graph
        robot = estimator.robot
        self._braking_time = float((robot.max_speed / robot.max_acceleration).max())
        self._lookahead = self._braking_time + _LOOKAHEAD
        self._state_spacing = state_spacing(robot.max_speed)
        self._earliest_end = estimator.stamp + plan.min_duration
        self._slowed_at = estimator.stamp
        self.set_plan(plan.trajectory.retimed(estimator.stamp))

    def step(self, stamp: float, pace: float = 1.0, stray_sigma: float = 0.0) -> Trajectory | Fault:
        """Advance to `stamp`. Returns the next segment to drive, or why there is no safe one.

        Since the last step, the plan has been driven at the share `pace` of its speed.
        `stray_sigma` is how many metres slip takes the base before the plan steers against it.
        """
        self.renew_changed_costs()
        if pace < 1:
            self._postpone(stamp, pace)
        self._extend_horizon(stamp)
        self._shorten_horizon(stamp)
        self._split_long_intervals(stamp)
        self._relax_speeds(stray_sigma)
        self.adapt_margin(max(self._estimator.position_sigma, stray_sigma))
        self.update(stamp)
        fault = self.fault()
        if fault:
            self._slowed_at = stamp
            slowdown = min(max(fault.too_fast, _MIN_SLOWDOWN), _MAX_SLOWDOWN)
            self.set_plan(self._graph.plan.retimed(stamp, slowdown))
            self._graph.optimize(2 * _MAX_ITERATIONS)
            fault = self.check()
        return fault or self.checked_segment

    def update(self, stamp: float) -> None:
        """Turn the plan until `stamp` into the past, add its measurements, and optimize.

        This one update of the graph gives both the estimate and the plan.
        """
        self._estimator.advance(stamp)
        self._graph.optimize(_MAX_ITERATIONS, _SMALL_STEP)

    @property
    def plan(self) -> Trajectory:
        """All that is left to drive."""
        return self._graph.plan

    @property
    def checked_segment(self) -> Trajectory:
        """What to drive now, if there is no `fault`.

        In the final approach it is just the target, since the tracker reacts sooner than a plan.
        """
        plan = self._graph.plan
        if not self.is_in_final_approach:
            return plan.head(self._lookahead)
        at_rest = np.append(self.target, np.zeros(plan.dof))
        return Trajectory(plan.times[[0, -1]], np.tile(at_rest, (2, 1)))

    @property
    def target(self) -> FloatArray:
        """(d,) where the robot should come to rest.

        Near a goal for the tool, the arm makes up for the error of the base.
        """
        goal = self.objective.goal
        tool_goal = self.objective.tool_goal
        robot = self.objective.robot
        if not tool_goal:
            return goal
        here = self._graph.plan.configurations[0]
        base_error = np.abs(goal - here)[:3] @ robot.lipschitz_bounds[:3]
        if base_error > _APPROACH_DISTANCE / 2:
            return goal
        refined = refine_tool_placement(robot, np.append(here[:3], goal[3:]), tool_goal)
        if refined is None:
            return goal
        arm_correction = np.abs(refined - goal)[3:] @ robot.lipschitz_bounds[3:]
        if arm_correction > 0.75 * _APPROACH_DISTANCE:
            return goal
        return np.append(goal[:3], refined[3:])

    @property
    def is_in_final_approach(self) -> bool:
        """Whether the robot is almost at the target, and the straight way there is free."""
        plan = self._graph.plan
        if plan.duration > MIN_PLAN_DURATION + 1e-3:
            return False
        here = plan.configurations[0]
        target = self.target
        if np.abs(target - here) @ self.objective.robot.lipschitz_bounds > _APPROACH_DISTANCE:
            return False
        line = np.linspace(here, target, _APPROACH_SAMPLES)
        times = np.linspace(plan.times[0], plan.times[-1], _APPROACH_SAMPLES)
        if not self.objective.constraints.allows(line, times=times):
            return False
        return not self.objective.clearance.load_penetrates(line[::10])

    def fault(self) -> Fault | None:
        """Why `checked_segment` may not be driven. The final approach has its own check."""
        return None if self.is_in_final_approach else self.check()

    def check(self) -> Fault | None:
        """Check the start of the plan: enough to drive until the next step, and then to brake."""
        return self.objective.constraints.check(self._graph.plan.head(self._lookahead))

    def coast(self, earlier_plan: Trajectory) -> Trajectory | Fault:
        """Go back to an earlier plan. Returns a short segment of it, if that passes the check."""
        stamp = self._estimator.stamp
        later_times = earlier_plan.times[earlier_plan.times > stamp + self._state_spacing / 2]
        self.set_plan(earlier_plan.resampled(np.append(stamp, later_times)))
        times = stamp + np.linspace(0, self._braking_time + _COASTING_LOOKAHEAD, 6)
        segment = self._graph.plan.resampled(times)
        return self.objective.constraints.check(segment) or segment

    def set_plan(self, plan: Trajectory) -> None:
        """Make `plan` the future of the graph, with new factors from the objective."""
        self._versions = self.objective.constraints.versions
        self._speeds = self.objective.speeds(plan.configurations)
        factors = self.objective.factors(plan, self._speeds)
        self._graph.set_plan(plan, factors, self.objective.interpolated)

    def renew_changed_costs(self) -> bool:
        """Relinearize the states at which a constraint has changed. Returns whether any has."""
        constraints = self.objective.constraints
        if constraints.versions == self._versions:
            return False
        plan = self._graph.plan
        changed = constraints.changed_since(self._versions, plan)
        self._versions = constraints.versions
        if not changed.any():
            return False
        self._speeds = self._speeds[-len(changed) :].copy()
        self._speeds[changed] = self.objective.speeds(plan.configurations[changed])
        self._graph.update_plan_factors(self.objective.factors(plan, self._speeds), changed)
        return True

    def adapt_margin(self, position_sigma: float) -> None:
        """Make the obstacle margin follow large changes in the position's sigma, in metres."""
        if _differs_much(position_sigma, self.objective.position_sigma):
            self.objective = replace(self.objective, position_sigma=position_sigma)
            self.set_plan(self._graph.plan)

    def is_too_hasty_for(self, stray_sigma: float) -> bool:
        """Whether the plan was timed for much less slip. Only a new search can time it anew."""
        planned_for = self.objective.stray_sigma
        is_larger = stray_sigma > max(planned_for, NOTABLE_STRAY_SIGMA)
        return is_larger and _differs_much(stray_sigma, planned_for)

    def _relax_speeds(self, stray_sigma: float) -> None:
        planned_for = self.objective.stray_sigma
        if stray_sigma < planned_for and _differs_much(stray_sigma, planned_for):
            self.objective = replace(self.objective, stray_sigma=stray_sigma)
            self.set_plan(self._graph.plan)

    def _split_long_intervals(self, stamp: float) -> None:
        """A slowed plan needs more states near the present, to steer a base that strays."""
        plan = self._graph.plan
        is_long = np.diff(plan.times) > _MAX_SPACING_FACTOR * self._state_spacing
        is_long &= plan.times[:-1] < stamp + self._lookahead
        is_long[0] = False  # The next step shortens it anyway.
        if self.objective.strays and is_long.any():
            middles = (plan.times[:-1] + plan.times[1:])[is_long] / 2
            self.set_plan(plan.resampled(np.sort(np.append(plan.times, middles))))

    def _postpone(self, stamp: float, pace: float) -> None:
        """Shift the plan in time, so that at `stamp` it is where the slower robot is."""
        plan = self._graph.plan
        reached = plan.times[0] + pace * (stamp - plan.times[0])
        is_ahead = plan.times > reached + self._state_spacing / 4
        if is_ahead.sum() > 1:
            times = np.concatenate([[plan.times[0], stamp], plan.times[is_ahead] + stamp - reached])
            states = np.vstack([plan.states[0], plan.at(reached), plan.states[is_ahead]])
            self.set_plan(Trajectory(times, states))

    def _extend_horizon(self, stamp: float) -> None:
        """Keep the goal ahead until it is measured to be reached, and give a late plan time."""
        plan = self._graph.plan
        if plan.times[-1] - stamp < MIN_PLAN_DURATION:
            times = stamp + np.linspace(
                0, MIN_PLAN_DURATION, 1 + round(MIN_PLAN_DURATION / self._state_spacing)
            )
            self.set_plan(plan.resampled(np.append(plan.times[0], times[1:])))
            return
        needed = np.abs(plan.velocities[2:])
        if not len(needed):
            return
        shares = (needed / self._speeds[-len(needed) :]).max(axis=1)
        # A base that strays would rather hurry through a tight place, however long it is given.
        dawdles_elsewhere = self.objective.strays and shares.mean() < _AHEAD_OF_SCHEDULE
        if shares.max() > _BEHIND_SCHEDULE and not dawdles_elsewhere:
            growth = _HORIZON_GROWTH * min(1, _MAX_GROWING_HORIZON / plan.duration)
            self._slowed_at = stamp
            self.set_plan(plan.retimed(plan.times[0], 1 + growth))

    def _shorten_horizon(self, stamp: float) -> None:
        """Win time back. A plan is slowed as a whole, even if only its start was too fast."""
        plan = self._graph.plan
        may_shrink = (
            stamp > self._slowed_at + _SLOWDOWN_HOLD
            and plan.duration > _MIN_SHRINKING_HORIZON
            and plan.times[-1] - _HORIZON_SHRINKAGE * plan.duration > self._earliest_end
        )
        if may_shrink and self.objective.share_of_limits(plan, self._speeds) < _AHEAD_OF_SCHEDULE:
            self.set_plan(plan.retimed(plan.times[0], 1 - _HORIZON_SHRINKAGE))


def _differs_much(sigma: float, planned_for: float) -> bool:
    """Whether a sigma in metres has changed by enough to renew the plan's factors."""
    return abs(sigma - planned_for) > 0.01 + 0.25 * planned_for
