"""For a base without odometry: where its commands should have taken it, and how far it drifts."""

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.geometry import se2
from steap_ros.messages.poses import PoseMeasurement

_DRIFT_HYPOTHESES = np.geomspace(0.002, 0.5, 16)[:, None] ** 2  # (H, 1) variances a second
_MAX_SQUARED_SIGMAS = 25  # An outlier counts against a hypothesis by no more than this.
_POOL_X_AND_Y = np.array([[1, 1, 0], [1, 1, 0], [0, 0, 1]])


class DeadReckoning:
    """Integrates commands, and estimates their drift with a bank of Kalman filters.

    Each hypothesis of the drift has a filter, with independent x, y and yaw. Those that predict the
    measured poses best set `drift`.
    """

    def __init__(self, T_map_base: FloatArray) -> None:
        count = len(_DRIFT_HYPOTHESES)
        self.T_odom_base = np.zeros(3)
        self._poses = np.tile(T_map_base, (count, 1))
        self._variances = np.zeros((count, 3))
        self._deviance = np.zeros((count, 3))  # -2 times the log-likelihood of the poses so far

    @property
    def drift(self) -> FloatArray:
        """The (3,) variance that a second of driving adds to x, y and yaw."""
        deviance = self._deviance @ _POOL_X_AND_Y
        likelihoods = np.exp((deviance.min(axis=0) - deviance) / 2)
        return (likelihoods * _DRIFT_HYPOTHESES).sum(axis=0) / likelihoods.sum(axis=0)

    def integrate(self, twist: FloatArray, seconds: float) -> None:
        """Integrate a (3,) body-frame command that held for a short time, by the midpoint rule."""
        half_turn = np.array([0, 0, twist[2] * seconds / 2])
        motion = se2.compose(half_turn, twist * seconds - half_turn)
        self.T_odom_base = se2.compose(self.T_odom_base, motion)
        self._poses = se2.compose(self._poses, motion)
        if twist.any():
            self._variances += _DRIFT_HYPOTHESES * seconds

    def add_pose(self, pose: PoseMeasurement) -> None:
        """Update every filter with a pose that was measured just now."""
        innovations = pose.T_map_base - self._poses
        innovations[:, 2] = se2.wrap(innovations[:, 2])
        innovation_variances = self._variances + pose.covariance.diagonal()
        squared_sigmas = np.minimum(innovations**2 / innovation_variances, _MAX_SQUARED_SIGMAS)
        self._deviance += squared_sigmas + np.log(innovation_variances)
        self._poses += innovations * self._variances / innovation_variances
        self._variances *= 1 - self._variances / innovation_variances
