"""Name the known objects and the keep-out zones that are to blame when no way is found."""

from collections.abc import Iterator

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.collision.clearance import Clearance
from steap_ros.planning.seeding.lattice import search_base

_STRAIGHT_SAMPLES = 60


def blame(clearance: Clearance, start: FloatArray, goal: FloatArray) -> str:
    """The end of a message about two (d,) configurations; empty if only the map is at fault.

    It finds the way that would be taken without the zones, without the objects, or without both,
    and says which of them lie on it.
    """
    robot = clearance.robot
    goal = start + robot.difference(goal, start)
    for bare in _with_less_in_the_way(clearance):
        path = np.linspace(start, goal, _STRAIGHT_SAMPLES)
        if not robot.is_fixed:
            poses = search_base(bare, start, goal, start[3:], fine=False, avoid=np.empty((0, 2)))
            if poses is None:
                continue
            path = np.hstack([poses, np.linspace(start[3:], goal[3:], len(poses))])
        if culprits := clearance.name_touched(path[bare.to_obstacles(path, 0.0) >= 0]):
            return f"; the way is obstructed by {culprits}"
    return ""


def _with_less_in_the_way(clearance: Clearance) -> Iterator[Clearance]:
    world = clearance.world
    has_zones = world.zones.keep_out is not None
    if has_zones:
        yield Clearance(clearance.robot, world.with_zones({}))
    if world.object_names:
        yield Clearance(clearance.robot, world.with_known_objects([]))
    if has_zones and world.object_names:
        yield Clearance(clearance.robot, world.with_known_objects([]).with_zones({}))
