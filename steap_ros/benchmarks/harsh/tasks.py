"""The harsh benchmark's seeded tasks: a robot, a laser, a world, a goal and perhaps a crate."""

import math
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from steap_ros.arrays import FloatArray, IntArray
from steap_ros.benchmarks.harsh.floor_plan import FloorPlan, Routes
from steap_ros.mapping.formats.ros_map import read_ros_map
from steap_ros.robot.loading import load_robot
from steap_ros.robot.model import Robot
from steap_ros.simulation.scenario import Scenario, build_scenario

ROBOTS = ("rover", "planar2", "vector")
ROOM = "room"  # the name of a world that is drawn, and is not one of the public maps

# In metres.
_MIN_ROUTE = 3.0
_MAX_ROUTE = 9.0
_MAX_ROUTE_ROUND_CRATE = 14.0
_ROOM_TO_PASS = 0.1  # on each side of the circle round the base
_ROOM_TO_TURN = 0.15  # round the whole robot, at the start and at the goal
_CRATE_SIDE = (0.3, 0.6)
_CRATE_HEIGHT = 0.6
_NEAR_START = 0.5  # A crate at the start leaves at most so much more than room to turn.
_ROOM_SIDE = (7.0, 11.0)
_FURNITURE_SIDE = (0.4, 1.6)
_FURNITURE_HEIGHT = (0.45, 1.9)
_TABLE_HEIGHT = 0.72
_TABLE_LEG = 0.06

_FLOOR_PER_PIECE = 9.0  # square metres for each piece of furniture
_TABLE_SHARE = 0.3
_JOINT_CHANGE = 0.4  # radians from home, at most, for each joint of the goal
_MIN_FOV = math.radians(120)
_ALL_ROUND_SHARE = 0.2  # of the lasers
_NOISE = {"n_dyn": 0.05, "n_cam": 0.005, "flaws": "harsh"}


@dataclass(frozen=True)
class Task:
    """All that one run is drawn from. The runs' numbers go through every combination in turn."""

    seed: int
    robot: str
    world: str  # `ROOM`, or the path of a ROS map
    crate: str  # "none", "start" or "route"

    @classmethod
    def numbered(cls, number: int, maps: list[Path]) -> "Task":
        """Half of the tasks have a crate, and half are on the `maps`, if there are any."""
        rest, robot = divmod(number, len(ROBOTS))
        rest, crate = divmod(rest, 4)
        rest, is_on_map = divmod(rest, 2)
        world = str(maps[rest % len(maps)]) if is_on_map and maps else ROOM
        return cls(number, ROBOTS[robot], world, ("start", "none", "route", "none")[crate])

    def scenario(self) -> Scenario:
        """Draw until a disc round the base has a way to the goal, with the crate in place too."""
        rng = np.random.default_rng(self.seed)
        is_all_round = rng.random() < _ALL_ROUND_SHARE
        fov = math.tau if is_all_round else rng.uniform(_MIN_FOV, math.tau)
        content = None
        while content is None:
            content = self._draw(rng)
        scenario = build_scenario(content, Path(f"harsh-{self.seed}"))
        return replace(scenario, robot=with_laser_fov(scenario.robot, fov))

    def _draw(self, rng: np.random.Generator) -> dict[str, Any] | None:
        robot = _robot(self.robot)
        world, plan = _furnished_room(rng) if self.world == ROOM else _public_map(self.world)
        posture = robot.home + _JOINT_CHANGE * rng.uniform(-1, 1, robot.dof) * _is_joint(robot)
        base_radius = _radius(robot, robot.home, base_only=True)
        turning_radius = max(_radius(robot, robot.home), _radius(robot, posture)) + _ROOM_TO_TURN
        clearances = plan.clearances()
        places = np.argwhere(clearances > turning_radius)
        if not len(places):
            return None
        start = rng.choice(places)
        resolution = plan.grid.resolution
        routes = Routes(clearances > base_radius + _ROOM_TO_PASS, start, resolution, _MAX_ROUTE)
        ends = routes.cells_beyond(_MIN_ROUTE)
        ends = ends[clearances[tuple(ends.T)] > turning_radius]
        if not len(ends):
            return None
        end = rng.choice(ends)

        events = []
        if self.crate != "none":
            crate = self._crate(plan.positions(routes.to(end)), turning_radius, rng)
            if crate is None or not _leaves_a_way(
                plan.with_boxes([crate]), base_radius, start, end
            ):
                return None
            events.append({"at": 0, "box": crate})
        start_map, goal_map = plan.positions(np.array([start, end])).tolist()
        joints = dict(zip(robot.joint_names, posture[3:].tolist(), strict=True))
        return {
            "robot": self.robot,
            "world": world,
            "start": {"base": [*start_map, rng.uniform(-math.pi, math.pi)]},
            "goal": {"base": [*goal_map, rng.uniform(-math.pi, math.pi)], "joints": joints},
            "events": events,
            "sensors": ["laser"],
            "noise": _NOISE,
            "tolerance": 0.05,
        }

    def _crate(
        self, route_map: FloatArray, turning_radius: float, rng: np.random.Generator
    ) -> dict[str, Any] | None:
        """A crate on the (N, 2) route. The start's heading is random, so it may be on any side."""
        side = rng.uniform(*_CRATE_SIDE)
        from_start, from_goal = (
            np.linalg.norm(route_map - end, axis=1) - turning_radius - side / math.sqrt(2)
            for end in route_map[[0, -1]]
        )
        is_near_start = from_start < _NEAR_START
        is_place = (from_start > 0) & (from_goal > 0) & (is_near_start == (self.crate == "start"))
        if not is_place.any():
            return None
        centre = rng.choice(route_map[is_place])
        return _box(centre, (side, side), 0, _CRATE_HEIGHT, rng.uniform(0, math.pi))


