"""A simulated robot on which to test a program that uses `Pilot`."""

from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from steap_ros import resources
from steap_ros.arrays import FloatArray
from steap_ros.errors import InputError
from steap_ros.files import read_yaml
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.mapping.grid import HEADROOM
from steap_ros.messages.goal import checked_vector
from steap_ros.messages.readings import DepthImage, Scan
from steap_ros.robot.model import Robot
from steap_ros.simulation import simulator
from steap_ros.simulation.scenario import build_scenario


class ScanReading(NamedTuple):
    """The arguments of `Pilot.add_scan`."""

    time: float
    frame: str
    ranges: NDArray[np.floating]
    angles: FloatArray
    reach: float
    time_increment: float


class DepthReading(NamedTuple):
    """The arguments of `Pilot.add_depth`."""

    time: float
    frame: str
    depth: NDArray[np.number]
    intrinsics: tuple[float, ...]


class Simulator:
    """A scenario's robot in its world, with the scenario's noise, flaws and events.

    Pass its measurements to a `Pilot`, and each command to `step`. The same seed and the same
    commands give the same run. `truth` and `contact` are for judging that run.
    """

    def __init__(
        self, scenario: str | PathLike[str], *, start: ArrayLike | None = None, seed: int = 0
    ) -> None:
        """`scenario` is a scenario file, which needs no goal, or the name of a shipped one.

        `start` is the base's x, y and yaw, in place of the scenario's.
        """
        if not (isinstance(seed, int | np.integer) and seed >= 0):
            raise InputError(f"the seed should be a whole number from 0 up, not {seed!r}")
        path = resources.find_file("scenario", Path(scenario), "worlds")
        content = read_yaml(path)
        content.setdefault("goal", {})
        section = content.get("start") or {}
        if start is not None and isinstance(section, dict):
            content["start"] = section | {"base": checked_vector("start", start, (3,)).tolist()}
        self._scenario = build_scenario(content, path)
        self._simulator = simulator.Simulator(self._scenario, seed)
        self._read_sensors()

    @property
    def robot(self) -> Robot:
        """The scenario's robot, as `load_robot` gives it."""
        return self._scenario.robot

    @cached_property
    def world(self) -> Map:
        """The exact map of the scenario's world, without what its events add."""
        return self._scenario.world.to_map(self.robot.height + HEADROOM)

    @property
    def time(self) -> float:
        """Seconds since the start."""
        return self._simulator.time

    @property
    def odometry(self) -> FloatArray:
        """The base's x, y and yaw by its wheels. They start at zero, and drift."""
        return self._simulator.odometry.T_odom_base.copy()

    @property
    def joints(self) -> FloatArray:
        """What the encoders read, in the order of the robot's `joint_names`."""
        return self._simulator.joints

    @property
    def scans(self) -> list[ScanReading]:
        """The laser scans that have arrived in the last step."""
        return list(self._scans)

    @property
    def depth_images(self) -> list[DepthReading]:
        """The depth images that have arrived in the last step."""
        return list(self._depth_images)

    @property
    def truth(self) -> FloatArray:
        """The true configuration, in the map frame. Angles are not wrapped."""
        return self._simulator.referee.configuration

    @property
    def contact(self) -> str | None:
        """A description of the robot's first contact with anything, or None if there was none."""
        return self._simulator.referee.contact

    def step(self, command: ArrayLike) -> None:
        """Drive for 0.02 s at the base's twist and the joints' speeds, as `Pilot.command` gives.

        The robot keeps to its speed limits, and ignores an axis that its base cannot drive along.
        """
        robot = self.robot
        velocity = checked_vector("the command", command, (robot.dof,))
        velocity = np.clip(velocity, -robot.max_speed, robot.max_speed)
        velocity[:3] *= robot.description.base.driven_axes
        self._simulator.command = velocity
        self._simulator.tick()
        self._read_sensors()

    def _read_sensors(self) -> None:
        self._scans: list[ScanReading] = []
        self._depth_images: list[DepthReading] = []
        for sensor in self._scenario.sensors:
            for reading in self._simulator.receive(sensor):
                stamp, frame = reading.stamp, reading.frame
                data = reading.decode()
                if isinstance(data, Scan):
                    scan = ScanReading(
                        stamp, frame, data.ranges, data.angles, data.range_max, data.time_increment
                    )
                    self._scans.append(scan)
                elif isinstance(data, DepthImage):
                    image = DepthReading(stamp, frame, data.pixels, tuple(data.intrinsics))
                    self._depth_images.append(image)
