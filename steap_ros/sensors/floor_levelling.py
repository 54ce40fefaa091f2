"""Learn how a camera is tilted against its URDF, from the floor that it sees.

One degree of tilt shifts a wall by centimetres, and lifts the far floor into an obstacle. A plane
is linear in inverse range, in which the noise is uniform, so the fit is plain least squares.
"""

import numpy as np
from scipy.spatial.transform import Rotation

from steap_ros.arrays import FloatArray
from steap_ros.messages.rays import Rays

# The state is a rotation vector in the sensor's frame, in radians, and a height in metres.
_PRIOR_COVARIANCE = np.diag([0.012, 0.012, 0.012, 0.015]) ** 2
_FORGETTING = 0.002  # the share of the prior that returns with each reading that shows the floor
_MAX_RAYS = 600
_MIN_FLOOR_RAYS = 50
_INDEPENDENT_RAYS = 40  # No floor is flat enough for more of one view to average out.
_MIN_DESCENT = 0.1  # metres that a ray to the floor falls in each metre
_MIN_HEIGHT = 0.1  # metres from the floor to the sensor
_GATE_SIGMAS = 2.5
_ITERATIONS = 4
_MAX_MEDIAN_RESIDUAL = 0.85  # sigmas; a floor has 0.67, and a slice through a wall has 1.25


class FloorLevelling:
    """A Kalman filter on the error of one sensor's mount. The base's origin is on the floor."""

    def __init__(self) -> None:
        self._error = np.zeros(4)
        self._covariance = _PRIOR_COVARIANCE

    def corrected(self, T_base_sensor: FloatArray) -> FloatArray:
        """The (4, 4) mount by the URDF, with what has been learnt."""
        return _with_error(T_base_sensor, self._error)

    def pose_covariance(self, T_base_sensor: FloatArray, usual_range: float) -> FloatArray:
        """What the tilt that is still unknown adds to the (3, 3) covariance of a pose.

        It shifts a surface by its depth below the sensor, which is about half the sensor's height.
        """
        level_axes = T_base_sensor[:2, :3]
        tilt_variance = np.trace(level_axes @ self._covariance[:3, :3] @ level_axes.T) / 2
        return tilt_variance * (T_base_sensor[2, 3] / 2) ** 2 * np.diag([1, 1, usual_range**-2])

    def update(self, rays: Rays, T_base_sensor: FloatArray) -> None:
        """Learn from a reading, if it shows enough floor. The (4, 4) mount is that of the URDF."""
        rays = rays.select(slice(None, None, 1 + len(rays.ranges) // _MAX_RAYS))
        descends = rays.directions @ T_base_sensor[2, :3] < -_MIN_DESCENT
        rays = rays.select(descends & np.isfinite(rays.ranges))
        if T_base_sensor[2, 3] < _MIN_HEIGHT or len(rays.ranges) < _MIN_FLOOR_RAYS:
            return
        residuals, jacobians = _floor_residuals(rays, self.corrected(T_base_sensor))
        prior = self._covariance + _FORGETTING * (_PRIOR_COVARIANCE - self._covariance)
        prior_information = np.linalg.inv(prior)
        covariance = prior
        step = np.zeros(4)
        for _ in range(_ITERATIONS):
            variances = rays.noise**2 + ((jacobians @ covariance) * jacobians).sum(axis=1)
            on_floor = (residuals - jacobians @ step) ** 2 < _GATE_SIGMAS**2 * variances
            count = int(on_floor.sum())
            if count < _MIN_FLOOR_RAYS:
                return
            weighted = jacobians[on_floor].T * (_INDEPENDENT_RAYS / count / rays.noise**2)
            covariance = np.linalg.inv(prior_information + weighted @ jacobians[on_floor])
            step = covariance @ weighted @ residuals[on_floor]
        misfit = np.median(np.abs(residuals - jacobians @ step)[on_floor])
        if misfit < _MAX_MEDIAN_RESIDUAL * rays.noise:
            self._error = self._error + step
            self._covariance = covariance


def _with_error(T_base_sensor: FloatArray, error: FloatArray) -> FloatArray:
    T = T_base_sensor.copy()
    T[:3, :3] = T[:3, :3] @ Rotation.from_rotvec(error[:3]).as_matrix()
    T[2, 3] += error[3]
    return T


def _floor_residuals(rays: Rays, T_base_sensor: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The (N,) inverse ranges less the floor's, and the (N, 4) Jacobians of the floor's."""
    up, height = T_base_sensor[2, :3], T_base_sensor[2, 3]
    expected = -(rays.directions @ up) / height
    jacobians = np.column_stack([np.cross(up, rays.directions), -expected]) / height
    return 1 / rays.ranges - expected, jacobians
