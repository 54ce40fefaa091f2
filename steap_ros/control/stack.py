"""What the four nodes do, in one process: readings go in, and velocities come out."""

from concurrent.futures import Executor

from steap_ros.compiled import Array
from steap_ros.control.supervisor import NEEDS_NEW_PLAN, Supervisor
from steap_ros.errors import TaskError
from steap_ros.localization.localizer import Localizer, PoseMeasurement
from steap_ros.mapping.field import Map
from steap_ros.mapping.live.live_map import LiveMap
from steap_ros.mapping.rays import Rays
from steap_ros.mapping.scene import SceneChange
from steap_ros.planning.inputs import Inputs
from steap_ros.planning.navigator import Navigator
from steap_ros.robot.model import Robot
from steap_ros.settings import Settings


class Stack:
    """Each method passes on what a topic would carry. Call `plan` and `supervisor.command` at their rates."""

    def __init__(
        self,
        robot: Robot,
        world: Map,
        settings: Settings,
        navigator_type: type[Navigator] = Navigator,
        background: Executor | None = None,
    ) -> None:
        self.navigator, self.supervisor = navigator_type(robot, settings, background), Supervisor(robot, settings)
        self.live = LiveMap(robot, settings) if settings.mapper.live else None
        world = self.live.load(world) if self.live else world
        self.localizer = Localizer(robot, settings.localizer, world)
        self.blind: TaskError | None = None  # why the localizer last failed
        self._listeners: list[Localizer | Inputs | LiveMap] = [self.localizer, self.navigator.inputs]
        self._listeners += [self.live] if self.live else []
        self.navigator.set_map(world)

    def add_odometry(self, stamp: float, T_odom_base: Array) -> None:
        for listener in self._listeners:
            listener.odometry.add(stamp, T_odom_base)
        self.supervisor.add_odometry(stamp, T_odom_base)

    def add_joints(self, stamp: float, positions: Array) -> None:
        for listener in self._listeners:
            listener.joints.add(stamp, positions)
        self.supervisor.add_joints(stamp, positions)

    def add_pose(self, pose: PoseMeasurement) -> None:
        self.navigator.add_pose(pose)
        self.supervisor.add_pose(pose.stamp)
        if self.live:
            self.live.add_pose(pose.stamp)

    def localize(self, stamp: float, frame: str, rays: Rays, is_scan: bool) -> PoseMeasurement | None:
        """The pose that a reading from the link `frame` gives, if any. It has yet to be added."""
        if not self.navigator.robot.is_fixed and (is_scan or self.localizer.wants_depth(stamp)):
            try:
                return self.localizer.localize(stamp, frame, rays)
            except TaskError as error:
                self.blind = error
        return None

    def add_reading(self, stamp: float, frame: str, rays: Rays) -> None:
        """For the stop zone and the live map."""
        self.supervisor.add_reading(stamp, frame, rays)
        if self.live and self.live.can_place(stamp):
            changed = self.live.add(stamp, frame, rays)
            self.navigator.inputs.set_sightings(self.live.sightings)
            if changed:
                self.navigator.set_map(self.live.world, changed)

    def change_scene(self, change: SceneChange) -> None:
        navigator = self.navigator
        navigator.change_scene(change)
        self.localizer.robot = navigator.robot
        self.supervisor.set_robot(navigator.robot)
        if self.live and (changed := self.live.set_scene(navigator.scene, navigator.robot)):
            navigator.set_map(self.live.world, changed)

    def plan(self, now: float) -> None:
        """One step of the planner."""
        navigator, hold = self.navigator, self.supervisor.hold
        if navigator.robot.is_fixed:
            self.add_pose(self.localizer.stay(now))
        navigator.inputs.is_held = bool(hold)
        if hold and hold.kind in NEEDS_NEW_PLAN:
            navigator.hold(hold.message)
        self.supervisor.follow(navigator.step(now), now)
        if self.live and (estimator := navigator.estimator) and estimator.has_advanced:
            self.live.set_estimate(estimator.stamp, estimator.configuration[:3], estimator.pose_covariance)
