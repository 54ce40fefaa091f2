"""Which configuration to head for next, and how much of the way is left."""

import math
from dataclasses import dataclass

import numpy as np

from steap_ros.compiled import Array
from steap_ros.errors import Reason, TaskError
from steap_ros.planning.clearance import Clearance
from steap_ros.planning.task import Task
from steap_ros.settings import PlannerSettings
from steap_ros.trajectory.trajectory import Trajectory

MOST_WAYPOINTS = 1000
_FAR = 0.5  # Clearance is reported up to this, in metres.


@dataclass(frozen=True)
class Progress:
    """In metres and seconds."""

    distance_left: float
    time_left: float
    clearance: float


def choose_goal(task: Task, clearance: Clearance, here: Array, settings: PlannerSettings) -> bool:
    """Set `task.goal` for a robot at the (d,) configuration `here`. Returns whether that is new.

    Raises `TaskError` at the outset if the goal or any waypoint is in a wall.
    """
    robot = clearance.robot
    if task.end is None:
        task.end = robot.with_joints(np.clip(here, robot.lower, robot.upper), task.joints)
        task.end[:3] = task.T_map_base
        stops = [(f"waypoint {n}", _at(pose, task.end, clearance, here)) for n, pose in enumerate(task.waypoints, 1)]
        for name, configuration in [*stops, ("the goal", task.end)]:
            if collision := clearance.describe_lasting(configuration):
                raise TaskError(Reason.GOAL_IN_COLLISION, f"{name} is in collision: {collision}")
    while task.waypoints and math.dist(task.waypoints[0][:2], here[:2]) < settings.waypoint_tolerance:
        task.goal = None
        del task.waypoints[0], task.planned_at[:]
    if task.goal is not None:
        return False
    task.goal = _at(task.waypoints[0], task.end, clearance, here) if task.waypoints else task.end
    return True


def _at(T_map_base: Array, end: Array, clearance: Clearance, here: Array) -> Array:
    """The first arm posture that fits there: the goal's, the present one, or home."""
    robot = clearance.robot
    postures = end, np.clip(here, robot.lower, robot.upper), robot.home
    options = np.array([np.append(T_map_base, posture[3:]) for posture in postures])
    return options[(clearance.least(options) >= 0).argmax()]


def progress(task: Task, clearance: Clearance, here: Array, plan: Trajectory | None, speed: float) -> Progress:
    """Beyond the end of the plan, the way is taken to be straight, and driven at `speed`."""
    places = [here if plan is None else plan.configurations[-1], *task.waypoints, task.T_map_base]
    beyond = float(np.linalg.norm(np.diff([place[:2] for place in places], axis=0), axis=1).sum())
    length, duration = (plan.length, plan.duration) if plan else (0.0, 0.0)
    return Progress(length + beyond, duration + beyond / speed, float(clearance(here, _FAR)[0][0]))
