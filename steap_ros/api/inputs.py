"""Load maps and robots, and make known objects and zones."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path

from numpy.typing import ArrayLike

from steap_ros.files import validate
from steap_ros.geometry.shapes import Shape
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.mapping.formats import loading
from steap_ros.mapping.world import Box, Cylinder, Sphere
from steap_ros.robot import loading as robots
from steap_ros.robot.model import Robot
from steap_ros.zones.site import Polygon
from steap_ros.zones.zone import Zone

_IDENTITY = (0.0, 0.0, 0.0, 1.0)


def load_map(path: str | PathLike[str]) -> Map:
    """Read a map file (.npz), a ROS map_server YAML, a mesh, a cloud, or a scenario's world.

    The result's `distance(points)` is the signed distance in metres at N x 3 map-frame points.
    """
    return loading.load_map(path)


def load_robot(name: str | PathLike[str]) -> Robot:
    """Load a shipped robot by name, or a robot file by path."""
    return robots.load_robot(Path(name))


def box(center: Sequence[float], size: Sequence[float], quat: Sequence[float] = _IDENTITY) -> Shape:
    """A box with full sizes along x, y and z in metres, turned by the quaternion x, y, z, w."""
    return validate(Box, {"center": center, "size": size, "quat": quat}, "box").shape


def cylinder(
    center: Sequence[float], radius: float, height: float, quat: Sequence[float] = _IDENTITY
) -> Shape:
    """A cylinder whose axis is its own z, in metres, turned by the quaternion x, y, z, w."""
    fields = {"center": center, "radius": radius, "height": height, "quat": quat}
    return validate(Cylinder, fields, "cylinder").shape


def sphere(center: Sequence[float], radius: float) -> Shape:
    """A sphere, in metres."""
    return validate(Sphere, {"center": center, "radius": radius}, "sphere").shape


def zone(polygon: ArrayLike, *, speed: float | None = None, percent: float | None = None) -> Zone:
    """A zone with N x 2 corners in the map frame, which no part of the robot may enter.

    With a `speed` in m/s, or a `percent` of the usual speed, it only limits the base's speed.
    """
    limits = {"speed": speed, "percent": percent}
    given = {name: limit for name, limit in limits.items() if limit is not None}
    return validate(Polygon, {"polygon": polygon, **given}, "zone").zone
