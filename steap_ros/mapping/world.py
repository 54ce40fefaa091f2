"""The `world` of a scenario file, which is a room, a ROS map and solids, and its exact map."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike
from pydantic import AfterValidator, Field

from steap_ros.arrays import Float32Array, FloatArray
from steap_ros.compiled import leaf
from steap_ros.errors import InputError
from steap_ros.files import Schema
from steap_ros.geometry import se3
from steap_ros.geometry.shapes import Shape, shape_distance
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.mapping.formats.ros_map import read_ros_map
from steap_ros.mapping.grid import CellMasks, Grid
from steap_ros.mapping.sizing import COARSE_RESOLUTION
from steap_ros.messages.scene import MAX_OBJECTS

WALL_HEIGHT = 2.5  # metres, of a room's walls and of a ROS map's cells
WALL_THICKNESS = 0.3  # metres outwards from the room's rectangle
_OPEN_BORDER = 4.0  # metres of free space around a world that has neither walls nor a map
_MAX_GROUND_GAP = 0.02  # metres; a shape that starts below this height stands on the floor
_PILLAR_EXTENSION = 1e3  # metres added to each end of a pillar, so that only its sides are near
_MAX_SOLIDS_OF_A_KIND = 2000

_FINE_RESOLUTION = 0.025  # metres
_MAX_FINE_CELLS_2D = 200_000
_MAX_FINE_CELLS_3D = 4_000_000
_EXACT_MAP_ACCURACY = 0.02  # cells, one sigma


def _check_quaternion(xyzw: tuple[float, ...]) -> tuple[float, ...]:
    if np.linalg.norm(xyzw) < 1e-6:
        raise ValueError("a quaternion cannot be zero")
    if np.abs(xyzw).max() > 1.01:
        raise ValueError("a quaternion is x, y, z and w, each from -1 to 1, and holds no angle")
    return xyzw


def _check_rectangle(corners: tuple[float, ...]) -> tuple[float, ...]:
    x0, y0, x1, y1 = corners
    if x0 >= x1 or y0 >= y1:
        raise ValueError("should be [x0, y0, x1, y1] with x0 < x1 and y0 < y1")
    return corners


Coordinate = Annotated[float, Field(ge=-1e5, le=1e5)]
_Length = Annotated[float, Field(gt=0, le=1e5)]
_FourNumbers = tuple[Coordinate, Coordinate, Coordinate, Coordinate]
_Rectangle = Annotated[_FourNumbers, AfterValidator(_check_rectangle)]
Quaternion = Annotated[_FourNumbers, AfterValidator(_check_quaternion)]


class _Solid(Schema):
    name: Annotated[str, Field(min_length=1)] | None = None  # for a scenario's events and goals
    known: bool = False  # whether the planner is given its exact shape
    center: tuple[Coordinate, Coordinate, Coordinate]
    quat: Quaternion = (0.0, 0.0, 0.0, 1.0)


class Box(_Solid):
    """A box with full side lengths in metres."""

    size: tuple[_Length, _Length, _Length]

    @property
    def shape(self) -> Shape:
        return Shape("box", np.array(self.size) / 2, se3.from_quaternion(self.center, self.quat))


class Cylinder(_Solid):
    """A cylinder along its own z axis, in metres."""

    radius: _Length
    height: _Length

    @property
    def shape(self) -> Shape:
        half_extents = np.array([self.radius, self.radius, self.height / 2])
        return Shape("cylinder", half_extents, se3.from_quaternion(self.center, self.quat))


class Sphere(_Solid):
    """A sphere with a radius in metres."""

    radius: _Length

    @property
    def shape(self) -> Shape:
        return Shape("sphere", np.full(3, self.radius), se3.from_quaternion(self.center, self.quat))


Solid = Box | Cylinder | Sphere


class WorldSection(Schema):
    """The `world` of a scenario file, as it is written there."""

    room: _Rectangle | None = None
    map: str | None = None
    boxes: Annotated[list[Box], Field(max_length=_MAX_SOLIDS_OF_A_KIND)] = []
    cylinders: Annotated[list[Cylinder], Field(max_length=_MAX_SOLIDS_OF_A_KIND)] = []
    spheres: Annotated[list[Sphere], Field(max_length=_MAX_SOLIDS_OF_A_KIND)] = []

    @property
    def solids(self) -> list[Solid]:
        return [*self.boxes, *self.cylinders, *self.spheres]


@dataclass(frozen=True, eq=False)
class World:
    """A loaded `WorldSection`: shapes in the map frame, and the cells of a ROS map."""

    room: tuple[float, float, float, float] | None  # x0, y0, x1, y1
    shapes: list[Shape]  # including the room's walls
    named_shapes: dict[str, Shape]  # the shapes that have a name
    known_shapes: dict[
        str, Shape
    ]  # the shapes that the planner is given, by name or else by number
    ros_map: CellMasks | None
    bounds: tuple[FloatArray, FloatArray]  # the lowest and the highest (x, y)

    @classmethod
    def load(
        cls,
        section: WorldSection,
        folder: Path,
        places: Sequence[ArrayLike] = (),
        all_known: bool = False,
    ) -> "World":
        """Build the shapes, and read the ROS map, whose path is relative to `folder`.

        A world without walls or a map reaches past all its shapes and the (x, y) `places`.
        """
        shapes: list[Shape] = []
        named: dict[str, Shape] = {}
        known: dict[str, Shape] = {}
        for number, solid in enumerate(section.solids):
            shape = solid.shape
            shapes.append(shape)
            if solid.name in named:
                raise InputError(f"two solids are named '{solid.name}'")
            if solid.name:
                named[solid.name] = shape
            if solid.known or all_known:
                known[solid.name or f"#{number}"] = shape
        if len(known) > MAX_OBJECTS:
            raise InputError(f"{len(known)} solids are known; the limit is {MAX_OBJECTS}")

        cells = read_ros_map(folder / section.map) if section.map else None
        if section.room:
            low, high = np.array(section.room[:2]), np.array(section.room[2:])
            shapes += _walls(low, high)
            bounds = low - WALL_THICKNESS, high + WALL_THICKNESS
        elif cells:
            corners = cells.grid.corners()[:, :2]
            bounds = corners.min(axis=0), corners.max(axis=0)
        else:
            outlines = [shape.hull_points()[:, :2] for shape in shapes]
            points = np.vstack([*outlines, *places] or [np.zeros(2)])
            bounds = points.min(axis=0) - _OPEN_BORDER, points.max(axis=0) + _OPEN_BORDER
        return cls(section.room, shapes, named, known, cells, bounds)

    def without_known_shapes(self) -> "World":
        """This world without the shapes that the planner is given."""
        known = set(self.known_shapes.values())
        return replace(self, shapes=[shape for shape in self.shapes if shape not in known])

    def to_map(self, height: float) -> Map:
        """The map for a robot of up to `height` metres. It is planar if every shape is a pillar."""
        planar = all(is_pillar(shape, height) for shape in self.shapes)
        if self.ros_map:
            result = _extruded_map(self.ros_map, height, planar)
        else:
            result = _empty_map(self.bounds, height, planar)
        _add_shapes(result.obstacle_values, result.grid, self.shapes, height)
        if result.surface_values is not result.obstacle_values:
            _add_shapes(result.surface_values, result.grid, self.shapes, height)
        return result


def is_pillar(shape: Shape, height: float) -> bool:
    """Whether a shape has the same cross-section from the floor up to `height` metres."""
    centre_z = shape.T_parent_shape[2, 3]
    half_height = shape.half_extents[2]
    is_upright = abs(shape.T_parent_shape[2, 2]) > 1 - 1e-9 and shape.kind != "sphere"
    is_grounded = centre_z - half_height <= _MAX_GROUND_GAP
    is_tall = centre_z + half_height >= min(height, WALL_HEIGHT)
    return bool(is_upright and is_grounded and is_tall)


def _walls(low: FloatArray, high: FloatArray) -> list[Shape]:
    """The four walls around a room with these (2,) corners."""
    walls = []
    for axis in (0, 1):
        for position in (low[axis] - WALL_THICKNESS / 2, high[axis] + WALL_THICKNESS / 2):
            centre = np.append((low + high) / 2, WALL_HEIGHT / 2)
            centre[axis] = position
            half_extents = np.append((high - low) / 2 + WALL_THICKNESS, WALL_HEIGHT / 2)
            half_extents[axis] = WALL_THICKNESS / 2
            walls.append(Shape("box", half_extents, se3.from_rpy(centre, np.zeros(3))))
    return walls


def _extruded_map(cells: CellMasks, height: float, planar: bool) -> Map:
    """The map of a ROS map's cells, repeated up to `height` metres unless it is to be planar."""
    flat = Map.from_cells(*cells)
    layers = 1 if planar else int(np.ceil(height / flat.grid.resolution)) + 1
    grid = replace(flat.grid, shape=(*flat.grid.shape[:2], layers))
    obstacle_values = np.repeat(flat.obstacle_values, layers, axis=2)
    if cells.unknown.any():
        surface_values = np.repeat(flat.surface_values, layers, axis=2)
    else:
        surface_values = obstacle_values
    return Map(grid, obstacle_values, surface_values, flat.accuracy)


