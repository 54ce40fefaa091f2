"""The localizer core that matches nothing, and follows another node's map -> odom instead.

AMCL and slam_toolbox measure only after the robot has moved some way. In between they repeat the
transform, with the stamp of the latest scan plus a tolerance. So a newer stamp is only a sign of
life, and a new value is a measurement.
"""

import math

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.cores import wiring
from steap_ros.cores.core import Core, Host, Level, Status
from steap_ros.cores.timing import Timer
from steap_ros.errors import InputError, Reason, TaskError
from steap_ros.estimation.drift import Drift, motion_between
from steap_ros.geometry import se2
from steap_ros.geometry.history import History
from steap_ros.messages.poses import MapToOdom, PoseMeasurement, pose_sigmas
from steap_ros.robot.model import Robot
from steap_ros.sensors.robot_state import check_not_in_future
from steap_ros.settings import Settings

_MAX_POST_DATING = 10.0  # seconds. A stamp that is farther ahead is on another clock.
_MEASUREMENT_DELAY = 0.25  # seconds from a scan until its correction arrives
_MIN_CHANGE = 1e-9  # metres or radians
_MAX_UNCORRECTED_DISTANCE = 3.0  # metres
# The robot may have moved this far since the measurement behind the first transform. It is what
# slam_toolbox waits for by default, in metres and radians, and AMCL waits for less.
_MOTION_BEFORE_START = np.array([0.5, 0.0, 0.5])
_MAX_POSITION_SIGMA = 0.75  # metres. AMCL begins at 0.5 after rviz2's pose estimate.
_MAX_YAW_SIGMA = 0.6  # radians


def require_mobile_base(robot: Robot) -> None:
    """Raise `InputError` for a robot whose pose cannot come from tf."""
    if robot.is_fixed:
        raise InputError(
            "a fixed base has no odometry for map -> odom to correct: leave localizer.source at "
            "steap, and publish its pose on initialpose"
        )


