"""What the planner has been told, and whether that is enough to move on."""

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

_STILL_FOR, _STILL_WITHIN = 0.3, 0.006  # seconds; metres or radians
_MAX_UNSEEN = 1.0  # seconds
_MAX_BLIND = 1.0  # metres without a pose


class Inputs:
    def __init__(self, robot: Robot, settings: Settings) -> None:
        self.world: Map | None = None
        self.odometry, self.joints = History(robot.angular[:3]), History(robot.angular[3:])
        # Where the tracker is another process, its node says whether it can drive, and drive the arm.
        self.hardware_problem, self.arm_ready = "", True
        self.is_held = False  # whether it keeps the robot from following the plan just now
        self.poses: deque[PoseMeasurement] = deque(maxlen=30)
        self.sightings, self.last_sighting = (
            Sightings(),
            -math.inf,
        )  # when something last stood in the way
        self._settings, self._joint_names = settings, robot.joint_names
        self._histories = [self.odometry, self.joints] if robot.joint_names else [self.odometry]

    def set_sightings(self, sightings: Sightings) -> None:
        self.sightings = sightings
        if len(sightings.standing) or sightings.stamp < self.last_sighting:
            self.last_sighting = sightings.stamp if len(sightings.standing) else -math.inf

    def agreed_pose(self) -> PoseMeasurement | None:
        """The one of the last three poses that is nearest to the other two, so not a wild one."""
        if len(poses := list(self.poses)[-3:]) < 3:
            return None
        here = self.odometry.at(self.odometry.newest)
        now = np.array(
            [
                se2.compose(pose.T_map_base, se2.between(self.odometry.at(pose.stamp), here))
                for pose in poses
            ]
        )
        return poses[int(np.argmin([np.abs(se2.between(one, now)).sum() for one in now]))]

    def missing(self, now: float) -> str | None:
        """The input without which the robot may not move, in words."""
        seen = self.sightings.stamp  # A mapper that has never sent any does not map live.
        unseeing = (
            _silence("word from live mapping", now, seen)
            if _MAX_UNSEEN < abs(now - seen) < math.inf
            else None
        )
        return self.unmeasured(now) or self.hardware_problem or unseeing

    def unmeasured(self, now: float) -> str | None:
        """The input without which there is no estimate, in words."""
        if self.world is None:
            return "no map has arrived"
        names = "odometry", f"joint state with all of {', '.join(self._joint_names)}"
        for name, history in zip(names, self._histories, strict=False):
            if abs(now - history.newest) > self._settings.hardware.timeout:
                return _silence(name, now, history.newest)
        newest = max((pose.stamp for pose in self.poses), default=-math.inf)
        blind = math.dist(self.odometry.at(newest)[:2], self.odometry.at(now)[:2])
        if abs(now - newest) > self._settings.planner.pose_timeout or blind > _MAX_BLIND:
            return _silence("pose from the localizer", now, newest)
        return None

    def reading(self, ago: float = 0.0) -> FloatArray:
        """(d,) the odometry and the joints, some seconds before their newest."""
        return np.concatenate([history.at(history.newest - ago) for history in self._histories])

    def velocity(self) -> FloatArray:
        """(d,) measured, with the base's along the odometry's axes."""
        return (self.reading() - self.reading(0.1)) / 0.1

    def is_still(self) -> bool:
        moved = max(
            np.abs(self.reading() - self.reading(ago)).max() for ago in (_STILL_FOR / 2, _STILL_FOR)
        )
        return self.odometry.covers(self.odometry.newest - _STILL_FOR) and bool(
            moved < _STILL_WITHIN
        )


def _silence(name: str, now: float, newest: float) -> str:
    if math.isinf(newest):
        return f"no {name} has arrived"
    return f"the last {name} is stamped {abs(now - newest):.1f} s {'ago' if newest < now else 'ahead of this clock'}"
