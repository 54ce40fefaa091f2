"""The mapper's work while it builds a map from range readings at known poses."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from steap_ros.cores.core import Host
from steap_ros.cores.posed_readings import Lookup, PosedReadings
from steap_ros.cores.timing import Timer
from steap_ros.errors import InputError
from steap_ros.mapping.backend import Backend
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.mapping.fields.incremental import IncrementalMap
from steap_ros.mapping.fusion.occupancy import OccupancyGrid
from steap_ros.mapping.grid import Region
from steap_ros.robot.model import Robot
from steap_ros.settings import Settings

_PERIOD = 0.1  # seconds
_QUIET = 1.0  # After this many seconds without a reading, the field is published at once.
_PLANNER_LINGERS = (
    3.0  # seconds after its last estimate, for which a pose may still be the planner's
)


@dataclass(frozen=True)
class BuildingPlan:
    lookup: Lookup
    backend: Backend
    is_survey: bool  # A survey comes on topics of its own, and is published only when it is over.


class MapBuilder:
    """Calls `publish` with the map, the newest reading's stamp, and where the map changed, or None if it is new.

    Its owner tells it to `start`, and runs the `timer`.
    """

    def __init__(
        self,
        robot: Robot,
        settings: Settings,
        host: Host,
        plan: BuildingPlan,
        publish: Callable[[Map, float, list[Region] | None], None],
    ) -> None:
        self.timer = Timer(_PERIOD, self._work)
        self.readings = PosedReadings(robot, settings.frames.map, plan.lookup, host)
        self.fused = 0
        self._robot = robot
        self._settings = settings.mapper
        self._host = host
        self._plan = plan
        self._publish = publish
        self._occupancy: OccupancyGrid | None = None
        self._fields: IncrementalMap | None = None
        self._newest = self._last_estimate = -math.inf
        self._unpublished_since = math.inf

    def start(self, occupancy: OccupancyGrid | None = None) -> None:
        """Go on from this evidence, or from none. Any that it holds is published at once."""
        settings = self._settings
        if occupancy is None:
            occupancy = OccupancyGrid.for_robot(
                settings.bounds, settings.resolution, self._robot, settings.planar
            )
        occupancy.move_to(self._plan.backend)
        self._fields = None  # The memory of the map before is needed.
        self._occupancy = occupancy
        self.fused = 0
        self.readings.scans_only = occupancy.grid.planar
        self._unpublished_since = math.inf
        self._newest = self._host.clock.now()
        if not occupancy.unknown.all():
            self._send(occupancy)

    def note_estimate(self) -> None:
        """The planner is running."""
        self._last_estimate = self._host.clock.now()

    def evidence(self) -> OccupancyGrid:
        """All that has been mapped. Raises `InputError` if that is nothing."""
        if self._occupancy:
            self._fuse(self._occupancy)
        if not self._occupancy or self._occupancy.unknown.all():
            raise InputError("nothing has been mapped yet")
        return self._occupancy

    def _fuse(self, occupancy: OccupancyGrid) -> None:
        """Add the readings that have come and can be placed."""
        now = self._host.clock.now
        is_navigating = (
            not self._plan.is_survey and abs(now() - self._last_estimate) < _PLANNER_LINGERS
        )
        for stamp, rays, T_map_sensor, balls_map in self.readings.take():
            if is_navigating:
                text = "no reading is mapped while the planner runs: its poses come from the map"
                self._host.log.log_dropped("poses", text)
                continue
            if balls_map is None:
                region = occupancy.fuse(rays, T_map_sensor)
            else:
                region = occupancy.fuse_around(rays, T_map_sensor, balls_map)
            if self._fields:
                self._fields.touch(region)
            self.fused += 1
            self._newest = stamp
            self._unpublished_since = min(self._unpublished_since, now())

    def _work(self) -> None:
        if not (occupancy := self._occupancy):
            return
        began = self._host.clock.now()
        self._fuse(occupancy)
        pending = self._host.clock.now() - self._unpublished_since
        is_due = not self._plan.is_survey and pending >= self._settings.publish_period
        if is_due or (pending > 0 and began - self.readings.last_arrival > _QUIET):
            self._send(occupancy)

    def _send(self, occupancy: OccupancyGrid) -> None:
        self._unpublished_since = math.inf
        if self._plan.is_survey:
            self._publish(occupancy.to_map(), self._newest, None)
        elif self._fields:
            self._publish(self._fields.world, self._newest, self._fields.update())
        else:
            self._fields = IncrementalMap(occupancy)
            self._publish(self._fields.world, self._newest, None)
