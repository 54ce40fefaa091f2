"""Keep a trajectory to the speed limits, by driving the same path more slowly.

The pace is the share of its planned speed at which the trajectory is driven. The arm is slowed
with the base, so the whole body stays on the path that was checked.
"""

import math
from dataclasses import dataclass

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.geometry import se2
from steap_ros.robot.model import Robot
from steap_ros.trajectory.trajectory import Trajectory
from steap_ros.zones.layers import ZoneLayers
from steap_ros.zones.zone import NO_SPEED_LIMIT, SpeedLimit

_LIMIT_SHARE = 0.9  # The rest is left for feedback.
_GENTLE_SHARE = 0.3  # of the acceleration limits, to slow down for a zone and to speed up again
_URGENT_SHARE = 0.8  # the same, for a limit that comes without warning
_REACTION_TIME = 0.3  # seconds until a new pace is commanded and holds
_SAMPLE_PERIOD = 0.04  # seconds
_MIN_PACE = 1e-3
_MIN_RAMP_TIME = 1e-3  # seconds


@dataclass(frozen=True, eq=False)
class SpeedRules:
    """The limits on one robot's base. Its rate of turn is limited in proportion to its speed."""

    robot: Robot
    speed_scale: float  # the share of the robot's limits that plans use, which is 100 percent
    zones: ZoneLayers
    overall: SpeedLimit = NO_SPEED_LIMIT
    max_pace: float = 1.0  # below 1 for a plan that was made for a higher `speed_scale`

    def __bool__(self) -> bool:
        is_limited = bool(self.overall.value or self.zones.limits_speed)
        return (is_limited and not self.robot.is_fixed) or self.max_pace < 1

    def loads(self, positions_map: FloatArray, twists: FloatArray) -> FloatArray:
        """(N,) each of (N, 3) twists as a share of what plans may use at (N, 2) positions."""
        max_speed = float(self.robot.max_speed[:2].max())
        full_speed = self.speed_scale * max_speed
        limits = self.zones.speed_limits(positions_map, full_speed)
        limits = np.minimum(limits, self.overall.speed(full_speed))
        turning = np.abs(twists[:, 2]) * max_speed / self.robot.max_speed[2]
        return np.maximum(np.hypot(twists[:, 0], twists[:, 1]), turning) / (_LIMIT_SHARE * limits)

    def paces(self, states: FloatArray) -> FloatArray:
        """(N,) the highest paces at (N, 2 d) states of a plan that are `_SAMPLE_PERIOD` apart.

        Changing the pace p along the plan's time adds the acceleration v (p^2)' / 2. So p^2 may
        change by a budget from one state to the next.
        """
        velocities = states[:, self.robot.dof :]
        loads = self.loads(states[:, :2], velocities[:, :3])
        squares = np.clip(1 / np.maximum(loads, 1), _MIN_PACE, self.max_pace) ** 2
        budget = np.cumsum(2 * _GENTLE_SHARE * _SAMPLE_PERIOD / self.ramp_times(velocities))
        braking = np.minimum.accumulate((squares + budget)[::-1])[::-1] - budget
        speeding_up = np.minimum.accumulate(squares - budget) + budget
        return np.sqrt(np.clip(np.minimum(braking, speeding_up), _MIN_PACE**2, 1))

    def ramp_times(self, velocities: FloatArray) -> FloatArray:
        """(N,) the seconds in which the robot can reach each of (N, d) velocities from rest."""
        seconds = (np.abs(velocities) / self.robot.max_acceleration).max(axis=1)
        return np.maximum(seconds, _MIN_RAMP_TIME)

    def slowed(self, plan: Trajectory) -> Trajectory:
        """The same path, timed to keep to the limits. It is `plan` itself if that does."""
        if not self:
            return plan
        count = math.ceil(plan.duration / _SAMPLE_PERIOD) + 1
        times = np.linspace(plan.times[0], plan.times[-1], count)
        states = plan.at(times)
        paces = self.paces(states)
        if paces.min() > 1 - 1e-6:
            return plan
        states[:, plan.dof :] *= paces[:, None]
        seconds = np.diff(times) * 2 / (paces[:-1] + paces[1:])
        return Trajectory(times[0] + np.cumsum([0, *seconds]), states)


class SpeedPacer:
    """Finds the `pace` of a running plan at each step."""

    def __init__(self) -> None:
        self.pace = 1.0
        self._last_stamp = -math.inf

    def update(self, plan: Trajectory, rules: SpeedRules, response_time: float) -> None:
        """The base trails its commands by `response_time` seconds."""
        stamp = float(plan.times[0])
        seconds = min(abs(stamp - self._last_stamp), 1.0)
        self._last_stamp = stamp
        wanted = 1.0
        if rules:
            robot = rules.robot
            reaction_time = (_REACTION_TIME + response_time) * self.pace
            braking_time = (robot.max_speed / robot.max_acceleration).max() / (2 * _GENTLE_SHARE)
            ahead = np.arange(0, reaction_time + braking_time, _SAMPLE_PERIOD)
            wanted = float(rules.paces(plan.at(stamp + ahead))[ahead <= reaction_time].min())
        change = seconds / float(rules.ramp_times(plan.velocities[:1])[0])
        lowest = self.pace - _URGENT_SHARE * change
        self.pace = min(max(wanted, lowest), self.pace + _GENTLE_SHARE * change)


def limited_approach(
    segment: Trajectory, here: FloatArray, rules: SpeedRules, gain: float
) -> Trajectory:
    """The final approach from a (d,) configuration, for a `segment` that is just the target.

    The tracker would close the gap at up to `gain` times its size a second. If that is too fast,
    this gives the straight line to the target, with a speed that falls evenly to zero.
    """
    target = segment.configurations[-1]
    gap = np.append(se2.between(here[:3], target[:3]), target[3:] - here[3:])
    if rules.robot.is_differential:
        gap[1] = 0.0
    seconds_at_limit = float(rules.loads(here[None, :2], gap[None, :3])[0])
    if gain * seconds_at_limit <= 1:
        return segment
    speeds = rules.speed_scale * rules.robot.max_speed
    seconds = 2 * max(seconds_at_limit, float((np.abs(gap) / speeds).max()))
    times = segment.times[0] + np.array([0, seconds, seconds + segment.duration])
    return Trajectory(times, np.vstack([np.append(here, 2 * gap / seconds), segment.states]))
