"""A map as it travels: whole, or as the blocks of it that changed. Distances are int16 millimetres."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.errors import InputError
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.mapping.grid import Grid, Region

_BLOCK = 16  # cells along an edge
_METRES = np.float32(0.001)  # in a millimetre


@dataclass(frozen=True, eq=False)
class WholeField:
    """steap_msgs/DistanceField explains the fields."""

    stamp: float
    id: int
    revision: int
    grid: Grid
    layers: tuple[FloatArray, ...]  # as `layers_of` gives them, each of the grid's shape
    accuracy: float
    centroids: FloatArray | None

    @classmethod
    def of(cls, world: Map, stamp: float, map_id: int) -> "WholeField":
        layers = tuple(np.empty(world.grid.shape, dtype=np.int16) for _ in layers_of(world))
        for layer, values in zip(layers, layers_of(world), strict=True):
            for row, metres in zip(layer, values, strict=True):
                row[:] = millimetres(
                    metres
                )  # Row by row, since a large field leaves no room for copies.
        return cls(stamp, map_id, 0, world.grid, layers, world.accuracy, world.centroids)

    def to_map(self) -> Map:
        values = [layer * _METRES for layer in self.layers]
        return Map(self.grid, values[0], values[-1], self.accuracy, centroids=self.centroids)


@dataclass(frozen=True, eq=False)
class Blocks:
    """Some blocks of one layer."""

    indices: Sequence[int]  # three for each block
    values: FloatArray  # (N,) the blocks' cells, one block after another

    def unpack(self, shape: tuple[int, ...]) -> list[tuple[Region, FloatArray]]:
        """Each block's region in a layer of that shape, and its values in metres."""
        regions = [
            region_of(self.indices[n : n + 3], shape) for n in range(0, len(self.indices) - 2, 3)
        ]
        ends = [0, *itertools.accumulate(region.size for region in regions)]
        if (
            len(self.indices) % 3
            or ends[-1] != len(self.values)
            or not all(region.size for region in regions)
        ):
            raise InputError("the update's blocks do not match the field")
        metres = self.values * _METRES
        return [
            (region, metres[ends[n] : ends[n + 1]].reshape(region.shape))
            for n, region in enumerate(regions)
        ]


@dataclass(frozen=True, eq=False)
class FieldUpdate:
    """It applies to the field with this id and the revision before. Without blocks, it only names the newest."""

    stamp: float
    id: int
    revision: int
    layers: tuple[Blocks, ...] = ()

    @property
    def has_blocks(self) -> bool:
        return any(len(blocks.indices) for blocks in self.layers)


def layers_of(world: Map) -> list[FloatArray]:
    """The obstacle field, and then the surface field if that is another."""
    is_shared = world.surface_values is world.obstacle_values
    return [world.obstacle_values] if is_shared else [world.obstacle_values, world.surface_values]


def millimetres(metres: FloatArray) -> FloatArray:
    """As int16. No distance becomes zero, so that each keeps its sign."""
    return np.copysign(np.clip(np.rint(np.abs(metres) * 1000), 1, 32767), metres).astype(np.int16)


def blocks_in(region: Region) -> list[tuple[int, ...]]:
    spans = (
        range(a // _BLOCK, math.ceil(b / _BLOCK))
        for a, b in zip(region.low, region.high, strict=True)
    )
    return list(itertools.product(*spans))


def region_of(block: Sequence[int], shape: tuple[int, ...]) -> Region:
    a, b, c = (_BLOCK * index for index in block)
    nx, ny, nz = shape
    return Region((a, b, c), (min(a + _BLOCK, nx), min(b + _BLOCK, ny), min(c + _BLOCK, nz)))
