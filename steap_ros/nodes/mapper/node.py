"""The mapper node."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from nav_msgs.msg import OccupancyGrid
from steap_msgs.srv import MapFile

from steap_ros.cores import wiring
from steap_ros.cores.map_builder import BuildOptions
from steap_ros.cores.mapper import MapperCore
from steap_ros.errors import InputError
from steap_ros.mapping.backend_selection import choose_backend
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.mapping.live.warm_up import warm_up as warm_up_live_map
from steap_ros.mapping.warm_up import warm_up as warm_up_fusion
from steap_ros.nodes.common import conversions
from steap_ros.nodes.common.core_node import CoreNode
from steap_ros.nodes.common.node import TRANSIENT_LOCAL_QOS
from steap_ros.nodes.common.transforms import TransformListener
from steap_ros.nodes.mapper.grid_topic import read_grid
from steap_ros.resources import user_path

# The topic `map` has no incremental updates, so it is published less often than the field.
_OCCUPANCY_PERIOD = 1.0  # seconds


class MapperNode(CoreNode):
    """Hosts the `MapperCore`, and adds the topic `map` and the services that save and load maps."""

    def __init__(self) -> None:
        super().__init__(wiring.MAPPER, "mapper")
        path = self.parameter(
            "map", "", "A map or a scenario to serve. If empty, a map is built from sensors"
        )
        is_survey = self.parameter(
            "survey", False, "Build the map from the topics under survey/, then serve it"
        )
        topic = self.settings.mapper.topic
        if path and topic:
            raise InputError(f"the parameter map is set, and so is mapper.topic, to '{topic}'")
        self._pending_map: tuple[Map, float] | None = None  # with its stamp; not yet on `map`
        build_options = None
        if not (path or topic) or self.settings.mapper.extend:
            build_options = self._prepare_building(is_survey)
        elif self.settings.mapper.backend == "cuda":
            # Serving a map needs no GPU, but asking for a missing one is still an error.
            choose_backend("cuda")

        self._mapper = core = MapperCore(self.robot, self.settings, self.host, build_options)
        self.connect(core)
        if core.live_map:
            warm_up_live_map(self.robot)
        if topic:
            self.listen(OccupancyGrid, topic, self._on_grid, TRANSIENT_LOCAL_QOS)
        else:
            self._offer_occupancy()
            if path:
                core.load(user_path(path))
            else:
                core.start_empty()
        self._create_file_service("steap/save_map", core.save, "saved")
        self._create_file_service("steap/load_map", core.load, "loaded")
        self.start()

    def _offer_occupancy(self) -> None:
        self._occupancy_publisher = self.create_publisher(OccupancyGrid, "map", TRANSIENT_LOCAL_QOS)
        self._mapper.map_callbacks.append(self._on_map)
        self.create_timer(_OCCUPANCY_PERIOD, self._publish_occupancy)

    def _on_grid(self, message: OccupancyGrid) -> None:
        self._mapper.add_grid(read_grid(message, self.settings.frames.map))

    def _prepare_building(self, is_survey: bool) -> BuildOptions:
        backend, description = choose_backend(self.settings.mapper.backend)
        self.get_logger().info(description)
        warm_up_fusion(backend)
        return BuildOptions(TransformListener(self).lookup, backend, is_survey)

    def _create_file_service(self, name: str, action: Callable[[Path], None], verb: str) -> None:
        """Offer a service that calls `action` with a path, and replies with `verb` on success."""

        def on_request(request: MapFile.Request, response: MapFile.Response) -> MapFile.Response:
            try:
                if not request.path:
                    raise InputError("the path is empty")
                path = user_path(request.path).absolute()
                action(path)
                response = MapFile.Response(success=True, message=f"{verb} {path}")
            except InputError as error:
                response.message = str(error)
            self.get_logger().info(f"{name}: {response.message}")
            return response

        self.create_service(MapFile, name, on_request)

    def _on_map(self, world: Map, stamp: float, is_new: bool) -> None:
        self._pending_map = (world, stamp)
        if is_new:
            self._publish_occupancy(even_without_subscribers=True)

    def _publish_occupancy(self, even_without_subscribers: bool = False) -> None:
        if not self._pending_map:
            return
        if not (even_without_subscribers or self._occupancy_publisher.get_subscription_count()):
            return
        world, stamp = self._pending_map
        self._pending_map = None
        live_map = self._mapper.live_map
        standing = live_map.sightings.standing if live_map else np.empty((0, 2))
        header = conversions.write_header(stamp, self.settings.frames.map)
        self._occupancy_publisher.publish(conversions.write_occupancy(header, world, standing))
