"""Compile or load every kernel that planning uses, so that none is compiled in mid-motion."""

from dataclasses import replace
from typing import Literal

import numpy as np

from steap_ros.estimation.estimator import Estimator
from steap_ros.factors.intervals import Batch
from steap_ros.factors.rolling import NoBaseMotion, NoSliding
from steap_ros.factors.self_collision import SelfCollision
from steap_ros.factors.tilt import Tilt
from steap_ros.geometry.history import History
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.mapping.grid import Grid
from steap_ros.messages.poses import PoseMeasurement
from steap_ros.planning import batch
from steap_ros.planning.seeding.lattice import search_base
from steap_ros.planning.steap import Steap
from steap_ros.robot.inverse_kinematics import Upright
from steap_ros.robot.model import Robot
from steap_ros.settings import PlannerSettings
from steap_ros.trajectory.timing import GraphSize


def warm_up(robot: Robot, solver: Literal["chain", "isam2"] = "chain") -> None:
    """Plan a short move on an empty map, and take one step along it."""
    half, settings = robot.lipschitz_bounds[2] + 1.5, PlannerSettings(solver=solver)
    grid = Grid.around([-half, -half, 0], [half, half, 0], half / 8)
    world = Map.from_cells(grid, np.zeros(grid.shape, dtype=bool), np.zeros(grid.shape, dtype=bool))
    goal = robot.home + 0.3 * np.eye(robot.dof)[0] * (not robot.is_fixed)
    plan = batch.plan(robot, world, robot.home, goal, settings, GraphSize())
    search_base(plan.objective.clearance, robot.home, goal, robot.home[3:], False, np.empty((0, 2)))
    plan.objective.clearance.describe(robot.home)
    upright = Upright(0, (0.0, 0.0, 1.0), 0.1)
    upright.tilts(robot.tree, robot.home)
    unused = Batch(plan.trajectory.times, plan.trajectory.states, np.arange(1), True, robot.tree, 0)
    for factor in (
        NoSliding(1.0),
        NoBaseMotion(1.0),
        Tilt(robot.tree, upright, 0.1, 1.0),
        SelfCollision(robot, 1.0, 0.1),
    ):
        factor(unused)
    odometry, joints = History(robot.angular[:3]), History(robot.angular[3:])
    odometry.add(0.0, np.zeros(3))
    joints.add(0.0, robot.home[3:])
    first = PoseMeasurement(0.0, np.zeros(3), 1e-4 * np.eye(3))
    estimator = Estimator(robot, world, settings, odometry, joints, first)
    loop = Steap(estimator, plan)
    for stamp in (0.1, 0.2):
        estimator.add_pose(replace(first, stamp=stamp))
        loop.step(stamp)
