"""The part of the mapper that builds a map from range readings at known poses."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from steap_ros.cores.core import Host
from steap_ros.cores.posed_readings import Lookup, PosedReadings
from steap_ros.cores.timing import Timer
from steap_ros.errors import InputError
from steap_ros.mapping.backend import MappingBackend
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.mapping.fields.incremental import IncrementalMap
from steap_ros.mapping.fusion.occupancy import OccupancyGrid
from steap_ros.mapping.grid import Region
from steap_ros.sensors.live_robot import LiveRobot
from steap_ros.settings import Settings

_FUSION_PERIOD = 0.1  # seconds
_IDLE_TIMEOUT = 1.0  # seconds without a reading, after which the map is published at once
# For this long after the planner's last estimate, a pose on /tf may still be the planner's.
_PLANNER_TIMEOUT = 3.0  # seconds


@dataclass(frozen=True)
class BuildOptions:
    """Where a `MapBuilder` gets its poses, and how it fuses and publishes."""

    lookup_transform: Lookup
    backend: MappingBackend
    is_survey: bool  # A survey has topics of its own, and is published only when it is over.


class MapBuilder:
    """Fuses readings into an occupancy grid, and publishes the resulting map now and then.

    `publish` is called with the map, the newest reading's stamp, and the regions that changed, or
    None for a new map. The owner has to call `start`, and to run the `timer`.
    """

    def __init__(
        self,
        model: LiveRobot,
        settings: Settings,
        host: Host,
        options: BuildOptions,
        publish: Callable[[Map, float, list[Region] | None], None],
    ) -> None:
        self.timer = Timer(_FUSION_PERIOD, self._on_timer)
        self.readings = PosedReadings(model, settings.frames.map, options.lookup_transform, host)
        self.fused_count = 0
        self._robot = model.robot
        self._settings = settings.mapper
        self._host = host
        self._options = options
        self._publish = publish
        self._occupancy: OccupancyGrid | None = None
        self._incremental_map: IncrementalMap | None = None
        self._newest_stamp = -math.inf
        self._last_estimate_time = -math.inf
        self._unpublished_since = math.inf

    def start(self, occupancy: OccupancyGrid | None = None) -> None:
        """Continue from an occupancy grid, which is published at once, or start an empty one."""
        settings = self._settings
        if occupancy is None:
            occupancy = OccupancyGrid.for_robot(
                settings.bounds, settings.resolution, self._robot, settings.planar
            )
        occupancy.move_to(self._options.backend)
        self._incremental_map = None  # Free the previous map's memory.
        self._occupancy = occupancy
        self.fused_count = 0
        self.readings.scans_only = occupancy.grid.planar
        self._unpublished_since = math.inf
        self._newest_stamp = self._host.clock.now()
        if not occupancy.unknown.all():
            self._publish_map(occupancy)

    def on_estimate(self) -> None:
        """Record that the planner is running."""
        self._last_estimate_time = self._host.clock.now()

    def occupancy(self) -> OccupancyGrid:
        """Everything that has been mapped so far. Raises `InputError` if that is nothing."""
        if self._occupancy:
            self._fuse_readings(self._occupancy)
        if not self._occupancy or self._occupancy.unknown.all():
            raise InputError("nothing has been mapped yet")
        return self._occupancy

    def _fuse_readings(self, occupancy: OccupancyGrid) -> None:
        """Fuse those of the waiting readings whose poses are known."""
        clock = self._host.clock
        is_planner_running = abs(clock.now() - self._last_estimate_time) < _PLANNER_TIMEOUT
        for stamp, rays, T_map_sensor, spheres_map in self.readings.take():
            if is_planner_running and not self._options.is_survey:
                text = "no reading is mapped while the planner runs: its poses come from the map"
                self._host.log.report_error("poses", text)
                continue
            if spheres_map is None:
                region = occupancy.fuse(rays, T_map_sensor)
            else:
                region = occupancy.fuse_without_robot(rays, T_map_sensor, spheres_map)
            if self._incremental_map:
                self._incremental_map.mark_dirty(region)
            self.fused_count += 1
            self._newest_stamp = stamp
            self._unpublished_since = min(self._unpublished_since, clock.now())

    def _on_timer(self) -> None:
        occupancy = self._occupancy
        if not occupancy:
            return
        # Measured before the fusion, during which no reading can be received.
        is_idle = self._host.clock.now() - self.readings.last_arrival > _IDLE_TIMEOUT
        self._fuse_readings(occupancy)
        unpublished_for = self._host.clock.now() - self._unpublished_since
        is_due = not self._options.is_survey and unpublished_for >= self._settings.publish_period
        if is_due or (unpublished_for > 0 and is_idle):
            self._publish_map(occupancy)

    def _publish_map(self, occupancy: OccupancyGrid) -> None:
        self._unpublished_since = math.inf
        stamp = self._newest_stamp
        if self._options.is_survey:
            self._publish(occupancy.to_map(), stamp, None)
        elif self._incremental_map:
            self._publish(self._incremental_map.world, stamp, self._incremental_map.update())
        else:
            self._incremental_map = IncrementalMap(occupancy)
            self._publish(self._incremental_map.world, stamp, None)
