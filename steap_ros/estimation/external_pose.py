"""The estimate from another node's pose, such as AMCL's or slam_toolbox's.

That pose is filtered already, and between two corrections it only repeats the odometry. To fuse it
again would count one measurement many times. So each pose replaces the past instead.
While the robot drives, the last few centimetres of a correction are eased in, since that is mostly
the other node's noise.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.estimation.estimator import Estimator
from steap_ros.factors.marginal import MarginalPrior
from steap_ros.geometry import se2
from steap_ros.messages.poses import PoseMeasurement


class Jump(NamedTuple):
    """How far a correction moves the base on the map."""

    metres: float
    radians: float

    def exceeds(self, limit: "Jump") -> bool:
        return self.metres > limit.metres or self.radians > limit.radians

    def __str__(self) -> str:
        return f"the pose from tf jumped by {self.metres:.2f} m and {self.radians:.2f} rad"


MAX_CORRECTION = Jump(0.25, 0.2)  # The running plan takes up this much.
RELOCALIZATION = Jump(1.0, 0.6)  # After more, the robot was somewhere else than it thought.
_MAX_LAG = Jump(0.06, 0.04)  # between the pose and the estimate
_EASING_TIME = 1.0  # seconds, a time constant


class ExternalPoseEstimator(Estimator):
    """Its present state is the latest pose, with that pose's covariance."""

    _restarted_at = -math.inf

    @property
    def has_diverged(self) -> bool:
        return self.pending_jump() is not None

    def pending_jump(self) -> Jump | None:
        """The jump of a pose that the next step would take, if it is too large to drive through."""
        T_map_odom = se2.compose(self._latest_pose.T_map_base, se2.inverse(self._T_odom_latest))
        for pose in reversed(self._pending_poses):
            if pose.stamp <= self._odometry.latest_stamp:
                expected = se2.compose(T_map_odom, self._odometry.at(pose.stamp))
                x, y, yaw = se2.between(expected, pose.T_map_base).tolist()
                jump = Jump(math.hypot(x, y), abs(yaw))
                if jump.exceeds(MAX_CORRECTION):
                    return jump
        return None

    def advance(self, stamp: float) -> None:
        previous_pose = self._latest_pose
        super().advance(stamp)
        if self._latest_pose is not previous_pose:
            self.restart_from_latest_pose()
            self._restarted_at = stamp

    def _add_pose_factor(self, pose: PoseMeasurement, predicted_covariance: FloatArray) -> None:
        """No pose becomes a factor, since `advance` makes the latest one the prior."""

    def _prior(
        self, stamp: float, T_map_base: FloatArray, covariance: FloatArray, velocity: FloatArray
    ) -> MarginalPrior:
        """The prior says no more than the pose does. The past no longer smooths the joints."""
        prior = super()._prior(stamp, T_map_base, covariance, velocity)
        mean, information = prior.mean.copy(), prior.information.copy()
        lag = self._lag_behind(T_map_base, stamp)
        mean[:3] += lag
        information[:3, :3] = np.linalg.inv(covariance + np.outer(lag, lag))
        if self.robot.dof > 3:
            joint_stamp = min(self._joints.latest_stamp, stamp)
            mean[3 : self.robot.dof], _ = self._joint_fit.smoothed(joint_stamp, self._joint_aim)
        return replace(prior, mean=mean, information=information)

    def _lag_behind(self, T_map_base: FloatArray, stamp: float) -> FloatArray:
        """The (3,) offset of the estimate from a pose. There is none without a plan."""
        if not self.has_advanced or len(self.graph.plan.times) < 2:
            return np.zeros(3)
        remaining = math.exp((self._restarted_at - stamp) / _EASING_TIME)
        lag = remaining * (self.configuration[:3] - T_map_base)
        lag[:2] /= max(math.hypot(*lag[:2]) / _MAX_LAG.metres, 1.0)
        lag[2] = np.clip(lag[2], -_MAX_LAG.radians, _MAX_LAG.radians)
        return lag
