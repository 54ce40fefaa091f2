"""Check odometry and poses against each other.

An input can be fresh and still wrong: a dead encoder, a camera that repeats its last image, wheels
that spin against something. The controller would answer each by driving harder.
The hardware core, which knows the commands, checks the encoders against those.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.factors.measurements.pose import squared_mahalanobis
from steap_ros.geometry import se2
from steap_ros.messages.poses import PoseMeasurement
from steap_ros.robot.model import Robot
from steap_ros.sensors.freeze_detector import noise_band

# Odometry from step to step.
_MAX_STEP_INTERVAL = 0.5  # seconds. Steps that are farther apart had a stop between them.
_JUMP_SPEED_FACTOR = 2  # Odometry has jumped if it moves at this many times the speed limit,
_JUMP_TOLERANCE = 0.15  # and by these metres or radians more.

# Odometry against poses.
_WINDOWS = (4, 12, 36)  # Motions are compared over each of these numbers of poses.
_MIN_CONSECUTIVE = 3  # disagreements, because one outlier proves nothing
_MAX_ERROR_CHANGE = 0.7  # An error persists if it changes by less than this fraction of itself.
_POSE_SIGMAS = 4.0
_TOLERANCE = 0.08  # metres or radians
_MAX_SLIP = 0.6  # a fraction of the motion
_METRES_PER_RADIAN = 0.2  # A turn may slip in position as much as this much driving.
_RADIANS_PER_METRE = 0.3  # Driving may slip in yaw as much as this much turning.


class Disagreement(NamedTuple):
    """Odometry and the localizer have measured different motions."""

    message: str
    # Whether the robot moved farther than its turning wheels say, which no stuck sensor would show.
    pushed: bool
    wheels_went_farther: bool  # than the poses, as when a sensor is stuck or the wheels spin


class _PoseWithOdometry(NamedTuple):
    pose: PoseMeasurement
    T_odom_base: FloatArray
    travel: FloatArray  # (2,) the metres and the radians that the wheels have gone, to and fro


class ConsistencyMonitor:
    """Monitors the inputs on the way to one goal. Each method returns what is wrong, or None."""

    def __init__(self, robot: Robot) -> None:
        self._max_speed = robot.max_speed[:3]
        self._last_step: tuple[float, FloatArray] | None = None
        self._poses: deque[_PoseWithOdometry] = deque(maxlen=max(_WINDOWS) + 1)
        # For each window: the disagreements in a row, and the last error.
        self._consecutive = np.zeros(len(_WINDOWS), dtype=int)
        self._last_errors = np.zeros((len(_WINDOWS), 3))

    def check_step(self, stamp: float, T_odom_base: FloatArray) -> str | None:
        """Check that the (3,) odometry has not jumped since the last step."""
        last_step = self._last_step
        self._last_step = (stamp, T_odom_base)
        if last_step is None:
            return None
        last_stamp, T_odom_last = last_step
        dt = stamp - last_stamp
        if dt > _MAX_STEP_INTERVAL:
            return None
        motion = np.abs(se2.between(T_odom_last, T_odom_base))
        if (motion > _JUMP_SPEED_FACTOR * self._max_speed * dt + _JUMP_TOLERANCE).any():
            return "the odometry jumped"
        return None

    def check_pose(
        self, pose: PoseMeasurement, T_odom_base: FloatArray, odometry_noise: FloatArray
    ) -> Disagreement | None:
        """Check a raw pose against the odometry at its stamp, which has these (3,) sigmas."""
        travel = np.zeros(2)
        if self._poses:
            last = self._poses[-1]
            travel = last.travel + _size(se2.between(last.T_odom_base, T_odom_base))
        self._poses.append(_PoseWithOdometry(pose, T_odom_base, travel))
        for i, window in enumerate(_WINDOWS):
            if window >= len(self._poses):
                break
            earlier, T_odom_earlier, earlier_travel = self._poses[-1 - window]
            # Both motions are turned to the map's axes, which the covariances are in.
            heading = earlier.T_map_base * [0, 0, 1]
            by_poses = se2.between(earlier.T_map_base, pose.T_map_base)
            by_poses = se2.compose(heading, by_poses) - heading
            by_odometry = se2.compose(heading, se2.between(T_odom_earlier, T_odom_base)) - heading

            error = np.append((by_poses - by_odometry)[:2], se2.wrap(by_poses[2] - by_odometry[2]))
            covariance = np.diag(_allowed_slip(by_poses, travel - earlier_travel) ** 2)
            covariance += _POSE_SIGMAS**2 * (pose.covariance + earlier.covariance)
            self._count_disagreement(i, error, covariance)
            if self._consecutive[i] >= _MIN_CONSECUTIVE:
                change = np.abs(T_odom_base - self._poses[-2].T_odom_base)
                wheels_turn = bool((change >= noise_band(odometry_noise)).any())
                return _describe(pose.stamp - earlier.stamp, by_poses, by_odometry, wheels_turn)
        return None

    def _count_disagreement(self, i: int, error: FloatArray, covariance: FloatArray) -> None:
        """Count the errors in a row of window i that are too large and, unlike outliers, alike."""
        change = np.linalg.norm(error - self._last_errors[i])
        persists = change < _MAX_ERROR_CHANGE * np.linalg.norm(error)
        if squared_mahalanobis(error, covariance) > 1:
            self._consecutive[i] = self._consecutive[i] + 1 if persists else 1
        else:
            self._consecutive[i] = 0
        self._last_errors[i] = error


def _size(motion: FloatArray) -> FloatArray:
    """(2,) the metres and the radians of a (3,) motion."""
    return np.array([np.hypot(*motion[:2]), abs(motion[2])])


def _allowed_slip(by_poses: FloatArray, wheel_travel: FloatArray) -> FloatArray:
    """How far two measurements of a motion may differ in x, y and yaw because wheels slip."""
    distance, turn = np.maximum(_size(by_poses), wheel_travel)
    linear = distance + _METRES_PER_RADIAN * turn
    angular = turn + _RADIANS_PER_METRE * distance
    return _TOLERANCE + _MAX_SLIP * np.array([linear, linear, angular])


def _describe(
    seconds: float, by_poses: FloatArray, by_odometry: FloatArray, wheels_turn: bool
) -> Disagreement:
    wheels_went_farther = bool(np.abs(by_odometry).sum() >= np.abs(by_poses).sum())
    pushed = wheels_turn and not wheels_went_farther
    cause = "the robot was pushed" if pushed else "the wheels spin, or a sensor is stuck"
    message = (
        f"in {seconds:.1f} s the odometry moved {_format_motion(by_odometry)}, "
        f"but the localizer saw {_format_motion(by_poses)}: {cause}"
    )
    return Disagreement(message, pushed, wheels_went_farther)


def _format_motion(motion: FloatArray) -> str:
    return f"{np.hypot(*motion[:2]):.2f} m and {abs(motion[2]):.2f} rad"
