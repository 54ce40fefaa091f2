"""The estimator's lifetime: it starts from poses that agree, and ends when they contradict it."""

import math
from collections.abc import Callable

from steap_ros.arrays import FloatArray
from steap_ros.estimation.estimator import Estimator
from steap_ros.estimation.external_pose import ExternalPoseEstimator, Jump
from steap_ros.messages.poses import PoseMeasurement
from steap_ros.navigation.inputs import Inputs
from steap_ros.robot.model import Robot
from steap_ros.settings import PlannerSettings


class Belief:
    """Holds the estimator, if there is one.

    `on_marginalize` is called with the (N,) times and the (N, 2d) states that leave its graph.
    """

    def __init__(
        self, robot: Robot, inputs: Inputs, settings: PlannerSettings, is_external: bool = False
    ) -> None:
        self.is_external = is_external  # whether the poses are another node's
        self.estimator: Estimator | None = None
        self.on_marginalize: Callable[[FloatArray, FloatArray], None] = lambda times, states: None
        self._robot = robot
        self._inputs = inputs
        self._settings = settings
        self._reset_at = -math.inf

    @property
    def configuration(self) -> FloatArray | None:
        """(d,) the present estimate."""
        return self.estimator.configuration if self.estimator else None

    @property
    def pending_jump(self) -> Jump | None:
        """A jump of another node's pose, for which `current` will start the estimate anew."""
        if isinstance(self.estimator, ExternalPoseEstimator):
            return self.estimator.pending_jump()
        return None

    def add_pose(self, pose: PoseMeasurement) -> bool:
        """Returns whether the pose was taken. One from before the last `reset` is not."""
        if pose.stamp <= self._reset_at:
            return False
        self._inputs.poses.append(pose)
        if self.estimator:
            self.estimator.add_pose(pose)
        return True

    def reset(self, now: float) -> None:
        """Drop the estimate, and all poses until `now`."""
        self.estimator = None
        self._reset_at = now
        self._inputs.poses.clear()

    def apply_settings(self, settings: PlannerSettings) -> None:
        self._settings = settings
        if self.estimator:
            self.estimator.apply_settings(settings)

    def set_robot(self, robot: Robot) -> None:
        """Take a model with other kinematics, and start the estimate anew on it."""
        self._robot = robot
        self.drop()

    def drop(self) -> None:
        """Drop the estimate. The next one starts from the latest poses."""
        self.estimator = None

    def current(self, now: float) -> Estimator | None:
        """The estimator. It is started anew if there is none that the poses agree with."""
        inputs = self._inputs
        if self.estimator and self.estimator.has_diverged:
            self.on_marginalize(self.estimator.graph.times, self.estimator.graph.states)
            self.drop()
        if self.estimator or not inputs.world or inputs.missing_measurement(now):
            return self.estimator
        # After a jump of another node's pose, the median would be from before the jump.
        if first_pose := inputs.poses[-1] if self.is_external else inputs.median_pose():
            estimator_type = ExternalPoseEstimator if self.is_external else Estimator
            self.estimator = estimator_type(
                self._robot,
                inputs.world,
                self._settings,
                inputs.odometry,
                inputs.joints,
                first_pose,
            )
            self.estimator.on_marginalize = self.on_marginalize
        return self.estimator
