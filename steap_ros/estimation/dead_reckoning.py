"""For a base without odometry: where its commands should have taken it, and how wrong that tends to be."""

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.geometry import se2
from steap_ros.messages.poses import PoseMeasurement

_LEVELS = np.geomspace(0.002, 0.5, 16)[:, None] ** 2  # variances a second


class DeadReckoning:
    """One small Kalman filter for each level of drift. Those that predict the poses best set `drift`."""

    def __init__(self, T_map_base: FloatArray) -> None:
        self.T_odom_base = np.zeros(3)
        self._poses, self._variances = (
            np.tile(T_map_base, (len(_LEVELS), 1)),
            np.zeros((len(_LEVELS), 3)),
        )
        self._surprise = np.zeros((len(_LEVELS), 3))

    @property
    def drift(self) -> FloatArray:
        """(3,) the variance that a second of driving adds to x, y and yaw."""
        surprise = self._surprise @ np.array([[1, 1, 0], [1, 1, 0], [0, 0, 1]])
        weights = np.exp((surprise.min(axis=0) - surprise) / 2)
        return (weights * _LEVELS).sum(axis=0) / weights.sum(axis=0)

    def drive(self, twist: FloatArray, seconds: float) -> None:
        """Note a (3,) command that held for a short time."""
        half_turn = np.array([0, 0, twist[2] * seconds / 2])
        motion = se2.compose(half_turn, twist * seconds - half_turn)
        self.T_odom_base, self._poses = (
            se2.compose(self.T_odom_base, motion),
            se2.compose(self._poses, motion),
        )
        self._variances += _LEVELS * seconds * twist.any()

    def add_pose(self, pose: PoseMeasurement) -> None:
        """A pose measured just now."""
        errors, variances = (
            pose.T_map_base - self._poses,
            self._variances + pose.covariance.diagonal(),
        )
        errors[:, 2] = se2.wrap(errors[:, 2])
        self._surprise += np.minimum(errors**2 / variances, 25) + np.log(variances)
        self._poses += errors * self._variances / variances
        self._variances *= 1 - self._variances / variances