def _empty_map(bounds: tuple[FloatArray, FloatArray], height: float, planar: bool) -> Map:
    """A map without obstacles, with fine cells unless that would take too many."""
    low_xy, high_xy = bounds
    low = [*low_xy, 0.0]
    high = [*high_xy, 0.0 if planar else height]
    fine_cells = np.prod(np.maximum(np.subtract(high, low) / _FINE_RESOLUTION, 1))
    max_fine_cells = _MAX_FINE_CELLS_2D if planar else _MAX_FINE_CELLS_3D
    resolution = _FINE_RESOLUTION if fine_cells < max_fine_cells else COARSE_RESOLUTION
    grid = Grid.from_bounds(low, high, resolution)
    values = np.full(grid.shape, max(grid.shape) * resolution, dtype=np.float32)
    return Map(grid, values, values, _EXACT_MAP_ACCURACY * resolution)


def _add_shapes(values: Float32Array, grid: Grid, shapes: list[Shape], height: float) -> None:
    for shape in shapes:
        extension = _PILLAR_EXTENSION if is_pillar(shape, height) else 0.0
        half_extents = shape.half_extents + np.array([0, 0, extension])
        T_shape_grid = np.linalg.inv(shape.T_parent_shape) @ grid.T_map_grid
        _add_shape(values, grid.resolution, shape.kind_code, half_extents, T_shape_grid)


@leaf
def _add_shape(
    values: Float32Array,
    resolution: float,
    shape_code: int,
    half_extents: FloatArray,
    T_shape_grid: FloatArray,
) -> None:
    """Lower each value of a field to its cell's distance from a shape, where that is less."""
    T = T_shape_grid
    for i in range(values.shape[0]):
        for j in range(values.shape[1]):
            u, v = (i + 0.5) * resolution, (j + 0.5) * resolution
            k = 0
            while k < values.shape[2]:
                w = (k + 0.5) * resolution
                x = T[0, 0] * u + T[0, 1] * v + T[0, 2] * w + T[0, 3]
                y = T[1, 0] * u + T[1, 1] * v + T[1, 2] * w + T[1, 3]
                z = T[2, 0] * u + T[2, 1] * v + T[2, 2] * w + T[2, 3]
                excess = shape_distance(shape_code, half_extents, x, y, z) - values[i, j, k]
                values[i, j, k] += min(excess, 0.0)
                # Each distance changes by at most a cell per cell, so the shape cannot be the
                # nearer one in the cells that this skips.
                k += max(1, int(excess / (2 * resolution)))
