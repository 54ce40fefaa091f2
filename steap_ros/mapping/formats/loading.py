"""Loading a map from any kind of file that holds one."""

from os import PathLike

from steap_ros.errors import InputError
from steap_ros.files import PartialSchema, read_yaml, validate
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.mapping.formats.map_file import read_occupancy
from steap_ros.mapping.formats.meshes import MESH_AND_CLOUD_SUFFIXES, read_mesh_or_cloud
from steap_ros.mapping.formats.ros_map import read_ros_map
from steap_ros.mapping.world import WALL_HEIGHT, Coordinate, World, WorldSection
from steap_ros.resources import user_path

_IMAGE_SUFFIXES = (".pgm", ".png", ".bmp")
_ThreeNumbers = tuple[Coordinate, Coordinate, Coordinate]


class _Tool(PartialSchema):
    position: _ThreeNumbers


class _Place(PartialSchema):
    """A scenario's start or one of its goals."""

    base: _ThreeNumbers | None = None
    tool: _Tool | None = None
    waypoints: list[_ThreeNumbers] = []

    @property
    def xy(self) -> tuple[float, float]:
        if self.base:
            return self.base[:2]
        if self.tool:
            return self.tool.position[:2]
        return 0.0, 0.0


class _WorldFile(PartialSchema):
    """The parts of a scenario file that its map depends on."""

    world: WorldSection
    start: _Place | None = None
    goal: _Place | None = None
    then: list[_Place] = []

    @property
    def visited_xy(self) -> list[tuple[float, float]]:
        """The start, the goals and their waypoints, which the map must contain."""
        places = [place for place in (self.start, self.goal, *self.then) if place]
        waypoints = [pose[:2] for place in places for pose in place.waypoints]
        return [place.xy for place in places] + waypoints


def load_map(path: str | PathLike[str], height: float = WALL_HEIGHT) -> Map:
    """Load a steap_ros map (.npz), a mesh, a point cloud, a ROS map, or a scenario's world.

    A scenario's world is mapped up to `height` metres.
    """
    path = user_path(path)
    suffix = path.suffix.lower()
    if suffix == ".npz":
        return read_occupancy(path).to_map()
    if suffix in MESH_AND_CLOUD_SUFFIXES:
        return Map.from_cells(*read_mesh_or_cloud(path))
    if suffix in _IMAGE_SUFFIXES:
        raise InputError(f"{path}: an image does not say its scale; give the ROS map's YAML file")
    data = read_yaml(path)
    if "image" in data or "resolution" in data:
        return Map.from_cells(*read_ros_map(path))
    if "world" not in data:
        raise InputError(
            f"{path}: not a map: it has neither 'image' (a ROS map) nor 'world' (a scenario)"
        )
    scenario = validate(_WorldFile, data, path)
    try:
        return World.load(scenario.world, path.parent, scenario.visited_xy).to_map(height)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
