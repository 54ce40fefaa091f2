"""The graph's past, as a fixed-lag smoother: measurements go in, and the estimate comes out."""

import math
from collections.abc import Callable

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.estimation.odometry_model import NORMAL_SLIP, OdometryModel
from steap_ros.factors.gp_prior import GpPrior
from steap_ros.factors.intervals import Factor
from steap_ros.factors.marginal import MarginalPrior
from steap_ros.factors.measurements.joints import JointFactors
from steap_ros.factors.measurements.odometry import OdometryFactors
from steap_ros.factors.measurements.pose import PoseFactors, squared_mahalanobis
from steap_ros.factors.obstacles import Obstacles
from steap_ros.factors.state_prior import StatePriors
from steap_ros.geometry import se2
from steap_ros.geometry.history import History
from steap_ros.geometry.solids import Solids
from steap_ros.inference.graph import FactorGraph
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.messages.poses import PoseMeasurement
from steap_ros.robot.model import Robot
from steap_ros.sensors.signal_fit import SignalFit
from steap_ros.settings import PlannerSettings
from steap_ros.trajectory.timing import state_spacing
from steap_ros.trajectory.trajectory import Trajectory

LAG_STATES = 30  # the past states that stay in the graph

_MARGINALIZED_AT_ONCE = 10  # states
_MIN_INTERVAL = 0.02  # seconds
_MAX_POSE_LEAD = 1  # seconds. A pose that is stamped farther ahead of the present is dropped.

_OUTLIER_SIGMAS = 4.5  # of a pose and its prediction together
_MAX_OUTLIERS = 6  # After this many in a row, it is the estimate that is wrong.
_INLIER_GATE_FACTOR = 1.5  # An inlier's loss stays quadratic up to this many times its error.

