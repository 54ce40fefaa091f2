"""Which configuration to head for next, and how much of the way is left."""

import math
from dataclasses import dataclass

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.collision.clearance import Clearance
from steap_ros.errors import Reason, TaskError
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.messages.goal import Goal
from steap_ros.navigation.task import Task
from steap_ros.planning import batch
from steap_ros.planning.seeding.steering import made_upright
from steap_ros.robot.model import Robot
from steap_ros.settings import PlannerSettings
from steap_ros.trajectory.timing import GraphSize
from steap_ros.trajectory.trajectory import Trajectory

_FAR = 0.5  # Clearance is reported up to this, in metres.


@dataclass(frozen=True)
class Progress:
    """In metres and seconds."""

    distance_left: float
    time_left: float
    clearance: float


def choose_goal(
    task: Task, robot: Robot, world: Map, here: FloatArray, settings: PlannerSettings
) -> bool:
    """Set `task.goal` for a robot at the (d,) configuration `here`. Returns whether that is new.

    Raises `TaskError` at the outset if the goal or any waypoint is in a wall.
    """
    request = task.request
    if task.robot is None:
        task.robot = request.constrained(robot, here)
        task.end = request if request.tool is not None else request.configuration(robot, here)
        stops = [
            (f"waypoint {n}", _at(pose, task, world, here))
            for n, pose in enumerate(task.waypoints, 1)
        ]
        for name, end in [*stops, ("the goal", task.end)]:
            if not isinstance(end, Goal) and (
                collision := Clearance(robot, world, [end]).describe_lasting(end)
            ):
                raise TaskError(Reason.GOAL_IN_COLLISION, f"{name} is in collision: {collision}")
    while (
        task.waypoints and math.dist(task.waypoints[0][:2], here[:2]) < settings.waypoint_tolerance
    ):
        task.goal = None
        del task.waypoints[0], task.planned_at[:]
    if task.goal is not None:
        return False
    task.goal = _at(task.waypoints[0], task, world, here) if task.waypoints else task.end
    return True


def moves_joints(task: Task, robot: Robot, here: FloatArray, settings: PlannerSettings) -> bool:
    """Whether the task needs the arm, for a robot at the (d,) configuration `here`."""
    if isinstance(task.end, Goal):
        return True
    joints = robot.difference(np.array([task.goal, task.end]), here)[:, 3:]
    return bool(np.abs(joints).max(initial=0) >= settings.joint_tolerance / 4)


def plan_route(
    robot: Robot,
    world: Map,
    here: FloatArray,
    goal: Goal,
    settings: PlannerSettings,
    size: GraphSize,
) -> list[batch.Plan]:
    """Plans from rest to rest: to each waypoint, and to the goal. Raises `TaskError`."""
    task, plans = (
        Task(goal, size, [np.array(pose, dtype=float) for pose in goal.waypoints]),
        list[batch.Plan](),
    )
    batch.check_ends(robot, world, here)
    while not plans or task.waypoints:
        choose_goal(task, robot, world, here, settings)
        assert task.robot is not None and task.goal is not None
        plans.append(
            batch.plan(
                task.robot,
                world,
                here,
                task.goal,
                settings,
                GraphSize() if len(goal.waypoints) else size,
            )
        )
        here = plans[-1].trajectory.configurations[-1]
    return plans


def _at(T_map_base: FloatArray, task: Task, world: Map, here: FloatArray) -> FloatArray:
    """The first arm posture that fits there: the goal's, the present one, or home."""
    robot = task.robot
    assert robot is not None
    postures = task.end, np.clip(here, robot.lower, robot.upper), made_upright(robot, robot.home)
    options = np.array(
        [np.append(T_map_base, one[3:]) for one in postures if isinstance(one, np.ndarray)]
    )
    return options[(Clearance(robot, world).least(options) >= 0).argmax()]


def progress(
    task: Task, clearance: Clearance, here: FloatArray, plan: Trajectory | None, speed: float
) -> Progress:
    """Beyond the end of the plan, the way is taken to be straight, and driven at `speed`."""
    places = [here if plan is None else plan.configurations[-1], *task.waypoints]
    if task.request.place is not None and (plan is None or task.waypoints):
        places.append(task.request.place)
    beyond = float(np.linalg.norm(np.diff([place[:2] for place in places], axis=0), axis=1).sum())
    length, duration = (plan.length, plan.duration) if plan else (0.0, 0.0)
    return Progress(length + beyond, duration + beyond / speed, float(clearance(here, _FAR)[0][0]))
