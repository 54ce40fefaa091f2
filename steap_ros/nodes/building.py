"""The mapper's work while it builds a map from range readings at the poses that /tf gives."""

import math
from collections.abc import Callable

from steap_ros.mapping.choice import choose_backend
from steap_ros.mapping.field import Map
from steap_ros.mapping.grid import Region
from steap_ros.mapping.incremental import IncrementalMap
from steap_ros.mapping.occupancy import OccupancyGrid
from steap_ros.mapping.warm_up import warm_up
from steap_ros.nodes.base import SteapNode
from steap_ros.nodes.posed_readings import PosedReadings
from steap_ros.robot.model import Robot

_QUIET = 1.0  # After this many seconds without a reading, the field is published at once.


class Building:
    """Calls `publish` with the map, the newest reading's stamp, and where the map changed, or None if it is new.

    A `survey` comes on topics of its own, and is published only when it is over.
    """

    def __init__(
        self, node: SteapNode, robot: Robot, publish: Callable[[Map, float, list[Region] | None], None], survey: bool
    ) -> None:
        self._node, self._publish, self.is_survey = node, publish, survey
        self._backend, which = choose_backend(node.settings.mapper.backend)
        node.get_logger().info(which)
        warm_up(self._backend)
        self._readings = PosedReadings(node, robot, "survey/" if survey else "")
        node.create_timer(0.1, self._work)

    def start(self, occupancy: OccupancyGrid) -> None:
        """Go on from this evidence. Any that it holds is published at once."""
        occupancy.move_to(self._backend)
        self._fields: IncrementalMap | None = None  # The memory of the map before is needed.
        self.occupancy, self.fused, self._unpublished_since = occupancy, 0, math.inf
        self._readings.scans_only, self._newest = occupancy.grid.planar, self._node.now()
        if not occupancy.unknown.all():
            self._send()

    def fuse(self) -> None:
        """Add the readings that have come and can be placed."""
        navigating = not self.is_survey and self._node.count_publishers("steap/estimate")
        for stamp, rays, T_map_sensor, balls_map in self._readings.take():
            if navigating:
                self._node.complain("poses", "no reading is mapped while the planner runs: its poses come from the map")
                continue
            if balls_map is None:
                region = self.occupancy.fuse(rays, T_map_sensor)
            else:
                region = self.occupancy.fuse_around(rays, T_map_sensor, balls_map)
            if self._fields:
                self._fields.touch(region)
            self.fused, self._newest = self.fused + 1, stamp
            self._unpublished_since = min(self._unpublished_since, self._node.now())

    def _work(self) -> None:
        began = self._node.now()
        self.fuse()
        pending = self._node.now() - self._unpublished_since
        due = not self.is_survey and pending >= self._node.settings.mapper.publish_period
        if due or (pending > 0 and began - self._readings.last_arrival > _QUIET):
            self._send()

    def _send(self) -> None:
        self._unpublished_since = math.inf
        if self.is_survey:
            self._publish(self.occupancy.to_map(), self._newest, None)
        elif self._fields:
            self._publish(self._fields.world, self._newest, self._fields.update())
        else:
            self._fields = IncrementalMap(self.occupancy)
            self._publish(self._fields.world, self._newest, None)