_SLIP_DENSITY = 0.25  # the variance a second of where the robot is, against where it was sent
_OBSTACLE_SIGMA = 0.2  # metres
_JOINT_SIGMA = 1e-3  # radians or metres. Noisier joint states are smoothed until they are as good,
_JOINT_TOLERANCE_SHARE = 0.05  # and until they are good to this share of the goal's tolerance.
_COMMAND_SIGMA = 1e-3  # metres or radians a second
# In a direction that the first pose leaves open, it repeats the initial pose, which is this good.
_INITIAL_POSE_SIGMA = 0.3  # metres or radians
# This much of a 3D map's error reaches a pose. The rest cancels over the height of a wall.
_MAP_ERROR_FRACTION_3D = 0.4
_MAP_ERROR_SHAPE = np.diag([1.0, 1.0, 0.25])  # the covariance of x, y and yaw for a metre of error
_MOUNT_COVARIANCE = np.diag([0.002, 0.002, math.radians(0.1)]) ** 2  # of a well calibrated sensor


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
        first_pose: PoseMeasurement,
    ) -> None:
        self.robot = robot
        self.odometry_model = OdometryModel(odometry, settings.odometry_error)
        self.has_advanced = False  # Until then the estimate is only the first pose.
        # It is called with the times and the states that are about to leave the graph.
        self.on_marginalize: Callable[[FloatArray, FloatArray], None] = lambda times, states: None
        self._odometry = odometry
        self._joints = joints
        self._joint_fit = SignalFit(joints)
        self.apply_settings(settings)
        self.joint_sigmas = np.zeros(robot.dof - 3)  # of the present estimate

        self._pose_factors = PoseFactors()
        self._odometry_factors = OdometryFactors()
        self._joint_factors = JointFactors(robot.is_continuous[3:], _JOINT_SIGMA)
        self._command_factors = StatePriors(robot.dof)
        self._command_sigma = np.repeat([math.inf, _COMMAND_SIGMA], robot.dof)

        self._pending_poses: list[PoseMeasurement] = []
        self._latest_pose = first_pose
        self._consecutive_outliers = 0
        self._innovation = np.zeros(3)  # the last pose that entered, less the estimate
        # The odometry at the present state, and at the latest pose.
        self._T_odom_base = self._T_odom_latest = odometry.at(first_pose.stamp)
        self._min_gap = (
            state_spacing(robot.max_speed) / 2
        )  # seconds from the present to the next state

        at_rest = np.zeros(robot.dof)
        prior = self._prior(first_pose.stamp, first_pose.T_map_base, first_pose.covariance, at_rest)
        self.graph = FactorGraph(settings.solver, robot.tree, prior)
        self._covariance: FloatArray | None = _pose_covariance_of(prior)
        self.set_map(world)

    @property
    def stamp(self) -> float:
        """The time of the present state, in seconds."""
        return float(self.graph.times[self.graph.now])

    @property
    def configuration(self) -> FloatArray:
        """The (d,) estimate of the present configuration."""
        return self.graph.states[self.graph.now, : self.robot.dof]

    @property
    def T_map_odom(self) -> FloatArray:
        """The (3,) correction that takes the present odometry to the estimate."""
        return se2.compose(self.configuration[:3], se2.inverse(self._T_odom_base))

    @property
    def covariance(self) -> FloatArray:
        """The (3, 3) covariance of the present pose on the map, once the graph is optimized."""
        if self._covariance is None:
            self._covariance = self.graph.covariance()[:3, :3]
        return self._covariance

    @property
    def pose_covariance(self) -> FloatArray:
        """The (3, 3) covariance of the present pose in the world.

        It includes the errors of the map and of the sensor's mount, which no number of readings
        takes away. While poses keep disagreeing with the estimate, either may be right, so it
        includes their difference too.
        """
        covariance = self.covariance + self._map_covariance + _MOUNT_COVARIANCE
        if self._consecutive_outliers > 1:
            covariance += np.outer(self._innovation, self._innovation)
        return covariance

    @property
    def position_sigma(self) -> float:
        """The position's standard deviation in metres, along the direction that is known least."""
        (xx, xy, _), (_, yy, _), _ = self.covariance.tolist()
        return math.sqrt((xx + yy) / 2 + math.hypot((xx - yy) / 2, xy))

    @property
    def has_diverged(self) -> bool:
        """Whether the recent poses all disagree with the estimate."""
        return self._consecutive_outliers >= _MAX_OUTLIERS

    def is_solvable(self) -> bool:
        """Solve the graph, which must have no plan. Returns whether that gives an estimate."""
        try:
            self.graph.optimize(1)
            self._covariance = None
            return bool(np.isfinite(self.covariance).all() and np.isfinite(self.graph.states).all())
        except np.linalg.LinAlgError:
            return False

    def apply_settings(self, settings: PlannerSettings) -> None:
        """The tighter the joints' tolerance is, the longer their measurements are averaged."""
        self._joint_aim = min(_JOINT_SIGMA, _JOINT_TOLERANCE_SHARE * settings.joint_tolerance)

    def set_map(self, world: Map) -> None:
        """Take the map's accuracy and its surfaces, and set all the factors on the past."""
        robot = self.robot
        map_sigma = world.accuracy * (1 if world.grid.planar else _MAP_ERROR_FRACTION_3D)
        self._map_covariance = _MAP_ERROR_SHAPE * map_sigma**2
        # The robot did not pass through a wall, though its spheres may have dipped into one.
        margin = -robot.description.sphere_tolerance - 2 * world.grid.resolution
        constant = (0.0, margin, 1.0, margin)
        factors: list[Factor] = [
            GpPrior(robot.max_acceleration**2, np.full(robot.dof, _SLIP_DENSITY)),
            Obstacles(
                robot, world.surfaces, Solids.from_shapes([]), _OBSTACLE_SIGMA, (constant, constant)
            ),
            self._command_factors,
            self._odometry_factors,
            self._joint_factors,
            self._pose_factors,
        ]
        self.graph.set_past_factors(factors)

    def add_pose(self, pose: PoseMeasurement) -> None:
        """Queue a pose. It enters the graph at its own stamp, once the present has reached that."""
        self._pending_poses.append(pose)

    def discard_poses(self) -> None:
        """Drop the poses that have not yet entered the graph."""
        self._pending_poses.clear()

    def can_advance(self, stamp: float) -> bool:
        """Whether `stamp` is late enough for a state of its own."""
        return stamp >= self.stamp + _MIN_INTERVAL

    def advance(self, stamp: float) -> None:
        """Move the present to `stamp`, and add all that was measured until then."""
        graph = self.graph
        previous_stamp = self.stamp

        # Predict by odometry.
        T_odom_base = self._odometry.at(stamp)
        motion = se2.between(self._T_odom_base, T_odom_base)
        position_sigma = self.position_sigma
        sigma = np.array([position_sigma, position_sigma, math.sqrt(self.covariance[2, 2])])
        variance = self.odometry_model.variance(motion, stamp, stamp - previous_stamp, sigma)
        slip_variance = (NORMAL_SLIP * math.hypot(*motion)) ** 2
        predicted_covariance = self.covariance + np.diag(variance + slip_variance)
        state = self._add_present_state(stamp, motion)
        self._T_odom_base = T_odom_base
        self._covariance = None
        self.has_advanced = True

        # Add the measurements.
        self._command_factors.add(stamp, state, self._command_sigma)
        self._odometry_factors.add(stamp, motion, np.sqrt(variance))
        joint_stamp = min(self._joints.latest_stamp, stamp)
        if joint_stamp > previous_stamp:
            joints, self.joint_sigmas = self._joint_fit.smoothed(joint_stamp, self._joint_aim)
            self._joint_factors.add(joint_stamp, joints)
        for pose in self._pending_poses:
            if graph.times[0] < pose.stamp <= stamp:
                self._add_pose_factor(pose, predicted_covariance)
            if pose.stamp <= stamp:  # One that is too old for the graph may still be the latest.
                self._note_pose(pose)
        self._pending_poses = [
            pose for pose in self._pending_poses if stamp < pose.stamp < stamp + _MAX_POSE_LEAD
        ]

        count = _MARGINALIZED_AT_ONCE
        if graph.now >= LAG_STATES + count and graph.can_marginalize(count):
            self._marginalize(count)

    def restart_from_latest_pose(self) -> None:
        """Discard the past. The present becomes the latest pose, moved by the odometry since."""
        pose = self._latest_pose
        motion = se2.between(self._T_odom_latest, self._T_odom_base)
        T_map_base = se2.compose(pose.T_map_base, motion)
        yaw = self.configuration[2]
        T_map_base[2] = yaw + se2.wrap(T_map_base[2] - yaw)  # The graph's angles are continuous.
        velocity = self.graph.states[self.graph.now, self.robot.dof :]
        prior = self._prior(self.stamp, T_map_base, pose.covariance, velocity)
        self._marginalize(self.graph.now, prior)
        self._covariance = _pose_covariance_of(prior)
        self._consecutive_outliers = 0

    def _prior(
        self, stamp: float, T_map_base: FloatArray, covariance: FloatArray, velocity: FloatArray
    ) -> MarginalPrior:
        """The prior on a first state, whose joints and velocity are taken as known."""
        joints = self._joints.at(stamp) if self.robot.dof > 3 else np.empty(0)
        information = np.eye(2 * self.robot.dof) / _JOINT_SIGMA**2
        information[:3, :3] = np.linalg.inv(covariance) + np.eye(3) / _INITIAL_POSE_SIGMA**2
        return MarginalPrior(stamp, np.concatenate([T_map_base, joints, velocity]), information)

    def _add_present_state(self, stamp: float, motion: FloatArray) -> FloatArray:
        """Add and return a state. Its pose follows the odometry, and the rest follows the plan."""
        plan = self.graph.plan
        if len(plan.times) > 1:
            state = plan.at(stamp)[0]
            gap = min(self._min_gap, (plan.times[-1] - plan.times[-2]) / 2)
        else:
            state = np.append(self.configuration, np.zeros(self.robot.dof))
            gap = 0.0
        state[:3] = se2.compose(self.configuration[:3], motion)
        self.graph.advance(stamp, state, gap)
        return state

    def _add_pose_factor(self, pose: PoseMeasurement, predicted_covariance: FloatArray) -> None:
        """Add a pose to the graph, with a tight gate if it is an outlier.

        It may disagree with the estimate by as much as the two covariances together explain.
        """
        graph = self.graph
        if pose.stamp == self.stamp:
            estimate = self.configuration[:3]
        else:
            estimate = Trajectory(graph.times, graph.states).at(pose.stamp)[0, :3]
        innovation = pose.T_map_base - estimate
        innovation[2] = math.remainder(innovation[2], 2 * math.pi)
        self._innovation = innovation

        innovation_covariance = pose.covariance + predicted_covariance
        if squared_mahalanobis(innovation, innovation_covariance) < _OUTLIER_SIGMAS**2:
            self._consecutive_outliers = 0
            squared_sigmas = squared_mahalanobis(innovation, pose.covariance)
            self.odometry_model.adapt(squared_sigmas)
            gate = max(_OUTLIER_SIGMAS, _INLIER_GATE_FACTOR * math.sqrt(squared_sigmas))
        else:
            self._consecutive_outliers += 1
            gate = _OUTLIER_SIGMAS / 2
        self._pose_factors.add(pose.stamp, pose.T_map_base, pose.covariance, gate)
        graph.mark_changed(pose.stamp)

    def _note_pose(self, pose: PoseMeasurement) -> None:
        if pose.stamp >= self._latest_pose.stamp:
            self._latest_pose = pose
            self._T_odom_latest = self._odometry.at(pose.stamp)
            self.odometry_model.slip.add_pose(pose, self._T_odom_latest)

    def _marginalize(self, count: int, prior: MarginalPrior | None = None) -> None:
        """Take the first `count` states out of the graph, with their measurements."""
        self.on_marginalize(self.graph.times[:count], self.graph.states[:count])
        self.graph.marginalize(count, prior)
        for factors in (
            self._command_factors,
            self._odometry_factors,
            self._joint_factors,
            self._pose_factors,
        ):
            factors.drop_until(self.graph.times[0])


def _pose_covariance_of(prior: MarginalPrior) -> FloatArray:
    """The (3, 3) covariance of the pose, for a prior in which it is independent of the rest."""
    return np.asarray(np.linalg.inv(prior.information[:3, :3]), dtype=float)
