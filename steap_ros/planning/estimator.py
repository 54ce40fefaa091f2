"""The graph's past: measurements go in, and the estimate comes out."""

import math
from collections.abc import Callable

import numpy as np

from steap_ros.compiled import Array
from steap_ros.factors.gp_prior import GpPrior
from steap_ros.factors.joints import JointFactors
from steap_ros.factors.marginal import Marginal
from steap_ros.factors.obstacles import Obstacles
from steap_ros.factors.odometry import OdometryFactors
from steap_ros.factors.pose import PoseFactors
from steap_ros.factors.state_prior import StatePriors
from steap_ros.geometry import se2
from steap_ros.geometry.history import History
from steap_ros.inference.graph import FactorGraph
from steap_ros.inference.isam2 import Isam2
from steap_ros.localization.localizer import PoseMeasurement
from steap_ros.mapping.field import Map
from steap_ros.robot.model import Robot
from steap_ros.settings import PlannerSettings
from steap_ros.trajectory.timing import state_spacing

_KEPT_STATES, _FORGET_AT_ONCE = 30, 10
_SLIP = 0.25  # variance a second of where the robot is, against where it was told to go
_HINT_SIGMA = 0.3  # Where the first pose says nothing, it repeats the initial pose, which is this good.
_JOINT_SIGMA = 1e-3
_COMMAND_SIGMA = 1e-3
_CREEP_SIGMA = 0.004  # how far a base may move unnoticed in a second, metres or radians


class Estimator:
    """Adds a state to the graph at every step, and keeps the last few seconds of them.

    A past state's velocity is the one that was commanded. Were it the measured one, each plan would
    carry on from whatever had pushed the robot, and add to the push.
    """

    def __init__(
        self,
        robot: Robot,
        world: Map,
        settings: PlannerSettings,
        odometry: History,
        joints: History,
        first: PoseMeasurement,
    ) -> None:
        self.robot, self._settings, self._odometry, self._joints = robot, settings, odometry, joints
        self.on_forget: Callable[[Array, Array], None] = lambda times, states: None
        d = robot.dof
        self._pose_factors, self._odometry_factors = PoseFactors(), OdometryFactors()
        self._joint_factors, self._commands = JointFactors(robot.angular[3:], _JOINT_SIGMA), StatePriors(d)
        self._command_sigma = np.repeat([math.inf, _COMMAND_SIGMA], d)
        self._waiting: list[PoseMeasurement] = []

        state = np.concatenate([first.T_map_base, joints.at(first.stamp) if d > 3 else [], np.zeros(d)])
        information = np.eye(2 * d) / _JOINT_SIGMA**2
        information[:3, :3] = np.linalg.inv(first.covariance) + np.eye(3) / _HINT_SIGMA**2
        self.graph = FactorGraph(Isam2(), robot.tree, Marginal(first.stamp, state, information))
        self._T_odom_base = odometry.at(first.stamp)
        self.set_map(world)

    @property
    def stamp(self) -> float:
        """The time of the present state."""
        return float(self.graph.times[self.graph.now])

    @property
    def configuration(self) -> Array:
        """(d,) the present estimate."""
        return self.graph.states[self.graph.now, : self.robot.dof]

    @property
    def T_map_odom(self) -> Array:
        return se2.compose(self.configuration[:3], se2.inverse(self._T_odom_base))

    def set_map(self, world: Map) -> None:
        """A robot that got here did not pass through a wall, though its spheres may have dipped into one."""
        robot = self.robot
        margin = -robot.description.sphere_tolerance - 2 * world.grid.resolution
        self.graph.past = [
            GpPrior(robot.acceleration**2, np.full(robot.dof, _SLIP)),
            Obstacles(robot, world.surfaces, 0.2, np.zeros(1), np.array([margin])),
            self._commands,
            self._odometry_factors,
            self._joint_factors,
            self._pose_factors,
        ]

    def add_pose(self, pose: PoseMeasurement) -> None:
        """It enters the graph at its own stamp, once the present has reached that."""
        self._waiting.append(pose)

    def advance(self, stamp: float) -> None:
        """Move the present to `stamp`, and add all that was measured until then."""
        graph, d, before = self.graph, self.robot.dof, self.stamp
        T_odom_base = self._odometry.at(stamp)
        motion = se2.between(self._T_odom_base, T_odom_base)
        state = (
            graph.plan.at(stamp)[0] if graph.now < len(graph.times) - 1 else np.append(self.configuration, np.zeros(d))
        )
        state[:3] = se2.compose(self.configuration[:3], motion)
        graph.advance(stamp, state, gap=0.5 * state_spacing(self.robot.speed))
        self._T_odom_base = T_odom_base

        self._commands.add(stamp, state, self._command_sigma)
        distance, turn = math.hypot(motion[0], motion[1]), abs(motion[2])
        travel = np.array([distance + 0.1 * turn, distance + 0.1 * turn, turn + 0.3 * distance])
        variance = self._settings.odometry_noise**2 * travel + _CREEP_SIGMA**2 * (stamp - before)
        self._odometry_factors.add(stamp, motion, np.sqrt(variance))
        if (measured := min(self._joints.newest, stamp)) > before:
            self._joint_factors.insert(measured, self._joints.at(measured))
        for pose in self._waiting:
            if graph.times[0] < pose.stamp <= stamp:
                self._pose_factors.add(pose.stamp, pose.T_map_base, pose.covariance)
                graph.touch(pose.stamp)
        self._waiting = [pose for pose in self._waiting if stamp < pose.stamp < stamp + 1]

        if graph.now >= _KEPT_STATES + _FORGET_AT_ONCE:
            self.on_forget(graph.times[:_FORGET_AT_ONCE], graph.states[:_FORGET_AT_ONCE])
            graph.forget(_FORGET_AT_ONCE)
            for records in (self._commands, self._odometry_factors, self._joint_factors, self._pose_factors):
                records.forget(graph.times[0])
