"""A simulated range sensor that stands still, for the tests of localization."""

import numpy as np

from helpers.support import box, robot, world
from steap_ros.geometry import se2
from steap_ros.localization.icp import align
from steap_ros.settings import LocalizerSettings
from steap_ros.simulation import sensors
from steap_ros.simulation.mujoco_model import WORLD
from steap_ros.simulation.physics import Physics

ROOM = world(
    room=[0, 0, 9, 6],
    boxes=[box(4.5, 1, 1, 1), box(7, 4.5, 0.6, 1, yaw=0.5), box(2, 5, 1, 0.5, 0.9)],
)
ROUGH_COVARIANCE = np.diag([0.3, 0.3, 0.2]) ** 2


class SensorRig:
    """One sensor of a robot that stands at `pose` in a world, and the map of that world."""

    def __init__(self, scene, pose, robot_name="planar2", kind="laser"):
        self.model = robot(robot_name)
        self.pose = np.array(pose, dtype=float)
        self.sensor = next(
            sensor for sensor in self.model.description.sensors if sensor.kind == kind
        )
        self.T_base_sensor = self.model.T_map_link(self.sensor.frame, self.model.home)
        self.physics = Physics(scene, self.model, np.append(pose, self.model.home[3:]))
        self.map = scene.to_map(self.model.height + 0.3)

    def rays(self, noise, rng):
        """Take a reading, with `noise` in 1/m on its inverse ranges."""
        T_map_sensor = self.physics.T_map_link(self.sensor.frame)
        return sensors.read(self.physics, self.sensor, T_map_sensor, (WORLD,), noise, rng).rays()

    def align(self, rays, guess_error=(0, 0, 0), covariance=ROUGH_COVARIANCE):
        """Align a reading from a wrong guess. Returns the result's error and its covariance."""
        guess = self.pose + guess_error
        result = align(self.map, rays, self.T_base_sensor, guess, covariance, LocalizerSettings())
        error = result.T_map_base - self.pose
        return np.append(error[:2], se2.wrap(error[2])), result.covariance
