"""The whole loop on your own sensors, without ROS."""

import math
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from steap_ros.arrays import FloatArray
from steap_ros.cores import wiring
from steap_ros.cores.in_process.local_graph import LocalGraph
from steap_ros.cores.warm_up import compile_kernels
from steap_ros.errors import InputError, Reason, TaskError
from steap_ros.geometry.shapes import Shape
from steap_ros.inference.graph import FactorGraph
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.messages.goal import Goal, numbers
from steap_ros.messages.outcome import Outcome
from steap_ros.messages.poses import PoseMeasurement, PoseRequest
from steap_ros.messages.rays import Rays
from steap_ros.messages.readings import JointStates, Odometry, RangeReading
from steap_ros.messages.scene import SceneChange
from steap_ros.navigation.task import Task
from steap_ros.planning.executors import ThreadExecutor
from steap_ros.robot.model import Robot
from steap_ros.settings import read_settings


class Pilot:
    """Localizes, maps, plans and tracks. Feed it measurements, and send the robot each `command`.

    Times are seconds on any one clock. It is for one thread. If that hangs, nothing here stops the robot.
    """

    def __init__(
        self,
        robot: Robot,
        world: Map,
        start: ArrayLike | None = None,
        *,
        params_file: str | PathLike[str] | None = None,
        background: bool = True,
    ) -> None:
        """`start` is roughly the base's x, y and yaw.

        Without `background`, a search blocks, and its result counts a fixed time later. That is repeatable.
        """
        settings = read_settings(Path(params_file) if params_file else None)
        self._robot = robot
        self._cores = LocalGraph(
            robot, world, settings, executor=ThreadExecutor() if background else None
        )
        self._task: Task | None = None
        self._velocity = np.zeros(robot.dof)
        self._cores.listen(wiring.COMMAND, self._keep_command)
        if start is not None:
            self._cores.publish(
                wiring.INITIAL_POSE, PoseRequest(0.0, numbers("start", start, (3,)))
            )
        compile_kernels()
        self._cores.deliver()

    def add_odometry(self, time: float, T_odom_base: ArrayLike) -> None:
        """x, y and yaw from the wheels, ten times a second or more. A fixed base needs none."""
        self._send(
            wiring.ODOMETRY, Odometry(_seconds(time), numbers("the odometry", T_odom_base, (3,)))
        )

    def add_joints(self, time: float, positions: ArrayLike) -> None:
        """In the order of the robot's `joint_names`."""
        values = numbers("the joints", positions, (self._robot.dof - 3,)).tolist()
        self._send(
            wiring.JOINT_STATES, JointStates(_seconds(time), self._robot.joint_names, values)
        )

    def add_scan(
        self, time: float, frame: str, ranges: ArrayLike, angles: ArrayLike, reach: float
    ) -> None:
        """(N,) metres at (N,) radians in the link `frame`. A range beyond `reach` metres is no return."""
        ranges, angles = np.asarray(ranges, dtype=np.float32), np.asarray(angles, dtype=float)
        if (
            ranges.ndim != 1
            or ranges.shape != angles.shape
            or not np.isfinite(angles).all()
            or not reach > 0
        ):
            raise InputError("a scan has as many finite angles as ranges, and a positive reach")
        rays = Rays.from_scan(ranges, angles, 1e-3, reach)
        self._add_reading(wiring.SCAN, RangeReading.of_scan(_seconds(time), frame, rays))

    def add_depth(self, time: float, frame: str, depth: ArrayLike, intrinsics: ArrayLike) -> None:
        """(height, width) metres in the optical frame `frame`, and fx, fy, cx, cy in pixels. 0 or NaN is none."""
        image, (fx, fy, cx, cy) = (
            np.asarray(depth, dtype=np.float32),
            numbers("intrinsics", intrinsics, (4,)).tolist(),
        )
        if image.ndim != 2 or not image.size or min(fx, fy) <= 0:
            raise InputError("a depth image has two dimensions, and positive focal lengths")
        self._add_reading(
            wiring.DEPTH, RangeReading.of_depth(_seconds(time), frame, image, (fx, fy, cx, cy))
        )

    def add_pose(self, time: float, T_map_base: ArrayLike, covariance: ArrayLike) -> None:
        """x, y and yaw from a localizer of your own, with their (3, 3) covariance."""
        matrix = numbers("the covariance", np.ravel(covariance), (9,)).reshape(3, 3)
        if not np.allclose(matrix, matrix.T) or np.linalg.eigvalsh(matrix)[0] <= 1e-12:
            raise InputError("the covariance is not symmetric and positive definite")
        self._send(
            wiring.POSE,
            PoseMeasurement(_seconds(time), numbers("the pose", T_map_base, (3,)), matrix),
        )

    def command(self, time: float) -> FloatArray:
        """The base's twist in its own frame, and then the joints' speeds. Call it `hardware.rate` times a second."""
        self._cores.clock.time = self._cores.clock.steady_time = _seconds(time)
        self._cores.hardware.command_timer.due = -math.inf  # The caller sets the rate of commands.
        self._cores.step()
        return self._velocity.copy()

    def go_to(self, goal: Goal) -> None:
        """Take a goal in place of any other."""
        self._task = self._cores.planner.go_to(goal)

    def cancel(self) -> None:
        """Brake along the path. Go on sending commands until they are zero."""
        self._cores.planner.cancel()

    @property
    def outcome(self) -> Outcome | None:
        """The last goal's `reason` and `message`, once it has ended. Only "arrived" is a success."""
        return self._task.outcome if self._task else None

    @property
    def estimate(self) -> tuple[float, FloatArray, FloatArray] | None:
        """A time, the configuration then, and the (3, 3) covariance of its pose; None until the robot is localized."""
        estimator = self._cores.planner.navigator.estimator
        if estimator is None or not estimator.has_advanced:
            return None
        return estimator.stamp, estimator.configuration.copy(), estimator.pose_covariance

    def add_object(self, name: str, shape: Shape, *, in_hand: bool = False) -> None:
        """Tell of an object in the map frame, or of one `in_hand` in the tool's frame."""
        self._change_scene(
            SceneChange(add_to_hand={name: shape}) if in_hand else SceneChange(add={name: shape})
        )

    def remove_object(self, name: str) -> None:
        self._change_scene(SceneChange(remove=[name]))

    def attach(self, name: str) -> None:
        """A known object is now in the hand."""
        self._change_scene(SceneChange(attach=name))

    def detach(self, name: str) -> None:
        """It is let go of, and stays a known object."""
        self._change_scene(SceneChange(detach=name))

    def pose_key(self) -> int:
        """The GTSAM key of the base's `gtsam.Pose2` at the time of `estimate`."""
        return self._graph.pose_key()

    def add_factor(self, factor: Any, first_guesses: Any | None = None) -> None:
        """Add a `gtsam.NonlinearFactor`, with `gtsam.Values` for its new variables. This selects iSAM2."""
        self._graph.add_factor(factor, first_guesses)

    @property
    def factor_values(self) -> Any | None:
        """The `gtsam.Values` of those variables; None if the present graph has no such factor."""
        estimator = self._cores.planner.navigator.estimator
        return estimator.graph.extras.values if estimator and estimator.graph.extras else None

    @property
    def _graph(self) -> FactorGraph:
        if (estimator := self._cores.planner.navigator.estimator) is None:
            raise TaskError(Reason.NOT_READY, "there is no graph before the robot is localized")
        return estimator.graph

    def _add_reading(self, topic: str, reading: RangeReading) -> None:
        self._robot.T_map_link(
            reading.frame, self._robot.home
        )  # It names a frame that is not a link.
        self._send(topic, reading)

    def _send(
        self, topic: str, message: Odometry | JointStates | RangeReading | PoseMeasurement
    ) -> None:
        """There is no clock but the caller's, so a later stamp shows that time has passed."""
        clock = self._cores.clock
        clock.time = clock.steady_time = max(clock.time, message.stamp)
        self._cores.publish(topic, message)
        self._cores.deliver()

    def _change_scene(self, change: SceneChange) -> None:
        self._cores.planner.change_scene(change)
        self._cores.deliver()

    def _keep_command(self, velocity: FloatArray) -> None:
        self._velocity = velocity


def _seconds(time: float) -> float:
    if not math.isfinite(time):
        raise InputError(f"the time is {time}")
    return float(time)
