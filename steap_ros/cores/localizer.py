"""The localizer core: it aligns range readings with the map, and publishes the unfiltered poses.

While it is lost or not active, it publishes no pose.
"""

import math
from functools import partial

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.cores import wiring
from steap_ros.cores.core import Core, Host, Level, Status
from steap_ros.cores.duplicate_requests import DuplicateFilter
from steap_ros.cores.field_messages import FieldUpdate, WholeField
from steap_ros.cores.field_sync import FieldSubscriber
from steap_ros.cores.timing import Throttle, Timer
from steap_ros.errors import Reason, TaskError
from steap_ros.localization.backend import CPU, IcpBackend
from steap_ros.localization.localizer import Localizer
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.mapping.grid import Region
from steap_ros.messages.poses import Estimate, PoseMeasurement, PoseRequest
from steap_ros.messages.readings import RangeReading
from steap_ros.messages.scene import Scene
from steap_ros.robot.model import Robot
from steap_ros.sensors.live_robot import PlacementError
from steap_ros.settings import Settings

_FIXED_BASE_PERIOD = 0.1  # seconds between the poses of a fixed base
_DEPTH_COLUMNS = 320  # Depth images are subsampled to this width.
_MAX_FAILURE_LOG_RATE = 0.2  # Hz
_MAX_POSE_AGE = 1.0  # seconds for which the last pose counts as localized in the diagnostics
_FIXED_POSE_KEY = "poses"  # in the persistent state


class LocalizerCore(Core):
    """Feeds the `localizer` with readings, odometry, joint states and the map."""

    name = wiring.LOCALIZER

    def __init__(
        self, robot: Robot, settings: Settings, host: Host, backend: IcpBackend = CPU
    ) -> None:
        super().__init__(robot, settings, host)
        self.localizer = Localizer(robot, settings.localizer, backend=backend)
        self.failure: TaskError | None = None  # why the last reading gave no pose
        self._backend = backend
        request_whole = partial(host.transport.publish, wiring.FIELD_REQUEST, None)
        self._field_subscriber = FieldSubscriber(self._on_map, request_whole, surfaces_only=True)
        self._initial_pose_filter = DuplicateFilter(host.clock)
        self._reading_throttle = Throttle(settings.localizer.max_rate)
        self._failure_log_throttle = Throttle(_MAX_FAILURE_LOG_RATE)
        self._last_pose_time = -math.inf  # when it was published, however late its reading was
        if robot.is_fixed:
            self._skip_topics(wiring.SCENE, wiring.JOINT_STATES, *wiring.READINGS)
            # The pose of a fixed base is persistent, because no sensor could find it again.
            saved_pose = host.store.load(_FIXED_POSE_KEY)
            if saved_pose is not None:
                self.localizer.set_initial_pose(np.frombuffer(saved_pose).copy())
            self.timers.append(Timer(_FIXED_BASE_PERIOD, self._publish_fixed_pose))

    def _status(self) -> Status:
        if abs(self.host.clock.now() - self._last_pose_time) < _MAX_POSE_AGE:
            if self.localizer.tracker.is_globally_localized:
                return Status(Level.OK, "localized without an initial pose")
            return Status(Level.OK, "localized")
        if self.failure is None:
            text = "no reading is arriving on scan, points, or depth/image_raw with its camera_info"
            return Status(Level.WARN, text)
        level = Level.WARN if self.failure.reason is Reason.NOT_READY else Level.ERROR
        return Status(level, str(self.failure), {"reason": self.failure.reason.value})

    def on_reading(self, reading: RangeReading) -> None:
        stamp = reading.stamp
        is_useful = self.is_active and (reading.is_scan or self.localizer.wants_depth(stamp))
        if not (is_useful and self._reading_throttle.admits(reading.sensor, stamp)):
            return
        try:
            self.localizer.robot = self.model.at_reading(reading)
            pose = self.localizer.localize_reading(reading, _DEPTH_COLUMNS)
        except PlacementError as error:
            text = f"the {reading.sensor} cannot be used: {error}"
            self.failure = TaskError(Reason.NOT_READY, text)
            return
        except TaskError as error:
            self.failure = error
            is_ready = error.reason is not Reason.NOT_READY
            if is_ready and self._failure_log_throttle.admits("failure", stamp):
                self.host.log.write(Level.WARN, str(error))
            return
        self._publish_pose(pose)

    def on_initial_pose(self, request: PoseRequest) -> None:
        if request.is_placeholder:
            self.localizer.suggest_pose(self.host.clock.now(), request.T_map_base)
            return
        if self._initial_pose_filter.is_duplicate(request):
            return
        self.localizer.set_initial_pose(request.T_map_base)
        if self.robot.is_fixed:
            self.host.store.save(_FIXED_POSE_KEY, request.T_map_base.astype(float).tobytes())

    def on_estimate(self, estimate: Estimate) -> None:
        # After a restart of the localizer, the planner still knows where the robot is.
        self.localizer.suggest_pose(estimate.stamp, estimate.T_map_base)

    def on_scene(self, scene: Scene) -> None:
        self.model.set_attached_objects(scene.attached)

    def on_field(self, field: WholeField) -> None:
        self._field_subscriber.on_field(field)

    def on_field_update(self, update: FieldUpdate) -> None:
        self._field_subscriber.on_update(update)

    def _add_odometry(self, stamp: float, T_odom_base: FloatArray) -> None:
        self.localizer.odometry.add(stamp, T_odom_base)

    def _add_joints(self, stamp: float, positions: FloatArray) -> None:
        self.localizer.joints.add(stamp, positions)

    def _on_map(self, world: Map, changed: list[Region] | None) -> None:
        self.localizer.world = world
        self._backend.field_changed(world.surfaces, changed or [])

    def _publish_fixed_pose(self) -> None:
        if self.is_active:
            self._publish_pose(self.localizer.fixed_base_pose(self.host.clock.now()))

    def _publish_pose(self, pose: PoseMeasurement) -> None:
        self.failure = None
        self._last_pose_time = self.host.clock.now()
        self.host.transport.publish(wiring.POSE, pose)
