"""Drive so slowly near obstacles that slip is noticed and corrected before it leads into one."""

import math

import numpy as np

from steap_ros.collision.clearance import Clearance
from steap_ros.trajectory.stopping import approach_speed
from steap_ros.trajectory.trajectory import Trajectory

_SLIP_SIGMAS = 2.0
_CORRECTION_TIME = 0.3  # seconds from a pose until the plan steers against the slip
_MIN_SPEED = 0.04  # m/s. The tracker makes up for a deadband of this size.
_SAMPLE_PERIOD = 0.2  # seconds
_BRAKING_SHARE = 0.4  # of the acceleration limit
_SPEED_UP_SHARE = 0.3
_DELAY_RECOVERY = 0.05  # seconds a second, at which a late pose is forgotten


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
        # Slip goes uncorrected for this long, so the base has to be slow that much earlier too.
        reaction_time = self._pose_delay + _CORRECTION_TIME + response_time
        stray_time = _SLIP_SIGMAS * slip * reaction_time  # metres of stray for each m/s of speed

        deceleration = _BRAKING_SHARE * float(robot.max_acceleration[0])
        horizon = reaction_time + robot.max_speed[0] / deceleration
        states = plan.at(stamp + np.arange(0, horizon, _SAMPLE_PERIOD))
        twists = states[:, robot.dof : robot.dof + 3]
        speeds = np.hypot(twists[:, 0], twists[:, 1]) + 1e-9
        gaps = clearance.to_obstacles(states[:, : robot.dof], stray_time * speeds.max() + 1e-3)
        targets = np.maximum(gaps / max(stray_time, 1e-6), _MIN_SPEED)
        distances = _SAMPLE_PERIOD * (speeds.cumsum() - speeds)
        room = distances + targets * reaction_time + targets**2 / (2 * deceleration)
        pace = float((approach_speed(room, reaction_time, deceleration) / speeds).min())

        # The seconds that the plan's present velocity takes to build up.
        ramp_time = max(float((np.abs(plan.velocities[0]) / robot.max_acceleration).max()), 1e-3)
        self.pace = min(pace, self.pace + _SPEED_UP_SHARE * seconds / ramp_time, 1.0)
