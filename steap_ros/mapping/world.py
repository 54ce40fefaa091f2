"""A world written down as a room, a ROS map, boxes, cylinders and spheres, and its exact map."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike
from pydantic import AfterValidator, Field

from steap_ros.arrays import FloatArray
from steap_ros.compiled import leaf
from steap_ros.errors import InputError
from steap_ros.files import Model
from steap_ros.geometry import se3
from steap_ros.geometry.shapes import Shape, shape_distance
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.mapping.formats.ros_map import read_ros_map
from steap_ros.mapping.grid import Grid
from steap_ros.messages.scene import MAX_OBJECTS

WALL_HEIGHT = 2.5  # of a room's walls and of a ROS map's cells, in metres
WALL_THICKNESS = 0.3  # outwards from the room's rectangle
_OPEN_BORDER = 4.0  # the free space around a world that has neither walls nor a map
_GROUNDED = 0.02  # a shape that starts below this height stands on the floor


def _check_quaternion(xyzw: tuple[float, ...]) -> tuple[float, ...]:
    if np.linalg.norm(xyzw) < 1e-6:
        raise ValueError("a quaternion cannot be zero")
    if np.abs(xyzw).max() > 1.01:
        raise ValueError("a quaternion is x, y, z and w, each from -1 to 1, and holds no angle")
    return xyzw


def _check_rectangle(corners: tuple[float, ...]) -> tuple[float, ...]:
    if corners[0] >= corners[2] or corners[1] >= corners[3]:
        raise ValueError("should be [x0, y0, x1, y1] with x0 < x1 and y0 < y1")
    return corners


Coordinate = Annotated[float, Field(ge=-1e5, le=1e5)]
_Length = Annotated[float, Field(gt=0, le=1e5)]
_Four = tuple[Coordinate, Coordinate, Coordinate, Coordinate]
Quaternion = Annotated[_Four, AfterValidator(_check_quaternion)]


class _Solid(Model):
    name: Annotated[str, Field(min_length=1)] | None = None  # for a scenario's events and goals
    known: bool = False  # whether the planner is told of it, exactly
    center: tuple[Coordinate, Coordinate, Coordinate]
    quat: Quaternion = (0.0, 0.0, 0.0, 1.0)


class Box(_Solid):
    size: tuple[_Length, _Length, _Length]

    @property
    def shape(self) -> Shape:
        return Shape("box", np.array(self.size) / 2, se3.from_quaternion(self.center, self.quat))


class Cylinder(_Solid):
    radius: _Length
    height: _Length

    @property
    def shape(self) -> Shape:
        half = np.array([self.radius, self.radius, self.height / 2])
        return Shape("cylinder", half, se3.from_quaternion(self.center, self.quat))


class Sphere(_Solid):
    radius: _Length

    @property
    def shape(self) -> Shape:
        return Shape("sphere", np.full(3, self.radius), se3.from_quaternion(self.center, self.quat))


Solid = Box | Cylinder | Sphere


class WorldSection(Model):
    """The `world` of a scenario file."""

    room: Annotated[_Four, AfterValidator(_check_rectangle)] | None = None
    map: str | None = None
    boxes: Annotated[list[Box], Field(max_length=2000)] = []
    cylinders: Annotated[list[Cylinder], Field(max_length=2000)] = []
    spheres: Annotated[list[Sphere], Field(max_length=2000)] = []

    @property
    def solids(self) -> list[Solid]:
        return [*self.boxes, *self.cylinders, *self.spheres]


@dataclass(frozen=True, eq=False)
class World:
    """Solids in the map frame, and the cells of a ROS map."""

    room: tuple[float, float, float, float] | None
    shapes: list[Shape]  # with the room's walls
    named: dict[str, Shape]  # some of those
    known: dict[str, Shape]  # those that the planner is told of, by a number if they have no name
    cells: tuple[Grid, FloatArray, FloatArray] | None  # the grid, occupied, unknown
    bounds: tuple[FloatArray, FloatArray]  # the lowest and highest (x, y)

    @classmethod
    def load(
        cls,
        section: WorldSection,
        folder: Path,
        places: Sequence[ArrayLike] = (),
        all_known: bool = False,
    ) -> "World":
        """A world without walls or a map reaches past all its shapes and the given (x, y) places."""
        solids = section.solids
        shapes, named = [solid.shape for solid in solids], dict[str, Shape]()
        for solid, shape in zip(solids, shapes, strict=True):
            if solid.name and named.setdefault(solid.name, shape) is not shape:
                raise InputError(f"two solids are named '{solid.name}'")
        known = {s.name or f"#{n}": shapes[n] for n, s in enumerate(solids) if s.known or all_known}
        if len(known) > MAX_OBJECTS:
            raise InputError(f"{len(known)} solids are known; the limit is {MAX_OBJECTS}")
        cells = read_ros_map(folder / section.map) if section.map else None
        if section.room:
            low, high = np.array(section.room[:2]), np.array(section.room[2:])
            shapes += _walls(low, high)
            low, high = low - WALL_THICKNESS, high + WALL_THICKNESS
        elif cells:
            grid = cells[0]
            corners = (
                np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [1, 1, 0]])
                * grid.shape
                * grid.resolution
            )
            corners = se3.apply(grid.T_map_grid, corners)[:, :2]
            low, high = corners.min(axis=0), corners.max(axis=0)
        else:
            points = np.vstack([*(s.hull()[:, :2] for s in shapes), *places] or [np.zeros(2)])
            low, high = points.min(axis=0) - _OPEN_BORDER, points.max(axis=0) + _OPEN_BORDER
        return cls(section.room, shapes, named, known, cells, (low, high))

    def without_known(self) -> "World":
        known = set(self.known.values())
        return replace(self, shapes=[shape for shape in self.shapes if shape not in known])

    def to_map(self, height: float) -> Map:
        """The map for a robot of up to `height` metres. It is planar if no shape differs up to there."""
        planar = all(is_pillar(shape, height) for shape in self.shapes)
        if self.cells:
            flat = Map.from_cells(*self.cells)
            layers = 1 if planar else int(np.ceil(height / flat.grid.resolution)) + 1
            grid = Grid(
                flat.grid.origin,
                flat.grid.yaw,
                flat.grid.resolution,
                (*flat.grid.shape[:2], layers),
            )
            obstacle = np.repeat(flat.obstacle_values, layers, axis=2)
            surface = (
                np.repeat(flat.surface_values, layers, axis=2) if self.cells[2].any() else obstacle
            )
        else:
            low, high = [*self.bounds[0], 0.0], [*self.bounds[1], 0.0 if planar else height]
            fine_cells = np.prod(np.maximum(np.subtract(high, low) / 0.025, 1))
            grid = Grid.around(low, high, 0.025 if fine_cells < (2e5 if planar else 4e6) else 0.05)
            obstacle = surface = np.full(
                grid.shape, max(grid.shape) * grid.resolution, dtype=np.float32
            )
        for values in {id(v): v for v in (obstacle, surface)}.values():
            for shape in self.shapes:
                # Stretched, so that a pillar has no bottom and no top to be near.
                half = shape.half + np.array([0, 0, 1e3 * is_pillar(shape, height)])
                T_shape_grid = np.linalg.inv(shape.T_parent_shape) @ grid.T_map_grid
                _add_shape(values, grid.resolution, shape.code, half, T_shape_grid)
        return Map(grid, obstacle, surface, flat.accuracy if self.cells else 0.02 * grid.resolution)


def _walls(low: FloatArray, high: FloatArray) -> list[Shape]:
    walls = []
    for axis in (0, 1):
        for face in (low[axis] - WALL_THICKNESS / 2, high[axis] + WALL_THICKNESS / 2):
            centre = np.append((low + high) / 2, WALL_HEIGHT / 2)
            half = np.append((high - low) / 2 + WALL_THICKNESS, WALL_HEIGHT / 2)
            centre[axis], half[axis] = face, WALL_THICKNESS / 2
            walls.append(Shape("box", half, se3.from_rpy(centre, np.zeros(3))))
    return walls


def is_pillar(shape: Shape, height: float) -> bool:
    """Whether the shape has one cross-section from the floor up to `height`."""
    z, half = shape.T_parent_shape[2, 3], shape.half[2]
    upright = abs(shape.T_parent_shape[2, 2]) > 1 - 1e-9 and shape.kind != "sphere"
    return bool(upright and z - half <= _GROUNDED and z + half >= min(height, WALL_HEIGHT))


@leaf
def _add_shape(
    values: FloatArray, resolution: float, code: int, half: FloatArray, T_shape_grid: FloatArray
) -> None:
    """Lower each cell to its distance from the shape."""
    T = T_shape_grid
    for i in range(values.shape[0]):
        for j in range(values.shape[1]):
            u, v, k = (i + 0.5) * resolution, (j + 0.5) * resolution, 0
            while k < values.shape[2]:
                w = (k + 0.5) * resolution
                x = T[0, 0] * u + T[0, 1] * v + T[0, 2] * w + T[0, 3]
                y = T[1, 0] * u + T[1, 1] * v + T[1, 2] * w + T[1, 3]
                z = T[2, 0] * u + T[2, 1] * v + T[2, 2] * w + T[2, 3]
                excess = shape_distance(code, half, x, y, z) - values[i, j, k]
                values[i, j, k] += min(excess, 0.0)
                # Both distances change by at most a cell for each cell, so this many cannot matter.
                k += max(1, int(excess / (2 * resolution)))
