"""Serves a map file, or a map that it builds, and saves and loads maps on request."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from nav_msgs.msg import OccupancyGrid as OccupancyMessage
from steap_msgs.srv import MapFile

from steap_ros.errors import InputError
from steap_ros.mapping.choice import choose_backend
from steap_ros.mapping.field import Map
from steap_ros.mapping.grid import HEADROOM, Region
from steap_ros.mapping.loading import load_map
from steap_ros.mapping.map_file import read_occupancy, save_occupancy
from steap_ros.mapping.occupancy import OccupancyGrid
from steap_ros.nodes import messages
from steap_ros.nodes.base import LATCHED, OK, WARN, SteapNode
from steap_ros.nodes.building import Building
from steap_ros.nodes.fields import FieldPublisher
from steap_ros.nodes.live_mapping import LiveMapping
from steap_ros.nodes.robot_state import declare_robot
from steap_ros.resources import user_path

_PICTURE_PERIOD = 1.0  # seconds. The topic `map` has no updates, so it is sent less often.


class MapperNode(SteapNode):
    def __init__(self) -> None:
        super().__init__("mapper", "mapper")
        self._robot = robot = declare_robot(self)
        path = self.parameter("map", "", "A map or a scenario to serve. If empty, a map is built from sensors")
        survey = self.parameter("survey", False, "Build the map from the topics under survey/, then serve it")
        self._field_publisher, settings = FieldPublisher(self), self.settings.mapper
        self._grid_publisher = self.create_publisher(OccupancyMessage, "map", LATCHED)
        self._published = ""
        self._unpictured: tuple[Map, float] | None = None
        builds = not path or settings.extend
        self._live = LiveMapping(self, robot, self._publish) if settings.live and (survey or not builds) else None
        self._building: Building | None = None
        if builds:
            occupancy = self._evidence_in(user_path(path)) if path else self._no_evidence()
            self._building = Building(self, robot, self._publish, survey)
            self._building.start(occupancy)
        else:
            if settings.backend == "cuda":  # Serving needs no GPU, but asking for a missing one is still an error.
                choose_backend("cuda")
            self._load(user_path(path))
        self._offer("steap/save_map", self._save)
        self._offer("steap/load_map", self._load)
        self.create_timer(_PICTURE_PERIOD, self._refresh_picture)

    def status(self) -> tuple[bytes, str, dict[str, Any]]:
        fused = self._building.fused if self._building else 0
        if self._published:
            return OK, self._published, {"readings": fused}
        return WARN, "mapping" if fused else "waiting for readings with poses on /tf", {"readings": fused}

    def _offer(self, name: str, act: Callable[[Path], str]) -> None:
        def answer(request: MapFile.Request, response: MapFile.Response) -> MapFile.Response:
            try:
                if not request.path:
                    raise InputError("the path is empty")
                response.message, response.success = act(user_path(request.path).absolute()), True
            except InputError as error:
                response.message = str(error)
            self.get_logger().info(f"{name}: {response.message}")
            return response

        self.create_service(MapFile, name, answer)

    def _save(self, path: Path) -> str:
        if path.suffix.lower() != ".npz":
            raise InputError(f"{path}: a map file's name should end in .npz")
        if self._building is None:
            save_occupancy(path, self._evidence_in(self._served))
        else:
            self._building.fuse()
            if self._building.occupancy.unknown.all():
                raise InputError("nothing has been mapped yet")
            save_occupancy(path, self._building.occupancy)
        return f"saved {path}"

    def _load(self, path: Path) -> str:
        if self._building is None:
            self._publish(load_map(path, self._robot.height + HEADROOM), self.now(), None)
            self._served = path
        else:
            occupancy, self._unpictured = self._evidence_in(path), None
            self._building.start(occupancy)
        return f"loaded {path}"

    def _no_evidence(self) -> OccupancyGrid:
        settings = self.settings.mapper
        return OccupancyGrid.for_robot(settings.bounds, settings.resolution, self._robot, settings.planar)

    def _evidence_in(self, path: Path) -> OccupancyGrid:
        if path.suffix.lower() == ".npz":
            return read_occupancy(path)
        world = load_map(path, self._robot.height + HEADROOM)
        occupied = world.surface_values < 0
        return OccupancyGrid.from_cells(world.grid, occupied, (world.obstacle_values < 0) & ~occupied)

    def _publish(self, world: Map, stamp: float, changed: list[Region] | None) -> None:
        if changed is None and self._live:
            world = self._live.live_map.load(world)
        self._unpictured = world, stamp
        self._field_publisher.publish(world, stamp, changed)
        cells = " x ".join(map(str, world.grid.shape))
        source = f", from {self._building.fused} readings" if self._building and self._building.fused else ""
        self._published = f"published a map of {cells} cells of {100 * world.grid.resolution:g} cm{source}"
        if changed is None:
            self._refresh_picture(for_nobody_too=True)
            self.get_logger().info(self._published)

    def _refresh_picture(self, for_nobody_too: bool = False) -> None:
        if self._unpictured and (for_nobody_too or self._grid_publisher.get_subscription_count()):
            (world, stamp), self._unpictured = self._unpictured, None
            head = messages.header(stamp, self.settings.frames.map)
            standing = self._live.live_map.sightings.standing if self._live else np.empty((0, 2))
            self._grid_publisher.publish(messages.write_occupancy(head, world, standing))