class ExternalLocalizerCore(Core):
    """Publishes map -> odom -> base as a pose, with a covariance that grows between corrections.

    Both transforms come from tf. The topic `odom` may differ from the odom -> base that the other
    node corrects, as it does if a Kalman filter publishes the transform.
    """

    name = wiring.LOCALIZER

    def __init__(self, robot: Robot, settings: Settings, host: Host) -> None:
        require_mobile_base(robot)
        super().__init__(robot, settings, host)
        self.subscribed_topics = [wiring.NODE_STATES[wiring.PLANNER]]
        self.timers.append(Timer(1 / settings.localizer.max_rate, self._publish_pose))
        self._odometry = History(robot.is_continuous[:3])
        self._drift = Drift(settings.planner.odometry_error)
        self._transform: MapToOdom | None = None
        self._transform_arrived = -math.inf
        self._has_news = False  # since the last pose
        self._has_seen_correction = False
        self._reported_covariance = np.zeros((3, 3))
        # The odometry at the transform's last change, and at the last measurement of any kind.
        self._T_odom_changed: FloatArray | None = None
        self._T_odom_measured: FloatArray | None = None

    @property
    def failure(self) -> TaskError | None:
        """Why there is no pose."""
        problem = self._problem_with_transforms() or self._problem_with_pose()
        return TaskError(Reason.NOT_READY, problem) if problem else None

    def _status(self) -> Status:
        if failure := self.failure:
            return Status(Level.WARN, str(failure), {"reason": failure.reason.value})
        position_sigma, yaw_sigma = pose_sigmas(self._covariance())
        values = {"position_sigma": round(position_sigma, 3), "yaw_sigma": round(yaw_sigma, 3)}
        return Status(Level.OK, f"localized by another node's {self._transform_name}", values)

    def add_odom_to_base(self, stamp: float, T_odom_base: FloatArray) -> None:
        """Take the base's (3,) pose in the odometry frame, as tf has it."""
        check_not_in_future(stamp, self.host.clock.now())
        self._odometry.add(stamp, T_odom_base)
        if self._T_odom_changed is None:
            self._T_odom_changed = self._T_odom_measured = self._odometry.at(stamp)

    def add_map_to_odom(self, transform: MapToOdom) -> None:
        """Take the other node's transform. Raises `InputError` if it is on another clock."""
        now = self.host.clock.now()
        if transform.stamp > now + _MAX_POST_DATING:
            raise InputError(
                f"{self._transform_name} is stamped over {_MAX_POST_DATING:g} s ahead of this "
                "node's clock; check use_sim_time and the machines' clocks"
            )
        if last := self._transform:
            change = se2.between(last.T_map_odom, transform.T_map_odom)
            has_changed = np.abs(change).max() > _MIN_CHANGE
            is_overtaken = transform.stamp < last.stamp and not self._is_silent(now)
            if is_overtaken or (transform.stamp == last.stamp and not has_changed):
                return
            if has_changed:
                self._note_correction(last.T_map_odom, transform.T_map_odom)
        elif self._T_odom_changed is not None:
            self._T_odom_changed = self._T_odom_measured = self._odometry_at_measurement()
        self._transform = transform
        self._transform_arrived = now
        self._has_news = True

    def add_covariance(self, covariance: FloatArray) -> None:
        """Take the (3, 3) covariance that the other node reports with each measurement."""
        self._reported_covariance = covariance
        if self._T_odom_measured is not None:
            self._T_odom_measured = self._odometry_at_measurement()

    @property
    def _transform_name(self) -> str:
        return f"{self.settings.frames.map} -> {self.settings.frames.odom}"

    def _odometry_at_measurement(self) -> FloatArray:
        return self._odometry.at(self.host.clock.now() - _MEASUREMENT_DELAY)

    def _note_correction(self, T_map_odom_before: FloatArray, T_map_odom: FloatArray) -> None:
        if self._T_odom_changed is None:
            return
        T_odom_base = self._odometry_at_measurement()
        before = se2.compose(T_map_odom_before, T_odom_base)
        correction = se2.between(before, se2.compose(T_map_odom, T_odom_base))
        self._drift.add_correction(motion_between(self._T_odom_changed, T_odom_base), correction)
        self._T_odom_changed = self._T_odom_measured = T_odom_base
        self._has_seen_correction = True

    def _uncorrected_motion(self) -> FloatArray:
        assert self._T_odom_measured is not None
        return motion_between(self._T_odom_measured, self._odometry.at(math.inf))

    def _covariance(self) -> FloatArray:
        """The reported one, raised to the settings' sigmas, with the drift since then."""
        settings = self.settings.localizer
        floor = np.array([settings.tf_sigma, settings.tf_sigma, settings.tf_yaw_sigma])
        scales = np.outer(floor, floor)
        variances, axes = np.linalg.eigh(self._reported_covariance / scales)
        covariance = (axes * np.maximum(variances, 1)) @ axes.T * scales
        motion = np.abs(self._uncorrected_motion())
        if not self._has_seen_correction:
            motion += _MOTION_BEFORE_START
        return self._drift.covariance_after(covariance, motion)

    def _is_silent(self, now: float) -> bool:
        return abs(now - self._transform_arrived) > self.settings.planner.pose_timeout

    def _problem_with_transforms(self) -> str:
        now = self.host.clock.now()
        timeout = self.settings.planner.pose_timeout
        if self._transform is None:
            return f"no {self._transform_name} has arrived on /tf; does its node have a pose yet?"
        if self._is_silent(now) or now - self._transform.stamp > timeout:
            return f"{self._transform_name} on /tf is no longer renewed, or its stamps are old"
        if abs(now - self._odometry.latest_stamp) > timeout:
            return f"no transform from {self.settings.frames.odom} to the base is arriving on /tf"
        return ""

    def _problem_with_pose(self) -> str:
        distance = math.hypot(*self._uncorrected_motion()[:2])
        if distance > _MAX_UNCORRECTED_DISTANCE:
            return (
                f"{self._transform_name} has not been corrected over the last {distance:.1f} m, "
                "so the pose is only the odometry's"
            )
        position_sigma, yaw_sigma = pose_sigmas(self._covariance())
        if position_sigma > _MAX_POSITION_SIGMA or yaw_sigma > _MAX_YAW_SIGMA:
            return (
                f"the pose from tf is too uncertain to drive by: its sigmas are "
                f"{position_sigma:.2f} m and {yaw_sigma:.2f} rad"
            )
        return ""

    def _publish_pose(self) -> None:
        if not (self.is_active and self._has_news and self._transform) or self.failure:
            return
        self._has_news = False
        stamp = self._odometry.latest_stamp
        T_map_base = se2.compose(self._transform.T_map_odom, self._odometry.at(stamp))
        T_map_base[2] = se2.wrap(T_map_base[2])
        pose = PoseMeasurement(stamp, T_map_base, self._covariance())
        self.host.transport.publish(wiring.POSE, pose)
