"""A short move out of a start in which the robot's spheres touch something that its links do not.

That happens when the hand lets go of an object, or stops a little nearer to a table than planned.
The spheres at fault are shrunk until they are just free, so the move cannot take them any deeper.
"""

from dataclasses import replace

import numpy as np

from steap_ros.arrays import FloatArray, IntArray
from steap_ros.collision.clearance import Clearance
from steap_ros.errors import TaskError
from steap_ros.geometry import se3
from steap_ros.geometry.surface_samples import sample_surface
from steap_ros.interruption import checkpoint
from steap_ros.mapping.fields.distance_field import Map, sample_distances
from steap_ros.messages.goal import Goal
from steap_ros.planning import batch
from steap_ros.planning.constraints.constraint_set import ConstraintSet
from steap_ros.planning.leaving_zones import plan_leaving_zones
from steap_ros.robot.inverse_kinematics import transform_points
from steap_ros.robot.kinematics import BASE_DOF
from steap_ros.robot.model import Robot
from steap_ros.robot.self_collision.model import shapes_by_link
from steap_ros.robot.urdf.meshes import surface_triangles
from steap_ros.settings import PlannerSettings
from steap_ros.trajectory.timing import GraphSize

_SLACK = 0.004  # metres that the shrunken spheres have to spare, for the noise of the estimate
_RESTING_DEPTH = 0.003  # metres that a link may seem to be inside what it touches
_THIN = 0.006  # metres of half a thickness, which a link's sampled surface is sure to meet
_WANTED_GAPS = (0.03, 0.01)  # metres of clearance at the end, tried in turn
_STEPS = np.linspace(0, 0.3, 61)  # metres that the fastest sphere moves
_RANDOM_DIRECTIONS = 60
_MAX_ATTEMPTS = 4
_TIME_SHARE = 0.05  # of a search's timeout, for each attempt
_CHECKED_STATES = 12  # of a plan, on the links' own shapes


def plan_backing_out(
    robot: Robot, world: Map, start: FloatArray, settings: PlannerSettings, min_gap: float = 0.0
) -> batch.Plan | None:
    """A plan from a (d,) start to where the robot's spheres are clear.

    It is None if they have `min_gap` metres already, if the robot really collides, or if there is
    no short and straight way out. It is also None for something that is not on the loaded map,
    since that may be a person, and the robot waits for those.

    A robot that is in a keep-out zone leaves that next. If it cannot, this raises `TaskError`.
    """
    clearance = Clearance(robot, batch.clear_footprint(robot, world, start), [start])
    if clearance.to_zones(start)[0] >= min_gap:
        return _plan_out_of_contact(clearance, start, settings, min_gap)
    lifted = clearance.with_map(clearance.world.leaving(clearance.spheres_in_map(start)))
    way_out = _plan_out_of_contact(lifted, start, settings, min_gap)
    return way_out or plan_leaving_zones(clearance, start, _directions(robot, start), settings)


def _plan_out_of_contact(
    clearance: Clearance, start: FloatArray, settings: PlannerSettings, min_gap: float
) -> batch.Plan | None:
    robot, world = clearance.robot, clearance.world
    gaps = clearance.per_sphere(start)
    is_tight = gaps < min_gap
    static_gaps = clearance.per_sphere(start, static_only=True)
    is_static = is_tight.any() and (static_gaps - gaps)[is_tight].max() < _SLACK
    is_shallow = gaps.min() > -robot.description.sphere_tolerance - _RESTING_DEPTH
    if not (is_static and is_shallow):
        return None
    surfaces = _LinkSurfaces(robot, world, np.flatnonzero(gaps < _SLACK))
    if surfaces.penetrate(start):
        return None

    shrunken = replace(robot, shrinkage=np.maximum(_SLACK - gaps, 0), view=None)
    constraints = ConstraintSet(Clearance(shrunken, world, [start]))
    settings = settings.model_copy(update={"search_timeout": _TIME_SHARE * settings.search_timeout})
    for end in _ways_out(clearance, constraints, start)[:_MAX_ATTEMPTS]:
        try:
            found = batch.plan(shrunken, world, start, end, settings, GraphSize())
        except TaskError:
            continue
        times = np.linspace(0, found.trajectory.duration, _CHECKED_STATES)
        if not surfaces.penetrate(found.trajectory.at(times)[:, : robot.dof]):
            return replace(found, backs_out=True)
    return None


