"""The whole loop on your own sensors, without ROS."""

import math
from collections.abc import Mapping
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
from steap_ros.files import format_choices
from steap_ros.geometry.shapes import Shape
from steap_ros.inference.graph import FactorGraph
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.messages.goal import Goal, checked_vector
from steap_ros.messages.outcome import Outcome
from steap_ros.messages.poses import PoseMeasurement, PoseRequest
from steap_ros.messages.progress import Progress
from steap_ros.messages.readings import (
    JointStates,
    Odometry,
    RangeReading,
    Scan,
    check_reading_size,
)
from steap_ros.messages.scene import SceneChange
from steap_ros.navigation.task import Task
from steap_ros.planning.executors import ThreadExecutor
from steap_ros.robot.model import Robot
from steap_ros.robot.unplanned.posing import unplanned_joints
from steap_ros.settings import read_settings
from steap_ros.zones.site import load_site
from steap_ros.zones.zone import Zone, ZoneChange

_MIN_RANGE = 1e-3  # metres
_MAX_SWEEP_TIME = 1.0  # seconds


class Pilot:
    """Localizes, maps, plans and tracks. Feed it measurements, and send the robot each `command`.

    Times are seconds on any one clock.
    Use it from one thread. If that thread hangs, nothing here stops the robot.
    Call `close` at the end, or use it in a `with` statement.
    """

    def __init__(
        self,
        robot: Robot,
        world: Map,
        start: ArrayLike | None = None,
        *,
        params_file: str | PathLike[str] | None = None,
        background: bool = True,
        site: str | PathLike[str] | None = None,
    ) -> None:
        """`start` is roughly the base's x, y and yaw. `site` is a file of places and zones.

        Without `background`, a search blocks, and its result counts a fixed time later.
        A simulation then repeats exactly.
        """
        settings = read_settings(Path(params_file) if params_file else None)
        self._robot = robot
        loaded_site = load_site(Path(site) if site else None)
        self._search_thread = ThreadExecutor() if background else None
        self._cores = LocalGraph(
            robot, world, settings, executor=self._search_thread, site=loaded_site
        )
        # A caller with a localizer of its own may have no range sensor at all.
        self._cores.hardware.supervisor.guard.sensors.is_required = False
        self._task: Task | None = None
        self._velocity = np.zeros(robot.dof)
        self._is_closed = False
        self._cores.subscribe(wiring.COMMAND, self._store_command)
        if start is not None:
            initial_pose = PoseRequest(0.0, checked_vector("start", start, (3,)))
            self._cores.publish(wiring.INITIAL_POSE, initial_pose)
        compile_kernels()
        self._cores.deliver()

    def __enter__(self) -> "Pilot":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """End any goal as canceled, and release the search thread. It may be called twice.

        It returns at once, and it does not brake.
        From now on measurements are ignored, `command` gives zeros, and `go_to` raises.
        """
        self._is_closed = True
        self._cores.planner.cancel()
        if self._search_thread:
            self._search_thread.close()

    def add_odometry(self, time: float, T_odom_base: ArrayLike) -> None:
        """Take x, y and yaw from the wheels, at 10 Hz or more. A fixed base needs none."""
        stamp = _checked_time(time)
        self._send(
            wiring.ODOMETRY, Odometry(stamp, checked_vector("the odometry", T_odom_base, (3,)))
        )

    def add_joints(self, time: float, positions: ArrayLike) -> None:
        """Take the joints' positions, in the order of the robot's `joint_names`."""
        names = self._robot.joint_names
        values = checked_vector("the joints", positions, (len(names),)).tolist()
        self._send(wiring.JOINT_STATES, JointStates(_checked_time(time), names, values))

    def add_unplanned_joints(self, time: float, positions: Mapping[str, float]) -> None:
        """Take the positions of joints that are not planned, such as a head's or a gripper's."""
        known = unplanned_joints(self._robot)
        for name in positions.keys() - known.keys():
            raise InputError(f"'{name}' is not an unplanned joint; {format_choices(name, known)}")
        values = checked_vector("the joints", list(positions.values()), (len(positions),))
        message = JointStates(_checked_time(time), list(positions), values.tolist())
        self._send(wiring.JOINT_STATES, message)

    def add_scan(
        self,
        time: float,
        frame: str,
        ranges: ArrayLike,
        angles: ArrayLike,
        reach: float,
        time_increment: float = 0.0,
    ) -> None:
        """Take (N,) ranges in metres at (N,) angles in radians, from the link `frame`.

        A range beyond `reach` metres means that nothing was hit.
        The first beam is taken at `time`, and each next one `time_increment` seconds later.
        """
        beam_ranges = np.asarray(ranges, dtype=np.float32)
        check_reading_size("scan", beam_ranges.size)
        beam_angles = np.asarray(angles, dtype=float)
        shapes_match = beam_ranges.ndim == 1 and beam_ranges.shape == beam_angles.shape
        if not (shapes_match and np.isfinite(beam_angles).all() and reach > 0):
            raise InputError("a scan has as many finite angles as ranges, and a positive reach")
        if not abs(time_increment) * beam_ranges.size <= _MAX_SWEEP_TIME:
            raise InputError(
                f"time_increment is {time_increment:g} s, but it is the time from one beam to the "
                f"next, and a scan may take {_MAX_SWEEP_TIME:g} s at most"
            )
        # The caller may reuse its arrays.
        scan = Scan(beam_ranges.copy(), beam_angles.copy(), _MIN_RANGE, reach, time_increment)
        if time_increment:  # The cores undo the robot's motion during the sweep.
            reading = RangeReading.of(_checked_time(time), frame, scan)
        else:
            reading = RangeReading.of_scan(_checked_time(time), frame, scan.rays())
        self._add_reading(wiring.SCAN, reading)

    def add_depth(self, time: float, frame: str, depth: ArrayLike, intrinsics: ArrayLike) -> None:
        """Take (height, width) depths in metres from the optical frame `frame`. 0 or NaN is none.

        `intrinsics` are fx, fy, cx and cy, in pixels.
        """
        image = np.asarray(depth, dtype=np.float32)
        check_reading_size("depth", image.size)
        fx, fy, cx, cy = checked_vector("intrinsics", intrinsics, (4,)).tolist()
        if image.ndim != 2 or not image.size or min(fx, fy) <= 0:
            raise InputError("a depth image has two dimensions, and positive focal lengths")
        reading = RangeReading.of_depth(_checked_time(time), frame, image, (fx, fy, cx, cy))
        self._add_reading(wiring.DEPTH, reading)

    def add_pose(self, time: float, T_map_base: ArrayLike, covariance: ArrayLike) -> None:
        """Take x, y and yaw from a localizer of your own, with their (3, 3) covariance."""
        matrix = checked_vector("the covariance", np.ravel(covariance), (9,)).reshape(3, 3)
        if not np.allclose(matrix, matrix.T) or np.linalg.eigvalsh(matrix)[0] <= 1e-12:
            raise InputError("the covariance is not symmetric and positive definite")
        pose = PoseMeasurement(
            _checked_time(time), checked_vector("the pose", T_map_base, (3,)), matrix
        )
        self._send(wiring.POSE, pose)

    def command(self, time: float) -> FloatArray:
        """The base's twist in its own frame, and then the joints' speeds.

        Call it `hardware.rate` times a second.
        """
        self._set_clock(_checked_time(time))
        if self._is_closed:
            return np.zeros(self._robot.dof)
        # The caller sets the rate of commands.
        self._cores.hardware.command_timer.next_call_time = -math.inf
        self._cores.step()
        return self._velocity.copy()

    def go_to(self, goal: Goal) -> None:
        """Take a goal in place of any other."""
        if self._is_closed:
            raise InputError("this Pilot is closed, so it takes no goal")
        self._task = self._cores.planner.go_to(goal)

    def cancel(self) -> None:
        """End the goal, and brake along the path. Go on sending commands until they are zero."""
        self._cores.planner.cancel()

    @property
    def outcome(self) -> Outcome | None:
        """How the last goal ended: a `reason` and a `message`. Only "arrived" is a success."""
        return self._task.outcome if self._task else None

    @property
    def progress(self) -> Progress | None:
        """The goal's phase, and how much of it is left. It is None while there is no goal."""
        return self._cores.planner.progress()

    @property
    def estimate(self) -> tuple[float, FloatArray, FloatArray] | None:
        """A time, the configuration then, and the (3, 3) covariance of the base's pose.

        It is None until the robot is localized.
        """
        estimator = self._cores.planner.navigator.estimator
        if estimator is None or not estimator.has_advanced:
            return None
        return estimator.stamp, estimator.configuration.copy(), estimator.pose_covariance

    def add_object(self, name: str, shape: Shape, *, in_hand: bool = False) -> None:
        """Add a known object in the map frame, or one `in_hand` in the tool's frame."""
        added = {name: shape}
        self._change_scene(SceneChange(add_to_hand=added) if in_hand else SceneChange(add=added))

    def remove_object(self, name: str) -> None:
        """Forget a known object, in the world or in the hand."""
        self._change_scene(SceneChange(remove=[name]))

    def attach(self, name: str) -> None:
        """Say that a known object is now in the hand."""
        self._change_scene(SceneChange(attach=name))

    def detach(self, name: str) -> None:
        """Say that the hand has let go of an object. It stays a known object."""
        self._change_scene(SceneChange(detach=name))

    def add_zone(self, name: str, zone: Zone) -> None:
        """Add a keep-out zone or a speed zone, in place of any of that name. It holds at once."""
        self._cores.planner.change_zones(ZoneChange(add={name: zone}))

    def remove_zone(self, name: str) -> None:
        """Remove a zone, which may be one of the site file."""
        self._cores.planner.change_zones(ZoneChange(remove=[name]))

    def pose_key(self) -> int:
        """The GTSAM key of the base's `gtsam.Pose2` at the time of `estimate`."""
        return self._graph.pose_key()

    def add_factor(self, factor: Any, first_guesses: Any | None = None) -> None:
        """Add a `gtsam.NonlinearFactor`, with `gtsam.Values` for its new variables.

        The graph is then solved by iSAM2.
        """
        self._graph.add_factor(factor, first_guesses)

    @property
    def factor_values(self) -> Any | None:
        """The `gtsam.Values` of those variables; None if the present graph has no such factor."""
        estimator = self._cores.planner.navigator.estimator
        return (
            estimator.graph.user_factors.values
            if estimator and estimator.graph.user_factors
            else None
        )

    @property
    def _graph(self) -> FactorGraph:
        if (estimator := self._cores.planner.navigator.estimator) is None:
            raise TaskError(Reason.NOT_READY, "there is no graph before the robot is localized")
        return estimator.graph

    def _add_reading(self, topic: str, reading: RangeReading) -> None:
        self._robot.T_map_link(reading.frame, self._robot.home)  # raises if the frame is no link
        self._send(topic, reading)

    def _send(
        self, topic: str, message: Odometry | JointStates | RangeReading | PoseMeasurement
    ) -> None:
        if self._is_closed:
            return
        # There is no clock but the caller's, so a later stamp shows that time has passed.
        self._set_clock(max(self._cores.clock.time, message.stamp))
        self._cores.publish(topic, message)
        self._cores.deliver()

    def _set_clock(self, time: float) -> None:
        self._cores.clock.time = time
        self._cores.clock.steady_time = time

    def _change_scene(self, change: SceneChange) -> None:
        self._cores.planner.change_scene(change)
        self._cores.deliver()

    def _store_command(self, velocity: FloatArray) -> None:
        self._velocity = velocity


def _checked_time(time: float) -> float:
    if not math.isfinite(time):
        raise InputError(f"the time is {time}")
    return float(time)
