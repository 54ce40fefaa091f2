"""All that the hardware node does with range readings."""

import math

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.control.governor import SpeedGovernor
from steap_ros.control.stop_zone import StopZone
from steap_ros.control.tracker import TrajectoryTracker
from steap_ros.errors import InputError
from steap_ros.messages.readings import RangeReading
from steap_ros.robot.model import Robot
from steap_ros.sensors.deskew import deskewed_on_robot
from steap_ros.sensors.flying_pixels import without_flying_pixels
from steap_ros.sensors.live_robot import LiveRobot, PlacementError
from steap_ros.sensors.registry import SensorRegistry
from steap_ros.sensors.repeat_detector import REPEATS, RepeatDetector
from steap_ros.settings import Settings

_DEPTH_COLUMNS = 160  # Depth images and clouds are subsampled to this width.


class RangeGuard:
    """Places each reading by the tracker's measurements, for the stop zone and the governor.

    A reading that cannot be used counts against its sensor in the registry, `sensors`.
    """

    def __init__(self, model: LiveRobot, settings: Settings, tracker: TrajectoryTracker) -> None:
        robot = model.robot
        self.stop_zone = StopZone(robot)
        self.governor = SpeedGovernor(robot)
        self.sensors = SensorRegistry(settings.hardware.reading_timeout)
        self._repeats = RepeatDetector()
        self._model = model
        self._tracker = tracker
        self._tolerance = settings.hardware.timeout

    def apply_settings(self, settings: Settings) -> None:
        self.sensors.timeout = settings.hardware.reading_timeout
        self._tolerance = settings.hardware.timeout

    def update_shape(self) -> None:
        """Take the model's present shape. Call this whenever that has changed."""
        self.stop_zone.set_robot(self._model.robot)
        self.governor.set_robot(self._model.robot)

    def add_reading(self, reading: RangeReading) -> None:
        """Raises `InputError` for a reading that is malformed."""
        try:
            fault = self._add_reading(reading, self._model.at_reading(reading))
        except PlacementError as error:
            self.sensors.add_unusable(reading.sensor, str(error), is_placed=False)
            return
        except InputError as error:
            self.sensors.add_unusable(reading.sensor, str(error))
            raise
        if fault:
            self.sensors.add_unusable(reading.sensor, fault)

    def _add_reading(self, reading: RangeReading, robot: Robot) -> str | None:
        """Returns why the reading is of no use, if so."""
        tracker = self._tracker
        histories = (tracker.odometry, tracker.joints) if robot.dof > 3 else (tracker.odometry,)
        if not all(history.covers(reading.stamp, self._tolerance) for history in histories):
            return "the odometry or the joint states do not reach to its stamp"
        received = reading
        reading = deskewed_on_robot(received, robot, tracker.odometry, tracker.joints)
        rays = without_flying_pixels(reading.rays(_DEPTH_COLUMNS))
        configuration = self._configuration_at(reading.stamp)
        if self._repeats.is_stuck(received, rays, robot, configuration):
            return REPEATS
        usable = self.stop_zone.add_reading(
            reading.stamp, reading.sensor, rays, robot, configuration
        )
        if not len(rays.ranges):
            return "it has no valid return"
        if not len(usable):
            return "all of its returns are on the robot itself"

        self.sensors.add_usable(reading.sensor, reading.stamp)
        T_base_sensor = robot.T_map_link(reading.frame, np.append(np.zeros(3), configuration[3:]))
        body, _ = robot.links[reading.frame]
        self.governor.coverage.add(
            reading.sensor,
            reading.stamp,
            configuration[:3],
            T_base_sensor,
            rays.directions,
            usable,
            reach=rays.max_range if reading.is_scan else math.inf,
            is_on_base=body == 0,
        )
        return None

    def _configuration_at(self, stamp: float) -> FloatArray:
        tracker = self._tracker
        configuration = tracker.measured_configuration(stamp)
        if self._model.robot.dof > 3:
            # Some arms report only ten times a second, so the joints are extrapolated.
            configuration[3:] += tracker.velocity[3:] * max(stamp - tracker.joints.latest_stamp, 0)
        return configuration
