"""Scenario files: a robot, a world, a start and a goal. docs/files.md describes them."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from steap_ros import resources
from steap_ros.arrays import FloatArray
from steap_ros.errors import InputError
from steap_ros.files import Model, read_yaml, validate
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.mapping.grid import HEADROOM
from steap_ros.mapping.world import World, WorldSection
from steap_ros.messages.scene import MAX_OBJECTS, Scene
from steap_ros.robot.loading import find_robot, load_robot
from steap_ros.robot.model import Robot
from steap_ros.robot.robot_file import Sensor
from steap_ros.simulation.events import Event, Timeline
from steap_ros.simulation.goal_sequence import GoalSection, Pose, Stop
from steap_ros.trajectory.timing import GraphSize


class Start(Model):
    base: Pose | None = None
    joints: dict[str, float] = {}


class Noise(Model):
    n_dyn: Annotated[float, Field(ge=0, le=5)] = 0.0  # on the base's velocity, m/s
    n_cam: Annotated[float, Field(ge=0, le=5)] = 0.0  # on inverse range, 1/m
    hold: Annotated[float, Field(ge=0.01)] = 1.0  # between draws of n_dyn, s


class ScenarioFile(Model):
    format: Literal[1] = 1
    robot: str
    world: WorldSection
    start: Start = Start()
    goal: GoalSection
    then: Annotated[list[GoalSection], Field(max_length=100)] = []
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
    start: FloatArray  # (d,)
    stops: list[Stop]

    @property
    def sensors(self) -> list[Sensor]:
        return [
            sensor for sensor in self.robot.description.sensors if sensor.kind in self.file.sensors
        ]

    @property
    def goal(self) -> FloatArray:
        """(d,) for what takes only one goal, and a plain one."""
        (goal, grasp), *more = self.stops
        if more or grasp or goal.tool is not None or goal.upright or goal.waypoints:
            raise InputError(f"{self.path}: this takes a single goal with only a base and joints")
        return goal.configuration(self.robot, self.start)

    @property
    def places(self) -> FloatArray:
        """(N, 2) the start, and roughly where each goal is."""
        return np.array(_places(self.start, self.stops))

    def known_map(self) -> Map:
        """The world's map. A fixed base does not localize, so it needs no known object on that."""
        return (self.world.without_known() if self.robot.is_fixed else self.world).to_map(
            self.robot.height + HEADROOM
        )

    def exactly_known(self) -> tuple[Map, Scene]:
        """For planning alone. Unless there are too many, all solids are known objects instead of cells."""
        world, all_known = self.world, len(self.file.world.solids) <= MAX_OBJECTS
        world = (
            World.load(self.file.world, self.path.parent, list(self.places), True)
            if all_known
            else world
        )
        return world.without_known().to_map(self.robot.height + HEADROOM), Scene(world.known)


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
        start = _start(robot, file.start)
        stops = _stops(robot, start, file)
        if file.mapping == "survey" and file.world.room is None:
            raise InputError("mapping: survey needs a world.room to survey")
        world = World.load(
            file.world,
            path.parent,
            _places(start, stops),
            robot.is_fixed and len(file.world.solids) <= MAX_OBJECTS,
        )
        timeline = Timeline(world, file.events)
        _check_grasps(robot, world, stops)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return Scenario(path, file, robot_path, robot, world, timeline, start, stops)


def _start(robot: Robot, section: Start) -> FloatArray:
    if section.base is None and not robot.is_fixed:
        raise InputError("start.base: missing")
    try:
        return np.append(
            section.base or np.zeros(3), robot.with_joints(robot.home, section.joints)[3:]
        )
    except InputError as error:
        raise InputError(f"start.joints: {error}") from None


def _stops(robot: Robot, start: FloatArray, file: ScenarioFile) -> list[Stop]:
    stops = [section.stop for section in (file.goal, *file.then)]
    for index, (goal, _) in enumerate(stops):
        place = f"then.{index - 1}" if index else "goal"
        try:
            robot.with_joints(robot.home, goal.joints)
        except InputError as error:
            raise InputError(f"{place}.joints: {error}") from None
        try:
            goal.check(robot)
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
    if (
        first := stops[0].goal
    ).tool is None:  # The referee then holds the joints that are left out to their start.
        joints = dict(zip(robot.joint_names, start[3:].tolist(), strict=True)) | dict(first.joints)
        stops[0] = stops[0]._replace(goal=replace(first, joints=joints))
    return stops


def _places(start: FloatArray, stops: list[Stop]) -> list[FloatArray]:
    waypoints = [np.asarray(pose)[:2] for goal, _ in stops for pose in goal.waypoints]
    return [start[:2], *waypoints, *(goal.place for goal, _ in stops if goal.place is not None)]


def _check_grasps(robot: Robot, world: World, stops: list[Stop]) -> None:
    scene = Scene({name: shape for name, shape in world.known.items() if name in world.named})
    for _, grasp in stops:
        if grasp:
            robot.T_map_link(robot.tool, robot.home)
            try:
                scene = scene.changed(
                    grasp,
                    scene.objects[grasp.attach].T_parent_shape
                    if grasp.attach in scene.objects
                    else np.eye(4),
                )
            except InputError as error:
                raise InputError(
                    f"{error}. Only a solid of the world with a name and 'known: true' can be held"
                ) from None
