"""The mapper core: it serves or builds a map, and adds what changes while the robot drives."""

from collections.abc import Callable, Hashable
from contextlib import suppress
from pathlib import Path

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.cores import wiring
from steap_ros.cores.core import MAX_READING_RATE, Core, Host, Level, Status
from steap_ros.cores.external.grid_updates import GridUpdates
from steap_ros.cores.field_sync import FieldPublisher
from steap_ros.cores.map_builder import BuildOptions, MapBuilder
from steap_ros.cores.timing import Throttle, Timer
from steap_ros.errors import InputError
from steap_ros.files import atomic_write, errors_naming_file
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.mapping.formats.loading import load_map
from steap_ros.mapping.formats.map_file import read_occupancy, save_occupancy
from steap_ros.mapping.formats.own_files import check_may_replace
from steap_ros.mapping.fusion.occupancy import OccupancyGrid
from steap_ros.mapping.grid import HEADROOM, CellMasks, Region
from steap_ros.mapping.live.live_map import LiveMap
from steap_ros.messages.poses import Estimate, PoseMeasurement
from steap_ros.messages.readings import RangeReading
from steap_ros.messages.scene import Scene
from steap_ros.messages.sightings import Sightings
from steap_ros.robot.model import Robot
from steap_ros.sensors.deskew import deskewed_on_robot
from steap_ros.sensors.live_robot import PlacementError
from steap_ros.settings import Settings

_DEPTH_COLUMNS = 320  # Depth images are subsampled to this width for the live map.
_BUILDING_QUEUE_DEPTH = 100  # readings
_HEARTBEAT_PERIOD = 0.25  # seconds
_MAX_OVERTAKING = 0.7  # seconds. With a stamp that is farther back, the clock has jumped.


