"""The graph's past: measurements go in, and the estimate comes out."""

import math
from collections.abc import Callable

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.estimation.odometry_model import USUAL_SLIP, OdometryModel
from steap_ros.factors.gp_prior import GpPrior
from steap_ros.factors.intervals import Factor
from steap_ros.factors.joints import JointFactors
from steap_ros.factors.marginal import Marginal
from steap_ros.factors.obstacles import Obstacles
from steap_ros.factors.odometry import OdometryFactors
from steap_ros.factors.pose import PoseFactors, squared_sigmas
from steap_ros.factors.state_prior import StatePriors
from steap_ros.geometry import se2
from steap_ros.geometry.history import History
from steap_ros.geometry.solids import Solids
from steap_ros.inference.graph import FactorGraph
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.messages.poses import PoseMeasurement
from steap_ros.robot.model import Robot
from steap_ros.settings import PlannerSettings
from steap_ros.trajectory.timing import state_spacing
from steap_ros.trajectory.trajectory import Trajectory

KEPT_STATES, _FORGET_AT_ONCE = 30, 10
_MIN_INTERVAL = 0.02  # seconds
_GATE = 4.5  # sigmas of a pose and its prediction together, beyond which the pose is wild
_MAX_OUTLIERS = 6  # After this many in a row, it is the estimate that is wrong.
_SLIP = 0.25  # variance a second of where the robot is, against where it was told to go
_HINT_SIGMA = (
    0.3  # Where the first pose says nothing, it repeats the initial pose, which is this good.
)
_SHARED_IN_3D = 0.4  # of a map's error reaches a pose: the rest cancels over the height of a wall
_JOINT_SIGMA = 1e-3
_COMMAND_SIGMA = 1e-3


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
        self.robot, self._odometry, self._joints = robot, odometry, joints
        self.on_forget: Callable[[FloatArray, FloatArray], None] = lambda times, states: None
        self.odometry_model = OdometryModel(odometry, settings.odometry_error)
        d = robot.dof
        self._pose_factors, self._odometry_factors = PoseFactors(), OdometryFactors()
        self._joint_factors, self._commands = (
            JointFactors(robot.angular[3:], _JOINT_SIGMA),
            StatePriors(d),
        )
        self._command_sigma = np.repeat([math.inf, _COMMAND_SIGMA], d)
        self.has_advanced = False  # Until then the estimate is only the first pose.
        self._waiting: list[PoseMeasurement] = []
        self._latest, self._wild, self._innovation = first, 0, np.zeros(3)
        self._T_odom_base = self._T_odom_latest = odometry.at(first.stamp)
        self._gap = state_spacing(robot.speed) / 2
        start = self._prior(first.stamp, first.T_map_base, first.covariance, np.zeros(d))
        self.graph = FactorGraph(settings.solver, robot.tree, start)
        self._covariance: FloatArray | None = np.linalg.inv(start.information[:3, :3])
        self.set_map(world)

    @property
    def stamp(self) -> float:
        """The time of the present state."""
        return float(self.graph.times[self.graph.now])

    @property
    def configuration(self) -> FloatArray:
        """(d,) the present estimate."""
        return self.graph.states[self.graph.now, : self.robot.dof]

    @property
    def T_map_odom(self) -> FloatArray:
        return se2.compose(self.configuration[:3], se2.inverse(self._T_odom_base))

    @property
    def covariance(self) -> FloatArray:
        """(3, 3) of the present pose on the map, once the graph has been optimized."""
        if self._covariance is None:
            self._covariance = self.graph.covariance()[:3, :3]
        return self._covariance

    @property
    def pose_covariance(self) -> FloatArray:
        """(3, 3) of the present pose in the world. No number of readings takes away the map's own error.

        While poses keep disagreeing with the estimate, either may be right.
        """
        return (
            self.covariance
            + self._map_error
            + (self._wild > 1) * np.outer(self._innovation, self._innovation)
        )

    @property
    def position_sigma(self) -> float:
        """Metres, along the direction that is known least."""
        (a, b, _), (_, c, _), _ = self.covariance.tolist()
        return math.sqrt((a + c) / 2 + math.hypot((a - c) / 2, b))

    @property
    def contradicted(self) -> bool:
        """Whether the recent poses all disagree with the estimate."""
        return self._wild >= _MAX_OUTLIERS

    def set_map(self, world: Map) -> None:
        """A robot that got here did not pass through a wall, though its spheres may have dipped into one."""
        robot = self.robot
        shared = world.accuracy * (1 if world.grid.planar else _SHARED_IN_3D)
        margin = -robot.description.sphere_tolerance - 2 * world.grid.resolution
        self._map_error = np.diag([1.0, 1.0, 0.25]) * shared**2
        factors: list[Factor] = [
            GpPrior(robot.acceleration**2, np.full(robot.dof, _SLIP)),
            Obstacles(robot, world.surfaces, Solids.of([]), 0.2, ((0.0, margin, 1.0, margin),) * 2),
            self._commands,
            self._odometry_factors,
            self._joint_factors,
            self._pose_factors,
        ]
        self.graph.set_past(factors)

    def add_pose(self, pose: PoseMeasurement) -> None:
        """It enters the graph at its own stamp, once the present has reached that."""
        self._waiting.append(pose)

    def discard_poses(self) -> None:
        """Drop the poses that have not yet entered the graph."""
        self._waiting.clear()

    def can_advance(self, stamp: float) -> bool:
        """Whether `stamp` is late enough for a state of its own."""
        return stamp >= self.stamp + _MIN_INTERVAL

    def advance(self, stamp: float) -> None:
        """Move the present to `stamp`, and add all that was measured until then."""
        graph, d, before = self.graph, self.robot.dof, self.stamp
        T_odom_base, plan = self._odometry.at(stamp), graph.plan
        motion = se2.between(self._T_odom_base, T_odom_base)
        sigma = np.array(
            [self.position_sigma, self.position_sigma, math.sqrt(self.covariance[2, 2])]
        )
        variance = self.odometry_model.variance(motion, stamp, stamp - before, sigma)
        predicted = self.covariance + np.diag(variance + (USUAL_SLIP * math.hypot(*motion)) ** 2)
        if len(plan.times) > 1:
            state, gap = plan.at(stamp)[0], min(self._gap, (plan.times[-1] - plan.times[-2]) / 2)
        else:
            state, gap = np.append(self.configuration, np.zeros(d)), 0.0
        state[:3] = se2.compose(self.configuration[:3], motion)
        graph.advance(stamp, state, gap)
        self._T_odom_base, self._covariance, self.has_advanced = T_odom_base, None, True

        self._commands.add(stamp, state, self._command_sigma)
        self._odometry_factors.add(stamp, motion, np.sqrt(variance))
        if (measured := min(self._joints.newest, stamp)) > before:
            self._joint_factors.insert(measured, self._joints.at(measured))
        for pose in self._waiting:
            if graph.times[0] < pose.stamp <= stamp:
                self._enter(pose, predicted)
        self._waiting = [pose for pose in self._waiting if stamp < pose.stamp < stamp + 1]
        if graph.now >= KEPT_STATES + _FORGET_AT_ONCE and graph.can_forget(_FORGET_AT_ONCE):
            self._forget(_FORGET_AT_ONCE)

    def restart_from_latest_pose(self) -> None:
        """Forget the past. The present is the latest pose, and the odometry since."""
        pose, velocity = self._latest, self.graph.states[self.graph.now, self.robot.dof :]
        T_map_base = se2.compose(
            pose.T_map_base, se2.between(self._T_odom_latest, self._T_odom_base)
        )
        T_map_base[2] = self.configuration[2] + se2.wrap(T_map_base[2] - self.configuration[2])
        start = self._prior(self.stamp, T_map_base, pose.covariance, velocity)
        self._forget(self.graph.now, start)
        self._covariance, self._wild = np.linalg.inv(start.information[:3, :3]), 0

    def _prior(
        self, stamp: float, T_map_base: FloatArray, covariance: FloatArray, velocity: FloatArray
    ) -> Marginal:
        joints = self._joints.at(stamp) if self.robot.dof > 3 else np.empty(0)
        information = np.eye(2 * self.robot.dof) / _JOINT_SIGMA**2
        information[:3, :3] = np.linalg.inv(covariance) + np.eye(3) / _HINT_SIGMA**2
        return Marginal(stamp, np.concatenate([T_map_base, joints, velocity]), information)

    def _enter(self, pose: PoseMeasurement, predicted: FloatArray) -> None:
        """A pose may disagree with the estimate by as much as the two covariances together explain."""
        graph = self.graph
        if pose.stamp == self.stamp:
            error = pose.T_map_base - self.configuration[:3]
        else:
            error = pose.T_map_base - Trajectory(graph.times, graph.states).at(pose.stamp)[0, :3]
        error[2] = math.remainder(error[2], 2 * math.pi)
        own, together = (
            squared_sigmas(error, pose.covariance),
            squared_sigmas(error, pose.covariance + predicted),
        )
        self._wild, self._innovation = 0 if together < _GATE**2 else self._wild + 1, error
        if not self._wild:
            self.odometry_model.learn(own)
        gate = _GATE / 2 if self._wild else max(_GATE, 1.5 * math.sqrt(own))
        self._pose_factors.add(pose.stamp, pose.T_map_base, pose.covariance, gate)
        graph.touch(pose.stamp)
        if pose.stamp >= self._latest.stamp:
            self._latest, self._T_odom_latest = pose, self._odometry.at(pose.stamp)

    def _forget(self, count: int, start: Marginal | None = None) -> None:
        self.on_forget(self.graph.times[:count], self.graph.states[:count])
        self.graph.forget(count, start)
        for records in (
            self._commands,
            self._odometry_factors,
            self._joint_factors,
            self._pose_factors,
        ):
            records.forget(self.graph.times[0])
