"""A slow move out of the keep-out zones in which the robot finds itself.

Only the connected parts of zones that it already touches are lifted for that move. All other
zones and all obstacles hold as usual. The base's origin enters no part that it is not in already,
so a robot that only reaches into a zone never leaves by its far side.
"""

import math
from dataclasses import replace

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.collision.clearance import Clearance
from steap_ros.errors import Reason, TaskError
from steap_ros.interruption import checkpoint
from steap_ros.mapping.fields.distance_field import DistanceField, sample_distances
from steap_ros.planning import batch
from steap_ros.planning.constraints.constraint_set import ConstraintSet
from steap_ros.settings import PlannerSettings
from steap_ros.trajectory.timing import GraphSize
from steap_ros.zones.layers import NO_KEEP_OUT
from steap_ros.zones.zone import name_zones

_STEP = 0.025  # metres that the fastest sphere moves between two samples of a way
_MAX_BASE_TRAVEL = 10.0  # metres
_MAX_ARM_TRAVEL = 3.0  # metres
_BASE_DIRECTIONS = 24
_MIN_GAP = 0.03  # metres of clearance at the end
_GOOD_GAP = 0.2  # metres. The way goes on for up to twice as far to gain this much.
_SIDEWAYS_PENALTY = 1.0  # metres, for a differential drive that has to turn first
_MAX_SPEED_RATIO = 2.0  # of a plan's top speed to its mean
_MAX_ATTEMPTS = 4
_TIME_SHARE = 0.1  # of a search's timeout, for each attempt


def plan_leaving_zones(
    clearance: Clearance, start: FloatArray, arm_directions: FloatArray, settings: PlannerSettings
) -> batch.Plan:
    """A plan from a (d,) start to the nearest place outside the zones. Raises `TaskError`.

    A mobile robot drives there. A fixed one moves along one of the (N, d) `arm_directions`.
    """
    robot = clearance.robot
    spheres_map = clearance.spheres_in_map(start)
    lifted = clearance.world.leaving(spheres_map)
    constraints = ConstraintSet(batch.check_endpoints(robot, lifted, start))
    settings = settings.model_copy(update={"search_timeout": _TIME_SHARE * settings.search_timeout})
    origin_map = np.array([[*start[:2], 0.0, _STEP]])
    barred = clearance.world.leaving(origin_map).zones.keep_out or NO_KEEP_OUT
    for end in _nearest_ends(clearance, constraints, barred, start, arm_directions)[:_MAX_ATTEMPTS]:
        try:
            found = batch.plan(robot, lifted, start, end, settings, GraphSize())
        except TaskError:
            continue
        way = found.trajectory
        times = np.linspace(0, way.duration, 2 + math.ceil(_MAX_SPEED_RATIO * way.length / _STEP))
        if not _takes_origin_into(barred, way.at(times)):
            return replace(found, backs_out=True)
    zones = name_zones(clearance.world.zones.touched_by(spheres_map))
    message = f"the robot is in {zones} and finds no way out; remove the zone, or move the robot"
    raise TaskError(Reason.START_IN_COLLISION, message)


def _nearest_ends(
    clearance: Clearance,
    lifted: ConstraintSet,
    barred: DistanceField,
    start: FloatArray,
    arm_directions: FloatArray,
) -> list[FloatArray]:
    """(d,) places outside the zones. The nearest to which the straight way is free come first.

    The straight way to none of them takes the base's origin into the `barred` zones.
    """
    robot = clearance.robot
    if robot.is_fixed:
        directions, penalties = arm_directions, np.zeros(len(arm_directions))
    else:
        angles = np.linspace(0, math.tau, _BASE_DIRECTIONS, endpoint=False)
        directions = np.zeros((len(angles), robot.dof))
        directions[:, 0], directions[:, 1] = np.cos(start[2] + angles), np.sin(start[2] + angles)
        penalties = _SIDEWAYS_PENALTY * robot.is_differential * np.abs(np.sin(angles))
    travels = np.arange(0, _MAX_ARM_TRAVEL if robot.is_fixed else _MAX_BASE_TRAVEL, _STEP)
    ranked = []
    for direction, penalty in zip(directions, penalties, strict=True):
        checkpoint()
        line = np.clip(start + np.outer(travels, direction), robot.lower, robot.upper)
        gaps = clearance.to_obstacles(line, _GOOD_GAP)
        if not (gaps >= _MIN_GAP).any():
            continue
        first = int((gaps >= _MIN_GAP).argmax())
        onward = gaps[first : first + round(2 * _GOOD_GAP / _STEP)]
        last = first + int(np.where(np.minimum.accumulate(onward) > 0, onward, 0).argmax())
        if _takes_origin_into(barred, line[: last + 1]):
            continue
        is_blocked = not lifted.allows(line[: last + 1])
        ranked.append(((is_blocked, travels[first] + penalty), line[last]))
    return [end for _, end in sorted(ranked, key=lambda way: way[0])]


def _takes_origin_into(zones: DistanceField, path: FloatArray) -> bool:
    """Whether the base's origin gets into a zone, along dense (M, d) configurations or states."""
    return bool(sample_distances(zones, path[:, :3] * [1, 1, 0]).min() < 0)
