"""Compile or load every kernel that planning uses, so that none is compiled in mid-motion."""

from dataclasses import replace
from typing import Literal

import numpy as np

from steap_ros.estimation.estimator import Estimator
from steap_ros.factors.base_kinematics import NoBaseMotion, NoLateralSlip
from steap_ros.factors.intervals import Batch
from steap_ros.factors.link_collision import LinkCollision
from steap_ros.factors.posture import Posture
from steap_ros.factors.self_collision import SelfCollision
from steap_ros.factors.tilt import Tilt
from steap_ros.factors.unseen_motion import UnseenMotion
from steap_ros.geometry.history import History
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.mapping.grid import Grid
from steap_ros.messages.poses import PoseMeasurement
from steap_ros.planning import batch
from steap_ros.planning.seeding.lattice import search_base
from steap_ros.planning.steap import Steap
from steap_ros.robot.inverse_kinematics import UprightAxis
from steap_ros.robot.model import Robot
from steap_ros.robot.self_collision.model import self_collision_model
from steap_ros.robot.travel_pose import travel_pose
from steap_ros.settings import PlannerSettings
from steap_ros.trajectory.timing import GraphSize
from steap_ros.trajectory.trajectory import Trajectory


def warm_up(robot: Robot, solver: Literal["chain", "isam2"] = "chain") -> None:
    """Plan a short move on an empty map, and take two steps along it."""
    settings = PlannerSettings(solver=solver)
    world = empty_map_around(robot)
    goal = robot.home.copy()
    if not robot.is_fixed:
        goal[0] += 0.3

    plan = batch.plan(robot, world, robot.home, goal, settings, GraphSize())
    clearance = plan.objective.clearance
    search_base(clearance, robot.home, goal, robot.home[3:], fine=False, avoid=np.empty((0, 2)))
    clearance.describe(robot.home)
    travel_pose(robot)  # It is searched for once, if the robot file states none.
    _evaluate_optional_factors(robot, plan.trajectory)
    _take_steps(robot, world, settings, plan)


def empty_map_around(robot: Robot) -> Map:
    """A coarse 2D map without obstacles, which leaves the robot at the origin room to spare."""
    half_width = robot.lipschitz_bounds[2] + 1.5
    grid = Grid.from_bounds(
        [-half_width, -half_width, 0], [half_width, half_width, 0], half_width / 8
    )
    no_cells = np.zeros(grid.shape, dtype=bool)
    return Map.from_cells(grid, no_cells, no_cells)


def _evaluate_optional_factors(robot: Robot, trajectory: Trajectory) -> None:
    """These are the factors that only some robots or goals have."""
    upright = UprightAxis(0, (0.0, 0.0, 1.0), 0.1)
    upright.tilts(robot.tree, robot.home)
    scratch = Batch(trajectory.times, trajectory.states, np.arange(1), True, robot.tree, 0)
    NoLateralSlip(1.0)(scratch)
    NoBaseMotion(1.0)(scratch)
    Posture(robot.home, 0.0, 1.0, 1.0, 1.0)(scratch)
    UnseenMotion(np.zeros((1, 2)), 1.0, 1.0, 1.0)(scratch)
    Tilt(robot.tree, upright, 0.1, 1.0)(scratch)
    SelfCollision(robot, 1.0, 0.1)(scratch)
    model = self_collision_model(robot)
    model.pair_gaps(robot.home, 0.0)
    ones = np.ones(len(model.pairs))
    LinkCollision(robot.tree, model.solids, model.pairs, ones, ones)(scratch)


def _take_steps(robot: Robot, world: Map, settings: PlannerSettings, plan: batch.Plan) -> None:
    odometry = History(robot.is_continuous[:3])
    odometry.add(0.0, np.zeros(3))
    joints = History(robot.is_continuous[3:])
    joints.add(0.0, robot.home[3:])
    pose = PoseMeasurement(0.0, np.zeros(3), 1e-4 * np.eye(3))
    estimator = Estimator(robot, world, settings, odometry, joints, pose)
    loop = Steap(estimator, plan)
    for stamp in (0.1, 0.2):
        estimator.add_pose(replace(pose, stamp=stamp))
        loop.step(stamp)
