"""A plan without a robot to drive."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path

from numpy.typing import ArrayLike

from steap_ros.geometry.shapes import Shape
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.mapping.live.live_map import LiveMap
from steap_ros.messages.goal import Goal, checked_vector
from steap_ros.messages.scene import Scene, SceneChange
from steap_ros.navigation.route import plan_route
from steap_ros.robot.attached_objects import with_attached_objects
from steap_ros.robot.model import Robot
from steap_ros.settings import read_settings
from steap_ros.trajectory.timing import GraphSize
from steap_ros.trajectory.trajectory import Trajectory
from steap_ros.zones.annotated_map import annotate
from steap_ros.zones.names import resolve_names
from steap_ros.zones.site import load_site
from steap_ros.zones.zone import Zone, ZoneChange


def plan(
    robot: Robot,
    world: Map,
    start: ArrayLike,
    goal: Goal,
    *,
    objects: Mapping[str, Shape] | None = None,
    attach: str = "",
    params_file: str | PathLike[str] | None = None,
    site: str | PathLike[str] | None = None,
    zones: Mapping[str, Zone] | None = None,
) -> Trajectory:
    """A checked trajectory from rest at `start` to rest at `goal`.

    `start` is x, y and yaw of the base, and then the joints.
    `objects` are known objects in the map frame.
    `attach` names the one of them that is in the hand at the start.
    `site` is a file of places and zones, and `zones` are further ones by name.
    Raises `TaskError` if there is no plan.
    """
    here = checked_vector("start", start, (robot.dof,))
    settings = read_settings(Path(params_file) if params_file else None)
    # This checks the limits.
    here = robot.at_joints(here, dict(zip(robot.joint_names, here[3:], strict=True)))
    loaded_site = load_site(Path(site) if site else None)
    all_zones = ZoneChange(add=zones or {}).applied_to(loaded_site.zones)
    goal = resolve_names(goal, robot, loaded_site)
    goal.check(robot)
    T_map_tool = robot.T_map_link(robot.tool, here) if attach else None
    scene = Scene().with_change(SceneChange(add=objects or {}, attach=attach), T_map_tool)
    if objects:
        # They replace the map's cells that show them, as they do while the robot drives.
        live_map = LiveMap(robot, settings)
        live_map.set_scene(scene, robot)
        world = live_map.load(world)
    world = annotate(world, scene.objects, all_zones)
    loaded_robot = with_attached_objects(robot, scene.attached, here)
    plans = plan_route(loaded_robot, world, here, goal, settings.planner, GraphSize())
    return Trajectory.concatenate([leg.trajectory for leg in plans])
