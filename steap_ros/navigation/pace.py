"""Keep so much room, and drive so slowly, that slip is corrected before it leads to a contact."""

import math

import numpy as np

from steap_ros.collision.clearance import Clearance
from steap_ros.estimation.estimator import Estimator
from steap_ros.navigation.inputs import Inputs
from steap_ros.trajectory.stopping import approach_speed
from steap_ros.trajectory.trajectory import Trajectory

# With fewer, a base that slows as a gap closes would overshoot, because it learns of the gap late.
_SLIP_SIGMAS = 3.5
_MIN_SLIP = 1e-6
_MAX_RELIEF = 0.7  # the share of the slip that a plan may make up for by leading away
_MIN_STEP = 0.005  # metres. A gap that opens over a shorter step, as in a turn, counts for less.
_CORRECTION_TIME = 0.3  # seconds from a pose until the plan steers against the slip
_MIN_SPEED = 0.04  # m/s. The tracker makes up for a deadband of this size.
_MIN_STEERING_SPEED = 0.07  # m/s. A slower differential drive cannot steer against a sideways push.
# A differential drive parks as if in a funnel, because it cannot step sideways at the end.
_FUNNEL_END = 0.1  # metres of clearance at the goal
_FUNNEL_SLOPE = 0.25
_PASSING_SPEED = 0.2  # m/s, at which there should be room to pass an obstacle
_MAX_STRAY_SIGMA = 0.09  # metres
_SAMPLE_PERIOD = 0.2  # seconds
_BRAKING_SHARE = 0.4  # of the acceleration limit
_SPEED_UP_SHARE = 0.3
_DELAY_RECOVERY = 0.05  # seconds a second, at which a late pose is forgotten


def stray_sigma(estimator: Estimator, inputs: Inputs, now: float) -> float:
    """The metres by which the slip that was measured takes the base aside before it reacts."""
    reaction_time = _reaction_time(now - inputs.newest_pose_stamp, inputs.limits.response_time)
    slip = estimator.odometry_model.slip.upper_bound
    return min(slip * _PASSING_SPEED * reaction_time, _MAX_STRAY_SIGMA) if slip else 0.0


def _reaction_time(pose_age: float, response_time: float) -> float:
    """The seconds for which slip goes uncorrected."""
    return pose_age + _CORRECTION_TIME + response_time


class SlipPacer:
    """Finds the `pace`: the share of its speed at which a plan is driven.

    The plan itself keeps its timing, so a change of pace needs no optimization.
    """

    def __init__(self) -> None:
        self.pace = 1.0
        self._pose_delay = 0.0  # seconds
        self._last_stamp = -math.inf

    def update(
        self,
        plan: Trajectory,
        clearance: Clearance,
        slip: float,
        pose_age: float,
        response_time: float,
    ) -> None:
        """`slip` is as `SlipEstimator` gives it. `pose_age` and `response_time` are in seconds."""
        robot = clearance.robot
        stamp = float(plan.times[0])
        seconds = min(abs(stamp - self._last_stamp), 1.0)
        self._last_stamp = stamp
        self._pose_delay = max(pose_age, self._pose_delay - _DELAY_RECOVERY * seconds)
        reaction_time = _reaction_time(self._pose_delay, response_time)
        worst_slip = max(_SLIP_SIGMAS * slip, _MIN_SLIP)

        deceleration = _BRAKING_SHARE * float(robot.max_acceleration[0])
        horizon = reaction_time + robot.max_speed[0] / deceleration
        states = plan.at(stamp + np.arange(0, horizon, _SAMPLE_PERIOD))
        twists = states[:, robot.dof : robot.dof + 3]
        speeds = np.hypot(twists[:, 0], twists[:, 1]) + 1e-9
        distances = _SAMPLE_PERIOD * (speeds.cumsum() - speeds)
        max_stray = worst_slip * reaction_time * speeds.max()
        gaps = clearance.to_obstacles(states[:, : robot.dof], max_stray + 1e-3)
        # Where the plan leads away from an obstacle, slip has to outrun that to close the gap.
        opening = np.append(np.diff(gaps) / (np.diff(distances) + _MIN_STEP), 0.0)
        closing = worst_slip - np.clip(opening, 0, _MAX_RELIEF * worst_slip)
        targets = np.maximum(gaps / (closing * reaction_time), _MIN_SPEED)
        if robot.is_differential:
            to_goal = np.linalg.norm(states[:, :2] - plan.states[-1, :2], axis=1)
            parking = (_FUNNEL_END + _FUNNEL_SLOPE * to_goal) / (worst_slip * reaction_time)
            targets = np.maximum(np.minimum(targets, parking), _MIN_STEERING_SPEED)
        # The base has to be slow a reaction time before it gets to each place.
        room = distances + targets * reaction_time + targets**2 / (2 * deceleration)
        pace = float((approach_speed(room, reaction_time, deceleration) / speeds).min())

        # The seconds that the plan's present velocity takes to build up.
        ramp_time = max(float((np.abs(plan.velocities[0]) / robot.max_acceleration).max()), 1e-3)
        self.pace = min(pace, self.pace + _SPEED_UP_SHARE * seconds / ramp_time, 1.0)
