"""What the planner has received, and whether that is enough to move on."""

import math
from collections import deque

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.estimation import stillness
from steap_ros.estimation.arrival import SETTLED_SPEED
from steap_ros.geometry import se2
from steap_ros.geometry.history import History
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.mapping.fields.snapshots import Snapshots
from steap_ros.messages.hardware import MotionLimits
from steap_ros.messages.poses import PoseMeasurement
from steap_ros.messages.sightings import Sightings
from steap_ros.robot.model import Robot
from steap_ros.sensors.signal_fit import SignalFit
from steap_ros.settings import Settings
from steap_ros.settings.hardware import MAX_GAIN_FACTOR
from steap_ros.zones.zone import NO_SPEED_LIMIT

_VELOCITY_SIGMA = SETTLED_SPEED / 4
_MIN_VELOCITY_SPAN = 0.1  # seconds
_LIVE_MAP_TIMEOUT = 1.0  # seconds without a message
MAX_SIGHTING_AGE = 2 * _LIVE_MAP_TIMEOUT  # since the reading behind it may be as late again
_MAX_TRAVEL_WITHOUT_POSE = 1.0  # metres
_MAX_POSES = 30
_CARRY_TIMEOUT = 0.5  # seconds without a step of such a joint, after which it counts as still
ARM_IS_CARRIED = "a joint that is not planned is moving the arm"


class Inputs:
    """The latest of everything that the planner subscribes to."""

    def __init__(self, robot: Robot, settings: Settings) -> None:
        self.world: Map | None = None
        self.snapshots = Snapshots()  # of `world`, for the searches
        self.odometry = History(robot.is_continuous[:3])
        self.joints = History(robot.is_continuous[3:])
        self.poses: deque[PoseMeasurement] = deque(maxlen=_MAX_POSES)
        self.sightings = Sightings()
        self.last_sighting = -math.inf  # when something that is not on the map last stood about
        self.driven_until = -math.inf  # when the last trajectory was followed by a stop
        self.arm_carried_at = -math.inf  # when a joint that is not planned last moved the arm
        self.map_problem = ""  # why `world` may not be what the mapper has
        self.inactive_nodes = ""  # which nodes are not active, in words
        self.speed_limit = NO_SPEED_LIMIT
        self.max_tracking_gain = MAX_GAIN_FACTOR * settings.hardware.gain  # in 1/s
        # What the hardware node reports.
        self.hardware_problem = ""
        self.arm_ready = True
        self.limits = MotionLimits()
        self.is_held = False  # whether it keeps the robot from following the plan just now

        self.settings = settings  # the present ones
        self._sightings_arrived = -math.inf
        self._histories = {"odometry": self.odometry}
        if robot.joint_names:
            self._histories[f"joint state with all of {', '.join(robot.joint_names)}"] = self.joints
        self._fits = [SignalFit(history) for history in self._histories.values()]

    def set_sightings(self, sightings: Sightings, now: float) -> None:
        """Take the word from live mapping that has arrived `now`."""
        self.sightings = sightings
        self._sightings_arrived = now
        if len(sightings.standing):
            self.last_sighting = now
        elif now < self.last_sighting:  # The clock has jumped back.
            self.last_sighting = -math.inf

    @property
    def newest_pose_stamp(self) -> float:
        return max((pose.stamp for pose in self.poses), default=-math.inf)

    @property
    def odometry_noise(self) -> FloatArray:
        """The (3,) standard deviations of the odometry from one message to the next."""
        return self._fits[0].noise

    def median_pose(self) -> PoseMeasurement | None:
        """Of the last three poses, the one nearest to the other two, which is then no outlier."""
        poses = list(self.poses)[-3:]
        if len(poses) < 3:
            return None
        T_odom_base = self.odometry.at(self.odometry.latest_stamp)
        motions = [se2.between(self.odometry.at(pose.stamp), T_odom_base) for pose in poses]
        present_poses = np.array(
            [se2.compose(pose.T_map_base, motions[i]) for i, pose in enumerate(poses)]
        )
        spreads = [np.abs(se2.between(pose, present_poses)).sum() for pose in present_poses]
        return poses[int(np.argmin(spreads))]

    def missing_input(self, now: float) -> str | None:
        """The input without which the robot may not move, in words."""
        if self.inactive_nodes:
            return self.inactive_nodes
        if problem := self.missing_measurement(now) or self.hardware_problem or self.map_problem:
            return problem
        if abs(now - self.arm_carried_at) < _CARRY_TIMEOUT:
            return ARM_IS_CARRIED
        stamp = self.sightings.stamp
        if math.isinf(stamp):  # Whether that is a fault is for `map_problem` to say.
            return None
        is_silent = abs(now - self._sightings_arrived) > _LIVE_MAP_TIMEOUT
        if is_silent or abs(now - stamp) > MAX_SIGHTING_AGE:
            return _timeout_message("word from live mapping", now, stamp)
        return None

    def missing_measurement(self, now: float) -> str | None:
        """The input without which there is no estimate, in words."""
        if self.world is None:
            return "no map has arrived"
        for name, history in self._histories.items():
            is_silent = abs(now - history.latest_stamp) > self.settings.hardware.timeout
            if is_silent or math.isinf(history.latest_stamp):  # The clock may be unset too.
                return _timeout_message(name, now, history.latest_stamp)
        newest_pose = self.newest_pose_stamp
        travel = math.dist(self.odometry.at(newest_pose)[:2], self.odometry.at(now)[:2])
        is_late = abs(now - newest_pose) > self.settings.planner.pose_timeout
        if is_late or travel > _MAX_TRAVEL_WITHOUT_POSE:
            return _timeout_message("pose from the localizer", now, newest_pose)
        return None

    def velocity(self) -> FloatArray:
        """(d,) as measured, over as long as the noise needs.

        That of the base is along the axes of the odometry frame.
        """
        lines = (fit.line(fit.window(_VELOCITY_SIGMA, _MIN_VELOCITY_SPAN)) for fit in self._fits)
        return np.concatenate([line.slope for line in lines])

    def is_still(self) -> bool:
        """Whether base and joints have been measured to stand since they were last driven."""
        return stillness.is_still(self._fits, self.driven_until)


def _timeout_message(name: str, now: float, newest: float) -> str:
    if math.isinf(newest):
        return f"no {name} has arrived"
    when = "ago" if newest < now else "ahead of this clock"
    return f"the last {name} is stamped {abs(now - newest):.1f} s {when}"
