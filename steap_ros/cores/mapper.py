"""Serves a map, or one that it builds, and adds what has changed while the robot drives."""

from collections.abc import Callable
from pathlib import Path

from steap_ros.arrays import FloatArray
from steap_ros.cores import wiring
from steap_ros.cores.core import Core, Host, Level, Status
from steap_ros.cores.field_sync import FieldPublisher
from steap_ros.cores.map_builder import BuildingPlan, MapBuilder
from steap_ros.cores.scene_sync import RobotWithAttachments
from steap_ros.cores.timing import Throttle
from steap_ros.errors import InputError
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.mapping.formats.loading import load_map
from steap_ros.mapping.formats.map_file import read_occupancy, save_occupancy
from steap_ros.mapping.fusion.occupancy import OccupancyGrid
from steap_ros.mapping.grid import HEADROOM, Region
from steap_ros.mapping.live.live_map import LiveMap
from steap_ros.messages.poses import Estimate, PoseMeasurement
from steap_ros.messages.readings import RangeReading
from steap_ros.messages.scene import Scene
from steap_ros.robot.model import Robot
from steap_ros.settings import Settings

_MAX_READINGS = 15.0  # a second from each sensor, for the live map
_COLUMNS = 320  # of a depth image, for the live map
_BUILDING_QUEUE = 100  # readings


class MapperCore(Core):
    """Give it a map with `serve` or `load`. With a `building` plan, `load` or `start_empty` begins one."""

    name = wiring.MAPPER

    def __init__(
        self, robot: Robot, settings: Settings, host: Host, building: BuildingPlan | None = None
    ) -> None:
        super().__init__(robot, settings, host)
        self.after_publishing: list[
            Callable[[Map, float, bool], None]
        ] = []  # They get the stamp, and if it is new.
        self._field = FieldPublisher(host.transport, host.clock)
        self._loaded_robot = RobotWithAttachments(robot)
        self._readings = Throttle(_MAX_READINGS)
        self._served_file: Path | None = None
        self._published = ""
        self.timers.append(self._field.timer)
        is_survey = building is not None and building.is_survey
        self.live = (
            LiveMap(robot, settings)
            if settings.mapper.live and (is_survey or not building)
            else None
        )
        self._builder = (
            MapBuilder(robot, settings, host, building, self._publish) if building else None
        )
        if self._builder:
            self.timers.append(self._builder.timer)
        if not is_survey:
            self._ignore(*wiring.SURVEY_READINGS)
        if not self.live:
            self._ignore(wiring.ODOMETRY, wiring.POSE, wiring.SCENE)
        if not (self.live or building):
            self._ignore(wiring.JOINT_STATES, wiring.ESTIMATE)
        if not self.live and (is_survey or not building):
            self._ignore(*wiring.READINGS)

    def serve(self, world: Map) -> None:
        """Publish a map in place of any other."""
        self._publish(world, self.host.clock.now(), None)

    def start_empty(self) -> None:
        """Build from nothing, within `mapper.bounds`."""
        assert self._builder is not None
        self._builder.start()

    def load(self, path: Path) -> None:
        """Serve a file, or go on building from it. If it raises `InputError`, the present map stays."""
        if self._builder:
            self._builder.start(self._evidence_in(path))
        else:
            self.serve(load_map(path, self.robot.height + HEADROOM))
            self._served_file = path

    def save(self, path: Path) -> None:
        """Write the map that it builds, or the file that it serves, as a map file."""
        if path.suffix.lower() != ".npz":
            raise InputError(f"{path}: a map file's name should end in .npz")
        if self._builder:
            save_occupancy(path, self._builder.evidence())
        elif self._served_file:
            save_occupancy(path, self._evidence_in(self._served_file))
        else:
            raise InputError("the map that is served did not come from a file")

    def queue_depth(self, topic: str) -> int:
        """A map that is being built needs every reading, and not only the newest."""
        is_for_building = topic in wiring.SURVEY_READINGS or (
            topic in wiring.READINGS and not self.live
        )
        return _BUILDING_QUEUE if is_for_building else super().queue_depth(topic)

    def status(self) -> Status:
        fused = self._builder.fused if self._builder else 0
        if self._published:
            return Status(Level.OK, self._published, {"readings": fused})
        return Status(
            Level.WARN,
            "mapping" if fused else "waiting for readings with poses on /tf",
            {"readings": fused},
        )

    def on_reading(self, reading: RangeReading) -> None:
        if not (live := self.live):
            self.on_survey_reading(reading)
        elif live.can_place(reading.stamp) and self._readings.admits(reading.sensor, reading.stamp):
            changed = live.add(reading.stamp, reading.frame, reading.rays(_COLUMNS))
            self.host.transport.publish(wiring.SIGHTINGS, live.sightings)
            if changed:
                self._publish(live.world, reading.stamp, changed)

    def on_survey_reading(self, reading: RangeReading) -> None:
        if self._builder:
            self._builder.readings.add(reading)

    def on_estimate(self, estimate: Estimate) -> None:
        if self.live:
            self.live.set_estimate(estimate.stamp, estimate.T_map_base, estimate.covariance)
        if self._builder:
            self._builder.note_estimate()

    def on_pose(self, pose: PoseMeasurement) -> None:
        if self.live:
            self.live.add_pose(pose.stamp)

    def on_scene(self, scene: Scene) -> None:
        if self.live and (changed := self.live.set_scene(scene, self._loaded_robot.within(scene))):
            self._publish(self.live.world, self.host.clock.now(), changed)

    def on_field_request(self, _: None) -> None:
        self._field.note_request()

    def _add_odometry(self, stamp: float, T_odom_base: FloatArray) -> None:
        if self.live:
            self.live.odometry.add(stamp, T_odom_base)

    def _add_joints(self, stamp: float, positions: FloatArray) -> None:
        if self.live:
            self.live.joints.add(stamp, positions)
        if self._builder:
            self._builder.readings.joints.add(stamp, positions)

    def _evidence_in(self, path: Path) -> OccupancyGrid:
        if path.suffix.lower() == ".npz":
            return read_occupancy(path)
        world = load_map(path, self.robot.height + HEADROOM)
        occupied = world.surface_values < 0
        return OccupancyGrid.from_cells(
            world.grid, occupied, (world.obstacle_values < 0) & ~occupied
        )

    def _publish(self, world: Map, stamp: float, changed: list[Region] | None) -> None:
        if changed is None and self.live:
            world = self.live.load(world)
        self._field.publish(world, stamp, changed)
        cells = " x ".join(map(str, world.grid.shape))
        source = (
            f", from {self._builder.fused} readings"
            if self._builder and self._builder.fused
            else ""
        )
        self._published = (
            f"published a map of {cells} cells of {100 * world.grid.resolution:g} cm{source}"
        )
        if changed is None:
            self.host.log.write(Level.OK, self._published)
        for watcher in self.after_publishing:
            watcher(world, stamp, changed is None)