class MapperCore(Core):
    """Publishes the map that the localizer and the planner use.

    Without `build_options`, it serves the map that it is given by `serve` or `load`.
    If `mapper.topic` is set, it serves each version that it is given by `add_grid`.
    With `build_options`, it builds a map, which `load` or `start_empty` begins.
    While it is not active it goes on serving its map, but maps none of the robot's readings.
    """

    name = wiring.MAPPER

    def __init__(
        self,
        robot: Robot,
        settings: Settings,
        host: Host,
        build_options: BuildOptions | None = None,
    ) -> None:
        super().__init__(robot, settings, host)
        # Each is called with the published map, its stamp, and whether it is a new map.
        self.map_callbacks: list[Callable[[Map, float, bool], None]] = []
        self._field_publisher = FieldPublisher(host.transport, host.clock)
        self._reading_throttle = Throttle(MAX_READING_RATE)
        # What `save` writes: a map file's own bytes, since it holds more than the fields do.
        self._served: bytes | Map | None = None
        self._published_summary = ""
        self._newest_stamps: dict[Hashable, float] = {}  # of each sensor of the live map
        self.timers.append(self._field_publisher.timer)
        self._grid_updates = GridUpdates(host.executor, self._serve_version)
        if settings.mapper.topic:
            self.timers.append(self._grid_updates.timer)
        if settings.mapper.live:
            self.timers.append(Timer(_HEARTBEAT_PERIOD, self._publish_heartbeat))

        # A survey has its own topics, which leaves the robot's sensors to the live map.
        is_survey = build_options is not None and build_options.is_survey
        builds_from_own_sensors = build_options is not None and not is_survey
        has_live_map = settings.mapper.live and not builds_from_own_sensors
        self.live_map = LiveMap(robot, settings) if has_live_map else None
        self._builder: MapBuilder | None = None
        if build_options:
            self._builder = MapBuilder(self.model, settings, host, build_options, self._publish_map)
            self.timers.append(self._builder.timer)

        if not is_survey:
            self._skip_topics(*wiring.SURVEY_READINGS)
        if not has_live_map:
            self._skip_topics(wiring.ODOMETRY, wiring.POSE, wiring.SCENE)
        if not (has_live_map or build_options):
            self._skip_topics(wiring.JOINT_STATES, wiring.ESTIMATE)
        if not (has_live_map or builds_from_own_sensors):
            self._skip_topics(*wiring.READINGS)

    def serve(self, world: Map) -> None:
        """Publish a map in place of the current one."""
        self._publish_map(world, self.host.clock.now(), None)
        self._served = world

    def add_grid(self, cells: CellMasks) -> None:
        """Take a version of another node's 2D map. It is served once its fields are computed."""
        if self.settings.mapper.allow_unknown:
            cells = cells._replace(unknown=np.zeros_like(cells.unknown))
        self._grid_updates.add(cells)

    def start_empty(self) -> None:
        """Start to build a map from nothing, within the setting `mapper.bounds`."""
        assert self._builder is not None
        self._builder.start()

    def load(self, path: Path) -> None:
        """Serve a map file, or continue to build from it.

        If this raises `InputError`, the current map stays.
        """
        if topic := self.settings.mapper.topic:
            raise InputError(f"the map comes from the topic '{topic}', so load it in that node")
        if self._builder:
            self._builder.start(self._read_occupancy(path))
        else:
            self.serve(load_map(path, self.robot.height + HEADROOM))
            if path.suffix.lower() == ".npz":
                with errors_naming_file(path):
                    self._served = path.read_bytes()

    def save(self, path: Path) -> None:
        """Write the map that is being built, or the one that was loaded, as an .npz map file."""
        if path.suffix.lower() != ".npz":
            raise InputError(f"{path}: a map file's name should end in .npz")
        check_may_replace(path)
        if self._builder:
            save_occupancy(path, self._builder.occupancy())
        elif isinstance(self._served, bytes):
            with atomic_write(path) as draft:
                draft.write_bytes(self._served)
        elif self._served:
            save_occupancy(path, _to_occupancy(self._served))
        else:
            raise InputError("no map is being served")

    def queue_depth(self, topic: str) -> int:
        # A map that is being built needs every reading, and not only the newest.
        if topic in wiring.SURVEY_READINGS or (topic in wiring.READINGS and not self.live_map):
            return _BUILDING_QUEUE_DEPTH
        return super().queue_depth(topic)

    def _status(self) -> Status:
        fused_count = self._builder.fused_count if self._builder else 0
        values = {"readings": fused_count}
        if self._published_summary:
            return Status(Level.OK, self._published_summary, values)
        if topic := self.settings.mapper.topic:
            return Status(Level.WARN, f"waiting for a map on the topic '{topic}'", values)
        text = "mapping" if fused_count else "waiting for readings with poses on /tf"
        return Status(Level.WARN, text, values)

    def on_reading(self, reading: RangeReading) -> None:
        if not self.is_active:
            return
        live_map = self.live_map
        stamp = reading.stamp
        if not live_map:
            self.on_survey_reading(reading)
            return
        newest = self._newest_stamps.get(reading.sensor, stamp)
        if 0 < newest - stamp < _MAX_OVERTAKING:
            return  # The same sensor has shown something newer, and tracks only run forwards.
        self._newest_stamps[reading.sensor] = stamp
        if live_map.has_pose_at(stamp) and self._reading_throttle.admits(reading.sensor, stamp):
            # The hardware core stops the robot for a sensor that cannot be placed, and says why.
            with suppress(PlacementError):
                self._add_to_live_map(live_map, reading, self.model.at_reading(reading))

    def on_survey_reading(self, reading: RangeReading) -> None:
        if self._builder:
            self._builder.readings.add(reading)

    def on_estimate(self, estimate: Estimate) -> None:
        if self.live_map:
            self.live_map.set_estimate(estimate.stamp, estimate.T_map_base, estimate.covariance)
        if self._builder:
            self._builder.on_estimate()

    def on_pose(self, pose: PoseMeasurement) -> None:
        if self.live_map:
            self.live_map.mark_localized(pose.stamp, pose.covariance)

    def on_scene(self, scene: Scene) -> None:
        if not self.live_map:
            return
        self.model.set_attached_objects(scene.attached)
        changed = self.live_map.set_scene(scene, self.model.robot)
        if changed:
            self._publish_map(self.live_map.world, self.host.clock.now(), changed)

    def on_field_request(self, _: None) -> None:
        self._field_publisher.on_request()

    def _apply_settings(self) -> None:
        if self.live_map and (changed := self.live_map.apply_settings(self.settings)):
            self._publish_map(self.live_map.world, self.host.clock.now(), changed)

    def _add_odometry(self, stamp: float, T_odom_base: FloatArray) -> None:
        if self.live_map:
            self.live_map.odometry.add(stamp, T_odom_base)

    def _add_joints(self, stamp: float, positions: FloatArray) -> None:
        if self.live_map:
            self.live_map.joints.add(stamp, positions)
        if self._builder:
            self._builder.readings.joints.add(stamp, positions)

    def _add_to_live_map(self, live_map: LiveMap, reading: RangeReading, robot: Robot) -> None:
        reading = deskewed_on_robot(reading, robot, live_map.odometry, live_map.joints)
        rays = reading.rays(_DEPTH_COLUMNS)
        changed = live_map.add_reading(reading.stamp, reading.sensor, rays, robot)
        self.host.transport.publish(wiring.SIGHTINGS, live_map.sightings)
        if changed:
            self._publish_map(live_map.world, reading.stamp, changed)

    def _publish_heartbeat(self) -> None:
        """A robot without range sensors sights nothing, and the planner must hear that too.

        From the first reading on, only a reading that was mapped counts as a sign of life.
        """
        if self.is_active and not self._newest_stamps:
            self.host.transport.publish(wiring.SIGHTINGS, Sightings(self.host.clock.now()))

    def _read_occupancy(self, path: Path) -> OccupancyGrid:
        if path.suffix.lower() == ".npz":
            return read_occupancy(path)
        return _to_occupancy(load_map(path, self.robot.height + HEADROOM))

    def _serve_version(self, loaded: Map) -> None:
        """Only the first version is logged, since more may come every few seconds."""
        world = self.live_map.load_version(loaded) if self.live_map else loaded
        self._send(world, self.host.clock.now(), None, is_logged=self._served is None)
        self._served = loaded

    def _publish_map(self, world: Map, stamp: float, changed: list[Region] | None) -> None:
        if changed is None and self.live_map:
            world = self.live_map.load(world)
        self._send(world, stamp, changed, is_logged=changed is None)

    def _send(
        self, world: Map, stamp: float, changed: list[Region] | None, is_logged: bool
    ) -> None:
        self._field_publisher.publish(world, stamp, changed)

        shape = " x ".join(map(str, world.grid.shape))
        summary = f"published a map of {shape} cells of {100 * world.grid.resolution:g} cm"
        if self._builder and self._builder.fused_count:
            summary += f", from {self._builder.fused_count} readings"
        self._published_summary = summary
        if is_logged:
            self.host.log.write(Level.OK, summary)
        for callback in self.map_callbacks:
            callback(world, stamp, changed is None)


def _to_occupancy(world: Map) -> OccupancyGrid:
    occupied = world.surface_values < 0
    unknown = (world.obstacle_values < 0) & ~occupied
    return OccupancyGrid.from_cells(world.grid, occupied, unknown)
