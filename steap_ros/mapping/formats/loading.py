"""One way in for every kind of map file."""

from os import PathLike

from steap_ros.errors import InputError
from steap_ros.files import OpenModel, read_yaml, validate
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.mapping.formats.map_file import read_occupancy
from steap_ros.mapping.formats.meshes import MODEL_SUFFIXES, read_model
from steap_ros.mapping.formats.ros_map import read_ros_map
from steap_ros.mapping.world import WALL_HEIGHT, Coordinate, World, WorldSection
from steap_ros.resources import user_path

_Three = tuple[Coordinate, Coordinate, Coordinate]


class _Tool(OpenModel):
    position: _Three


class _Place(OpenModel):
    base: _Three | None = None
    tool: _Tool | None = None
    waypoints: list[_Three] = []

    @property
    def xy(self) -> tuple[float, float]:
        return (self.base or (self.tool.position if self.tool else (0.0, 0.0, 0.0)))[:2]


class _WorldFile(OpenModel):
    """What matters to a map in a scenario file."""

    world: WorldSection
    start: _Place | None = None
    goal: _Place | None = None
    then: list[_Place] = []


def load_map(path: str | PathLike[str], height: float = WALL_HEIGHT) -> Map:
    """Read our own map, a mesh, a cloud or a ROS map, or map a scenario's world up to `height` metres."""
    path = user_path(path)
    if path.suffix.lower() == ".npz":
        return read_occupancy(path).to_map()
    if path.suffix.lower() in MODEL_SUFFIXES:
        return Map.from_cells(*read_model(path))
    if path.suffix.lower() in (".pgm", ".png", ".bmp"):
        raise InputError(f"{path}: an image does not say its scale; give the ROS map's YAML file")
    data = read_yaml(path)
    if "image" in data or "resolution" in data:
        return Map.from_cells(*read_ros_map(path))
    if "world" not in data:
        raise InputError(
            f"{path}: not a map: it has neither 'image' (a ROS map) nor 'world' (a scenario)"
        )
    file = validate(_WorldFile, data, path)
    stops = [place for place in (file.start, file.goal, *file.then) if place]
    places = [
        *(stop.xy for stop in stops),
        *(pose[:2] for stop in stops for pose in stop.waypoints),
    ]
    try:
        return World.load(file.world, path.parent, places).to_map(height)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
