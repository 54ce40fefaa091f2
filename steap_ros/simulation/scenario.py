"""Scenario files: a robot, a world, a start and goals. docs/files.md describes them."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from steap_ros import resources
from steap_ros.arrays import FloatArray
from steap_ros.errors import InputError
from steap_ros.files import Schema, read_yaml, validate
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.mapping.grid import HEADROOM
from steap_ros.mapping.world import World, WorldSection
from steap_ros.messages.scene import MAX_OBJECTS, Scene
from steap_ros.robot.loading import find_robot, load_robot
from steap_ros.robot.model import Robot
from steap_ros.robot.robot_file import Sensor
from steap_ros.simulation.events import Event, Timeline, ZoneTimeline
from steap_ros.simulation.flaws.noise import Noise
from steap_ros.simulation.goal_sequence import GoalSection, GoalStep, Pose
from steap_ros.trajectory.timing import GraphSize
from steap_ros.zones.names import resolve_names
from steap_ros.zones.site import Polygons, Site, load_site


class Start(Schema):
    """The `start` of a scenario file. Joints that are left out are at the robot's home."""

    base: Pose | None = None
    joints: dict[str, float] = {}


class ScenarioFile(Schema):
    """The content of a scenario file."""

    format: Literal[1] = 1
    robot: str
    world: WorldSection
    site: str | None = None
    zones: Polygons = {}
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
    """A scenario file, with all that it names loaded."""

    path: Path
    file: ScenarioFile
    robot_path: Path
    robot: Robot
    world: World
    timeline: Timeline
    start: FloatArray  # (dof,)
    goal_steps: list[GoalStep]  # `goal`, and then those under `then`
    site_path: Path | None
    site: Site
    zones: ZoneTimeline

    @property
    def sensors(self) -> list[Sensor]:
        """Those of the robot's sensors that the scenario turns on."""
        return [
            sensor for sensor in self.robot.description.sensors if sensor.kind in self.file.sensors
        ]

    @property
    def sensors_lasers_first(self) -> list[Sensor]:
        """The same, in the order in which they are preferred for localization."""
        return sorted(self.sensors, key=lambda sensor: sensor.kind != "laser")

    @property
    def goal(self) -> FloatArray:
        """The only goal as a (dof,) configuration. Raises `InputError` if there is more to it."""
        (goal, grasp), *later = self.goal_steps
        if later or grasp or goal.tool is not None or goal.upright or goal.waypoints:
            raise InputError(f"{self.path}: this takes a single goal with only a base and joints")
        return goal.configuration(self.robot, self.start)

    @property
    def key_positions(self) -> FloatArray:
        """The (N, 2) positions of the start, the waypoints and, roughly, the goals."""
        return np.array(_key_positions(self.start, self.goal_steps))

    def with_noise(self, noise: Noise) -> "Scenario":
        """The same scenario with other noise."""
        return replace(self, file=self.file.model_copy(update={"noise": noise}))

    def known_map(self) -> Map:
        """The exact map of the world.

        A fixed base does not localize, so its map leaves out the known objects.
        """
        world = self.world.without_known_shapes() if self.robot.is_fixed else self.world
        return world.to_map(self.robot.height + HEADROOM)

    def planning_map_and_scene(self) -> tuple[Map, Scene]:
        """A map and a scene for planning alone.

        Unless there are too many, all solids are known objects in the scene instead of cells.
        """
        world = self.world
        if len(self.file.world.solids) <= MAX_OBJECTS:
            world = World.load(self.file.world, self.path.parent, list(self.key_positions), True)
        return world.without_known_shapes().to_map(self.robot.height + HEADROOM), Scene(
            world.known_shapes
        )


def load_scenario(name: str | Path, robot_name: str | None = None) -> Scenario:
    """Load a shipped scenario by name, or a file by path. `robot_name` replaces its robot."""
    path = resources.find_file("scenario", name, "worlds")
    return build_scenario(read_yaml(path), path, robot_name)


def build_scenario(content: dict[str, Any], path: Path, robot_name: str | None = None) -> Scenario:
    """Make a scenario from what a file at `path` would hold. Raises `InputError` if it is wrong."""
    file = validate(ScenarioFile, content, path)
    try:
        robot_path = find_robot(robot_name) if robot_name else find_robot(file.robot, path.parent)
        robot = load_robot(robot_path)
        start = _start_configuration(robot, file.start)
        site_path = path.parent / resources.user_path(file.site) if file.site else None
        site = load_site(site_path)
        own_zones = {name: entry.zone for name, entry in file.zones.items()}
        zones = ZoneTimeline(site.zones, own_zones, file.events)
        stops = _checked_stops(robot, start, file, site)
        if file.mapping == "survey" and file.world.room is None:
            raise InputError("mapping: survey needs a world.room to survey")
        are_all_solids_known = robot.is_fixed and len(file.world.solids) <= MAX_OBJECTS
        positions = _key_positions(start, stops)
        world = World.load(file.world, path.parent, positions, are_all_solids_known)
        timeline = Timeline(world, file.events)
        _check_grasps(robot, world, stops)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return Scenario(
        path, file, robot_path, robot, world, timeline, start, stops, site_path, site, zones
    )


def _start_configuration(robot: Robot, section: Start) -> FloatArray:
    if section.base is None and not robot.is_fixed:
        raise InputError("start.base: missing")
    try:
        joints = robot.at_joints(robot.home, section.joints)[3:]
    except InputError as error:
        raise InputError(f"start.joints: {error}") from None
    return np.append(section.base or np.zeros(3), joints)


def _checked_stops(
    robot: Robot, start: FloatArray, file: ScenarioFile, site: Site
) -> list[GoalStep]:
    stops = [section.to_stop() for section in (file.goal, *file.then)]
    for index, (goal, grasp) in enumerate(stops):
        key = f"then.{index - 1}" if index else "goal"
        try:
            robot.with_joints(robot.home, goal.joints)
        except InputError as error:
            raise InputError(f"{key}.joints: {error}") from None
        try:
            stops[index] = GoalStep(resolve_names(goal, robot, site), grasp)
            stops[index].goal.check(robot)
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
    first = stops[0].goal
    if first.tool is None:
        # Name every joint, so that the referee holds those that were left out to their start.
        end = robot.with_joints(np.clip(start, robot.lower, robot.upper), first.joints)
        joints = dict(zip(robot.joint_names, end[3:].tolist(), strict=True))
        stops[0] = stops[0]._replace(goal=replace(first, joints=joints))
    return stops


def _key_positions(start: FloatArray, stops: list[GoalStep]) -> list[FloatArray]:
    waypoints = [np.asarray(pose)[:2] for goal, _ in stops for pose in goal.waypoints]
    goals = [goal.position_map for goal, _ in stops if goal.position_map is not None]
    return [start[:2], *waypoints, *goals]


def _check_grasps(robot: Robot, world: World, stops: list[GoalStep]) -> None:
    """Rehearse each attach and detach, and raise `InputError` if one cannot be done."""
    scene = Scene(
        {name: shape for name, shape in world.known_shapes.items() if name in world.named_shapes}
    )
    for _, grasp in stops:
        if not grasp:
            continue
        robot.T_map_link(robot.tool, robot.home)  # This raises if the robot has no tool.
        # The tool's true pose is not known yet, so take it to be at the object.
        target = scene.objects.get(grasp.attach)
        T_map_tool = np.eye(4) if target is None else target.T_parent_shape
        try:
            scene = scene.with_change(grasp, T_map_tool)
        except InputError as error:
            raise InputError(
                f"{error}. Only a solid of the world with a name and 'known: true' can be held"
            ) from None
