"""Scenario files: a robot, a world, a start and a goal. docs/files.md describes them."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from steap_ros import resources
from steap_ros.compiled import Array
from steap_ros.errors import InputError
from steap_ros.files import Angle, Model, read_yaml, validate
from steap_ros.mapping.field import Map
from steap_ros.mapping.grid import HEADROOM
from steap_ros.mapping.world import Coordinate, World, WorldSection
from steap_ros.robot.description import Sensor
from steap_ros.robot.loading import find_robot, load_robot
from steap_ros.robot.model import Robot
from steap_ros.simulation.events import Event, Timeline
from steap_ros.trajectory.timing import GraphSize


class Place(Model):
    base: tuple[Coordinate, Coordinate, Angle]
    joints: dict[str, float] = {}


class Noise(Model):
    n_dyn: Annotated[float, Field(ge=0, le=5)] = 0.0  # on the base's velocity, m/s
    n_cam: Annotated[float, Field(ge=0, le=5)] = 0.0  # on inverse range, 1/m
    hold: Annotated[float, Field(ge=0.01)] = 1.0  # between draws of n_dyn, s


class ScenarioFile(Model):
    format: Literal[1] = 1
    robot: str
    world: WorldSection
    start: Place
    goal: Place
    events: Annotated[list[Event], Field(max_length=1000)] = []
    noise: Noise = Noise()
    graph: GraphSize = GraphSize()
    mapping: Literal["known", "survey"] = "known"
    sensors: list[Literal["laser", "depth"]] = ["laser", "depth"]
    tolerance: Annotated[float, Field(gt=0, le=1)] = 0.1  # the referee's, in metres and in radians


@dataclass(frozen=True, eq=False)
class Scenario:
    """A scenario file with all that it names loaded."""

    path: Path
    file: ScenarioFile
    robot_path: Path
    robot: Robot
    world: World
    timeline: Timeline
    start: Array  # (d,)
    goal: Array

    @property
    def sensors(self) -> list[Sensor]:
        return [sensor for sensor in self.robot.description.sensors if sensor.kind in self.file.sensors]

    @property
    def goal_joints(self) -> dict[str, float]:
        return dict(zip(self.robot.joint_names, self.goal[3:].tolist(), strict=True))

    def known_map(self) -> Map:
        """The world's exact map."""
        return self.world.to_map(self.robot.height + HEADROOM)


def load_scenario(name: str | Path, robot_name: str | None = None) -> Scenario:
    """Load a shipped scenario by name, or a file by path; with another robot, if one is named."""
    path = resources.find("scenario", name, "worlds")
    return build_scenario(read_yaml(path), path, robot_name)


def build_scenario(content: dict[str, Any], path: Path, robot_name: str | None = None) -> Scenario:
    """From what a file at `path` would hold."""
    file = validate(ScenarioFile, content, path)
    try:
        robot_path = find_robot(robot_name) if robot_name else find_robot(file.robot, path.parent)
        robot = load_robot(robot_path)
        start = _configuration(robot, robot.home, file.start, "start")
        goal = _configuration(robot, start, file.goal, "goal")
        if file.mapping == "survey" and file.world.room is None:
            raise InputError("mapping: survey needs a world.room to survey")
        world = World.load(file.world, path.parent, [start[:2], goal[:2]])
        timeline = Timeline(world, file.events)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return Scenario(path, file, robot_path, robot, world, timeline, start, goal)


def _configuration(robot: Robot, default: Array, place: Place, name: str) -> Array:
    try:
        configuration = robot.with_joints(default, place.joints)
    except InputError as error:
        raise InputError(f"{name}.joints: {error}") from None
    configuration[:3] = place.base
    return configuration
