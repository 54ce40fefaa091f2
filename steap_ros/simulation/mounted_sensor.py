"""One of the robot's range sensors as it really is: where it sits, and when its readings come."""

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.messages.readings import RangeReading
from steap_ros.robot.model import Robot
from steap_ros.robot.robot_file import Sensor
from steap_ros.simulation import sensors
from steap_ros.simulation.flaws.noise import Flaws
from steap_ros.simulation.flaws.readings import Delivery, draw_mount_error, flawed_depth
from steap_ros.simulation.flaws.sweep import LaserSweep
from steap_ros.simulation.mujoco_model import ARM, WORLD, is_on_arm
from steap_ros.simulation.physics import Physics


def with_depth_flaws(
    sensor: Sensor, reading: RangeReading, flaws: Flaws, rng: np.random.Generator
) -> RangeReading:
    """The reading with holes and flying pixels, if it is a depth image."""
    if sensor.kind != "depth":
        return reading
    depth = flawed_depth(np.asarray(reading.values, dtype=float), flaws, rng)
    return sensors.make_reading(sensor, reading.stamp, depth)


class MountedSensor:
    """A sensor on the base sees the arm, but not the base that houses it.

    One on the arm sees only the world.
    """

    def __init__(
        self,
        sensor: Sensor,
        robot: Robot,
        physics: Physics,
        n_cam: float,
        flaws: Flaws,
        range_rng: np.random.Generator,
        flaw_rng: np.random.Generator,
    ) -> None:
        self.T_nominal_sensor = draw_mount_error(flaws, flaw_rng)  # (4, 4)
        self.delivery = Delivery(flaws, flaw_rng)
        self._sensor = sensor
        self._physics = physics
        self._n_cam = n_cam
        self._flaws = flaws
        self._range_rng = range_rng
        self._flaw_rng = flaw_rng
        self._groups = (WORLD,) if is_on_arm(robot, sensor.frame) else (WORLD, ARM)
        self._sweep = LaserSweep(sensor, sensors.cast_range(sensor, n_cam), self._groups)

    @property
    def sweeps(self) -> bool:
        """Whether its readings come from `sweep`, and not from `read`."""
        return self._sensor.kind == "laser" and self._flaws.laser_sweep

    def read(self, now: float) -> RangeReading:
        """A reading of one instant."""
        sensor = self._sensor
        reading = sensors.read(
            self._physics, sensor, self._pose(), self._groups, self._n_cam, self._range_rng, now
        )
        return with_depth_flaws(sensor, reading, self._flaws, self._flaw_rng)

    def sweep(self, now: float, period: float) -> list[RangeReading]:
        """Call this at each tick. Returns the scans that have ended, one every `period` seconds."""
        sensor = self._sensor
        return [
            sensors.make_reading(
                sensor,
                start,
                sensors.noisy_ranges(sensor, true_ranges, self._n_cam, self._range_rng),
                self._sweep.time_increment,
            )
            for start, true_ranges in self._sweep.advance(self._physics, now, self._pose(), period)
        ]

    def _pose(self) -> FloatArray:
        return self._physics.T_map_link(self._sensor.frame) @ self.T_nominal_sensor
