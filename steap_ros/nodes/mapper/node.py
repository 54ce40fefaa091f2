"""The mapper core behind ROS, with the services that save and load maps, and the topic `map`."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from nav_msgs.msg import OccupancyGrid
from steap_msgs.srv import MapFile

from steap_ros.cores import wiring
from steap_ros.cores.map_builder import BuildingPlan
from steap_ros.cores.mapper import MapperCore
from steap_ros.errors import InputError
from steap_ros.mapping.backend_selection import choose_backend
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.mapping.live.warm_up import warm_up as warm_up_live_map
from steap_ros.mapping.warm_up import warm_up as warm_up_fusion
from steap_ros.nodes.common import conversions
from steap_ros.nodes.common.core_node import CoreNode
from steap_ros.nodes.common.node import LATCHED
from steap_ros.nodes.common.transforms import Listener
from steap_ros.resources import user_path

_PICTURE_PERIOD = 1.0  # seconds. The topic `map` has no updates, so it is sent less often.


class MapperNode(CoreNode):
    def __init__(self) -> None:
        super().__init__(wiring.MAPPER, "mapper")
        path = self.parameter(
            "map", "", "A map or a scenario to serve. If empty, a map is built from sensors"
        )
        is_survey = self.parameter(
            "survey", False, "Build the map from the topics under survey/, then serve it"
        )
        self._picture = self.create_publisher(OccupancyGrid, "map", LATCHED)
        self._unpictured: tuple[Map, float] | None = None
        building = (
            self._plan_building(is_survey) if not path or self.settings.mapper.extend else None
        )
        if not building and self.settings.mapper.backend == "cuda":
            choose_backend(
                "cuda"
            )  # Serving needs no GPU, but asking for a missing one is still an error.
        self._mapper = core = MapperCore(self.robot, self.settings, self.host, building)
        core.after_publishing.append(self._note_map)
        self.connect(core)
        if core.live:
            warm_up_live_map(self.robot)
        if path:
            core.load(user_path(path))
        else:
            core.start_empty()
        self._offer("steap/save_map", core.save, "saved")
        self._offer("steap/load_map", core.load, "loaded")
        self.create_timer(_PICTURE_PERIOD, self._refresh_picture)
        self.start()

    def _plan_building(self, is_survey: bool) -> BuildingPlan:
        backend, which = choose_backend(self.settings.mapper.backend)
        self.get_logger().info(which)
        warm_up_fusion(backend)
        return BuildingPlan(Listener(self).lookup, backend, is_survey)

    def _offer(self, name: str, act: Callable[[Path], None], done: str) -> None:
        def answer(request: MapFile.Request, response: MapFile.Response) -> MapFile.Response:
            try:
                if not request.path:
                    raise InputError("the path is empty")
                act(path := user_path(request.path).absolute())
                response = MapFile.Response(success=True, message=f"{done} {path}")
            except InputError as error:
                response.message = str(error)
            self.get_logger().info(f"{name}: {response.message}")
            return response

        self.create_service(MapFile, name, answer)

    def _note_map(self, world: Map, stamp: float, is_new: bool) -> None:
        self._unpictured = world, stamp
        if is_new:
            self._refresh_picture(for_nobody_too=True)

    def _refresh_picture(self, for_nobody_too: bool = False) -> None:
        if self._unpictured and (for_nobody_too or self._picture.get_subscription_count()):
            (world, stamp), self._unpictured = self._unpictured, None
            live = self._mapper.live
            standing = live.sightings.standing if live else np.empty((0, 2))
            head = conversions.header(stamp, self.settings.frames.map)
            self._picture.publish(conversions.write_occupancy(head, world, standing))
