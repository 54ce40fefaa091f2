"""Aligns range readings with the map, and publishes the raw poses. While it is lost it publishes none."""

import math
from functools import partial

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.cores import wiring
from steap_ros.cores.core import Core, Host, Level, Status
from steap_ros.cores.duplicate_requests import DuplicateFilter
from steap_ros.cores.field_messages import FieldUpdate, WholeField
from steap_ros.cores.field_sync import FieldFollower
from steap_ros.cores.scene_sync import RobotWithAttachments
from steap_ros.cores.timing import Throttle, Timer
from steap_ros.errors import Reason, TaskError
from steap_ros.localization.backend import CPU, Sums
from steap_ros.localization.localizer import Localizer
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.mapping.grid import Region
from steap_ros.messages.poses import Estimate, PoseMeasurement, PoseRequest
from steap_ros.messages.readings import RangeReading
from steap_ros.messages.scene import Scene
from steap_ros.robot.model import Robot
from steap_ros.settings import Settings

_FIXED_PERIOD = 0.1  # seconds between the poses of a fixed base
_COLUMNS = 320  # of a depth image
_FAILURES_LOGGED = 0.2  # a second, at most
_GIVEN_POSE = "poses"


class LocalizerCore(Core):
    name = wiring.LOCALIZER

    def __init__(self, robot: Robot, settings: Settings, host: Host, backend: Sums = CPU) -> None:
        super().__init__(robot, settings, host)
        self.localizer = Localizer(robot, settings.localizer, backend=backend)
        self.failure: TaskError | None = None  # why the last reading gave no pose
        self._backend = backend
        request_whole = partial(host.transport.publish, wiring.FIELD_REQUEST, None)
        self._field = FieldFollower(self._set_map, request_whole, surfaces_only=True)
        self._loaded_robot = RobotWithAttachments(robot)
        self._initial_poses = DuplicateFilter(host.clock)
        self._readings = Throttle(settings.localizer.max_rate)
        self._failure_log = Throttle(_FAILURES_LOGGED)
        self._last_pose = -math.inf
        if robot.is_fixed:
            self._ignore(wiring.SCENE, wiring.JOINT_STATES, *wiring.READINGS)
            if (
                kept := host.store.recall(_GIVEN_POSE)
            ) is not None:  # No sensor could find it again.
                self.localizer.set_pose(np.frombuffer(kept).copy())
            self.timers.append(
                Timer(_FIXED_PERIOD, lambda: self._publish(self.localizer.stay(host.clock.now())))
            )

    def status(self) -> Status:
        if abs(self.host.clock.now() - self._last_pose) < 1.0:
            return Status(
                Level.OK,
                "localized" + " without an initial pose" * self.localizer.tracker.found_itself,
            )
        if self.failure is None:
            return Status(
                Level.WARN,
                "no reading is arriving on scan, points, or depth/image_raw with its camera_info",
            )
        level = Level.WARN if self.failure.reason is Reason.NOT_READY else Level.ERROR
        return Status(level, str(self.failure), {"reason": self.failure.reason.value})

    def on_reading(self, reading: RangeReading) -> None:
        is_useful = reading.is_scan or self.localizer.wants_depth(reading.stamp)
        if not (is_useful and self._readings.admits(reading.sensor, reading.stamp)):
            return
        try:
            pose = self.localizer.localize(reading.stamp, reading.frame, reading.rays(_COLUMNS))
        except TaskError as error:
            self.failure = error
            if error.reason is not Reason.NOT_READY and self._failure_log.admits(
                "failure", reading.stamp
            ):
                self.host.log.write(Level.WARN, str(error))
            return
        self._publish(pose)

    def on_initial_pose(self, request: PoseRequest) -> None:
        if not self._initial_poses.is_duplicate(request):
            self.localizer.set_pose(request.T_map_base)
            if self.robot.is_fixed:
                self.host.store.keep(_GIVEN_POSE, request.T_map_base.astype(float).tobytes())

    def on_estimate(self, estimate: Estimate) -> None:
        """After a restart, the planner still knows where the robot is."""
        self.localizer.suggest(estimate.stamp, estimate.T_map_base)

    def on_scene(self, scene: Scene) -> None:
        self.localizer.robot = self._loaded_robot.within(scene)

    def on_field(self, field: WholeField) -> None:
        self._field.take_whole(field)

    def on_field_update(self, update: FieldUpdate) -> None:
        self._field.take_update(update)

    def _add_odometry(self, stamp: float, T_odom_base: FloatArray) -> None:
        self.localizer.odometry.add(stamp, T_odom_base)

    def _add_joints(self, stamp: float, positions: FloatArray) -> None:
        self.localizer.joints.add(stamp, positions)

    def _set_map(self, world: Map, changed: list[Region] | None) -> None:
        self.localizer.world = world
        self._backend.changed(world.surfaces, changed or [])

    def _publish(self, pose: PoseMeasurement) -> None:
        self.failure = None
        self._last_pose = pose.stamp
        self.host.transport.publish(wiring.POSE, pose)