def with_laser_fov(robot: Robot, fov: float) -> Robot:
    """The robot with lasers that span `fov` radians, with a beam for each degree."""
    update = {"fov": fov, "width": round(math.degrees(fov))}
    sensors = [
        sensor.model_copy(update=update) if sensor.kind == "laser" else sensor
        for sensor in robot.description.sensors
    ]
    return replace(robot, description=robot.description.model_copy(update={"sensors": sensors}))


_robot = cache(load_robot)


def _is_joint(robot: Robot) -> FloatArray:
    return (np.arange(robot.dof) >= 3).astype(float)


def _radius(robot: Robot, configuration: FloatArray, base_only: bool = False) -> float:
    """The metres from the base's origin that the robot reaches along the floor."""
    spheres = robot.spheres_in_map(configuration)
    if base_only:
        spheres = spheres[robot.spheres.group_body[robot.spheres.sphere_group] == 0]
    return float((np.hypot(spheres[:, 0], spheres[:, 1]) + spheres[:, 3]).max())


def _leaves_a_way(plan: FloorPlan, base_radius: float, start: IntArray, end: IntArray) -> bool:
    is_passable = plan.clearances() > base_radius + _ROOM_TO_PASS
    resolution = plan.grid.resolution
    return Routes(is_passable, start, resolution, _MAX_ROUTE_ROUND_CRATE).reaches(end)


@cache
def _public_map(path: str) -> tuple[dict[str, Any], FloorPlan]:
    grid, occupied, unknown = read_ros_map(Path(path))
    return {"map": path}, FloorPlan(grid, (occupied | unknown)[:, :, 0])


def _furnished_room(rng: np.random.Generator) -> tuple[dict[str, Any], FloorPlan]:
    """Cupboards and tables, anywhere and at any angle."""
    width, depth = rng.uniform(*_ROOM_SIDE, 2).round(1).tolist()
    boxes = []
    for _ in range(round(width * depth / _FLOOR_PER_PIECE)):
        centre = rng.uniform(0, [width, depth])
        size = rng.uniform(*_FURNITURE_SIDE, 2)
        yaw = rng.uniform(0, math.pi)
        if rng.random() < _TABLE_SHARE:
            boxes += _table(centre, size, yaw)
        else:
            boxes.append(_box(centre, size, 0, rng.uniform(*_FURNITURE_HEIGHT), yaw))
    world = {"room": [0, 0, width, depth], "boxes": boxes}
    return world, FloorPlan.of_room(width, depth).with_boxes(boxes)


def _table(centre: FloatArray, size: FloatArray, yaw: float) -> list[dict[str, Any]]:
    rotation = np.array([[math.cos(yaw), -math.sin(yaw)], [math.sin(yaw), math.cos(yaw)]])
    corners = np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]]) * (size - _TABLE_LEG) / 2
    legs = [
        _box(centre + rotation @ corner, (_TABLE_LEG, _TABLE_LEG), 0, _TABLE_HEIGHT, yaw)
        for corner in corners
    ]
    return [_box(centre, size, _TABLE_HEIGHT, _TABLE_HEIGHT + 0.04, yaw), *legs]


def _box(
    centre: FloatArray, size: FloatArray | tuple[float, float], low: float, high: float, yaw: float
) -> dict[str, Any]:
    """An upright box between two heights, as a scenario file has it."""
    return {
        "center": [*centre.tolist(), (low + high) / 2],
        "size": [*map(float, size), high - low],
        "quat": [0, 0, math.sin(yaw / 2), math.cos(yaw / 2)],
    }
