"""What the planner has received, and whether that is enough to move on."""

import math
from collections import deque

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.geometry import se2
from steap_ros.geometry.history import History
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.messages.poses import PoseMeasurement
from steap_ros.messages.sightings import Sightings
from steap_ros.robot.model import Robot
from steap_ros.settings import Settings

_STILL_FOR = 0.3  # seconds
_STILL_WITHIN = 0.006  # metres or radians
_VELOCITY_SPAN = 0.1  # seconds
_LIVE_MAP_TIMEOUT = 1.0  # seconds
_MAX_TRAVEL_WITHOUT_POSE = 1.0  # metres
_MAX_POSES = 30


class Inputs:
    """The latest of everything that the planner subscribes to."""

    def __init__(self, robot: Robot, settings: Settings) -> None:
        self.world: Map | None = None
        self.odometry = History(robot.is_continuous[:3])
        self.joints = History(robot.is_continuous[3:])
        self.poses: deque[PoseMeasurement] = deque(maxlen=_MAX_POSES)
        self.sightings = Sightings()
        self.last_sighting = -math.inf  # when something that is not on the map last stood about
        # What the hardware node reports.
        self.hardware_problem = ""
        self.arm_ready = True
        self.is_held = False  # whether it keeps the robot from following the plan just now

        self._settings = settings
        self._histories = {"odometry": self.odometry}
        if robot.joint_names:
            self._histories[f"joint state with all of {', '.join(robot.joint_names)}"] = self.joints

    def set_sightings(self, sightings: Sightings) -> None:
        self.sightings = sightings
        if len(sightings.standing):
            self.last_sighting = sightings.stamp
        elif sightings.stamp < self.last_sighting:  # The clock has jumped back.
            self.last_sighting = -math.inf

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
        if problem := self.missing_measurement(now) or self.hardware_problem:
            return problem
        # A mapper that has never sent any sightings does not map live.
        stamp = self.sightings.stamp
        if _LIVE_MAP_TIMEOUT < abs(now - stamp) < math.inf:
            return _timeout_message("word from live mapping", now, stamp)
        return None

    def missing_measurement(self, now: float) -> str | None:
        """The input without which there is no estimate, in words."""
        if self.world is None:
            return "no map has arrived"
        for name, history in self._histories.items():
            if abs(now - history.latest_stamp) > self._settings.hardware.timeout:
                return _timeout_message(name, now, history.latest_stamp)
        newest_pose = max((pose.stamp for pose in self.poses), default=-math.inf)
        travel = math.dist(self.odometry.at(newest_pose)[:2], self.odometry.at(now)[:2])
        is_late = abs(now - newest_pose) > self._settings.planner.pose_timeout
        if is_late or travel > _MAX_TRAVEL_WITHOUT_POSE:
            return _timeout_message("pose from the localizer", now, newest_pose)
        return None

    def measured(self, seconds_ago: float = 0.0) -> FloatArray:
        """(d,) the odometry and the joints, some seconds before their newest."""
        histories = self._histories.values()
        return np.concatenate(
            [history.at(history.latest_stamp - seconds_ago) for history in histories]
        )

    def velocity(self) -> FloatArray:
        """(d,) as measured. That of the base is along the axes of the odometry frame."""
        return (self.measured() - self.measured(_VELOCITY_SPAN)) / _VELOCITY_SPAN

    def is_still(self) -> bool:
        """Whether base and joints have been measured to stand for a moment."""
        earlier = np.array([self.measured(_STILL_FOR / 2), self.measured(_STILL_FOR)])
        motion = np.abs(self.measured() - earlier).max()
        has_history = self.odometry.covers(self.odometry.latest_stamp - _STILL_FOR)
        return has_history and bool(motion < _STILL_WITHIN)


def _timeout_message(name: str, now: float, newest: float) -> str:
    if math.isinf(newest):
        return f"no {name} has arrived"
    when = "ago" if newest < now else "ahead of this clock"
    return f"the last {name} is stamped {abs(now - newest):.1f} s {when}"