class _LinkSurfaces:
    """Points all over the shapes of the links that have some of the robot's spheres."""

    def __init__(self, robot: Robot, world: Map, sphere_indices: IntArray) -> None:
        self._robot = robot
        self._world = world
        # No point is deep inside a pane or a rod, so a link has to be well outside of those.
        thinnest = world.known_objects.records["half_extents"].min(axis=1)
        self._min_distances = np.maximum(_THIN - thinnest, -_RESTING_DEPTH)
        names = {robot.group_links[group] for group in robot.spheres.sphere_group[sphere_indices]}
        self._points_body = [
            (link.body, sample_surface(surface_triangles(link.shapes_body)))
            for name, link in shapes_by_link(robot).items()
            if name in names
        ]

    def penetrate(self, configurations: FloatArray) -> bool:
        """Whether any of them is inside an obstacle, in one or several configurations."""
        for body, points_body in self._points_body:
            for points_map in transform_points(self._robot.tree, body, points_body, configurations):
                checkpoint()
                to_grid = sample_distances(self._world.obstacles, points_map)
                to_solids = self._world.known_objects.distances(points_map)
                if to_grid.min() < -_RESTING_DEPTH or (to_solids < self._min_distances).any():
                    return True
        return False


def _ways_out(clearance: Clearance, shrunken: ConstraintSet, start: FloatArray) -> list[FloatArray]:
    """(d,) ends of straight ways out. The arm's come first, as it is more exact than the base."""
    robot = clearance.robot
    ranked = []
    for direction in _directions(robot, start):
        checkpoint()
        line = np.clip(start + np.outer(_STEPS, direction), robot.lower, robot.upper)
        gaps = clearance.to_obstacles(line[: shrunken.count_allowed(line)], max(_WANTED_GAPS))
        for rank, wanted in enumerate(_WANTED_GAPS):
            if (gaps >= wanted).any():
                steps = int((gaps >= wanted).argmax())
                ranked.append(((direction[:BASE_DOF].any(), rank, steps), line[steps]))
                break
    return [end for _, end in sorted(ranked, key=lambda way: way[0])]


def _directions(robot: Robot, start: FloatArray) -> FloatArray:
    """(N, d) ways to move, each so long that the fastest sphere moves a metre.

    They are the motions of single joints and of the base, the tool's along its axes and upwards,
    and random ones of the arm.
    """
    directions = np.eye(robot.dof)
    cos, sin = np.cos(start[2]), np.sin(start[2])
    directions[:2, :2] = [[cos, sin], [-sin, cos]]
    is_driven = [*robot.description.base.driven_axes, *[True] * (robot.dof - BASE_DOF)]
    arm = np.random.default_rng(0).normal(size=(_RANDOM_DIRECTIONS, robot.dof))
    arm[:, :BASE_DOF] = 0
    directions = np.vstack([directions[is_driven], arm, *_tool_translations(robot, start)])

    nudge = 1e-4
    centres = robot.spheres_in_map(start)[:, :3]
    moved = np.array([robot.spheres_in_map(start + nudge * way)[:, :3] for way in directions])
    speeds = np.linalg.norm(moved - centres, axis=2).max(axis=1) / nudge
    directions = directions[speeds > nudge] / speeds[speeds > nudge, None]
    return np.vstack([directions, -directions])


def _tool_translations(robot: Robot, start: FloatArray) -> list[FloatArray]:
    """(d,) motions of the arm that shift the tool without turning it, as nearly as the arm can."""
    if robot.description.tool is None or robot.dof == BASE_DOF:
        return []
    T_map_tool = robot.T_map_link(robot.tool, start)
    pose = np.append(T_map_tool[:3, 3], se3.quaternion(T_map_tool))
    _, (jacobian,) = Goal(tool=pose).inverse_kinematics(robot).errors_and_jacobians(start[None])
    inverse = np.linalg.pinv(jacobian[:, BASE_DOF:])
    axes_map = [*T_map_tool[:3, :3].T, np.array([0.0, 0.0, 1.0])]
    point_count = len(jacobian) // 3
    return [
        np.append(np.zeros(BASE_DOF), inverse @ np.tile(axis, point_count)) for axis in axes_map
    ]
