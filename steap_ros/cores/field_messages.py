"""The messages that carry a map's distance fields: whole, or as the blocks that changed.

Distances are sent as int16 millimetres. A layer is one field: the obstacle or the surface field.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from steap_ros.arrays import Int16Array, UInt8Array
from steap_ros.errors import InputError
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.mapping.grid import Grid, Region

_BLOCK_SIZE = 16  # cells along each edge
_METRES_PER_MILLIMETRE = np.float32(0.001)
_MAX_MILLIMETRES = 32767  # the largest int16


@dataclass(frozen=True, eq=False)
class WholeField:
    """A complete map. steap_msgs/DistanceField documents the attributes."""

    stamp: float
    id: int
    revision: int
    grid: Grid
    layers: tuple[Int16Array, ...]  # in the order of `map_layers`, each of the grid's shape
    accuracy: float
    centroids: UInt8Array | None

    @classmethod
    def from_map(cls, world: Map, stamp: float, map_id: int) -> "WholeField":
        """Encode a map as its revision 0."""
        layers = tuple(np.empty(world.grid.shape, dtype=np.int16) for _ in map_layers(world))
        for layer, distances in zip(layers, map_layers(world), strict=True):
            # Convert row by row, because a large field leaves no memory for temporary copies.
            for row, metres in zip(layer, distances, strict=True):
                row[:] = to_millimetres(metres)
        return cls(stamp, map_id, 0, world.grid, layers, world.accuracy, world.centroids)

    def to_map(self) -> Map:
        """Decode the map. A single layer serves as both the obstacle and the surface field."""
        metres = [layer * _METRES_PER_MILLIMETRE for layer in self.layers]
        return Map(self.grid, metres[0], metres[-1], self.accuracy, centroids=self.centroids)


@dataclass(frozen=True, eq=False)
class Blocks:
    """Some cubic blocks of one layer."""

    indices: Sequence[int]  # the x, y and z index of each block, one block after another
    values: Int16Array  # (N,) the cells in millimetres, one block after another

    def unpack(self, shape: tuple[int, ...]) -> list[tuple[Region, NDArray[np.floating]]]:
        """Each block's region in a layer of this shape, and its distances in metres.

        Raises `InputError` if the blocks do not fit such a layer.
        """
        starts = range(0, len(self.indices) - 2, 3)
        regions = [block_region(self.indices[start : start + 3], shape) for start in starts]
        sizes = [region.size for region in regions]
        offsets = [0, *itertools.accumulate(sizes)]
        if len(self.indices) % 3 or offsets[-1] != len(self.values) or not all(sizes):
            raise InputError("the update's blocks do not match the field")
        metres = self.values * _METRES_PER_MILLIMETRE
        return [
            (region, metres[offsets[n] : offsets[n + 1]].reshape(region.shape))
            for n, region in enumerate(regions)
        ]


@dataclass(frozen=True, eq=False)
class FieldUpdate:
    """The blocks that take the field with this `id` from the previous revision to this one.

    An update without blocks is a heartbeat, which only announces the latest revision.
    """

    stamp: float
    id: int
    revision: int
    layers: tuple[Blocks, ...] = ()

    @property
    def has_blocks(self) -> bool:
        return any(len(blocks.indices) for blocks in self.layers)


def map_layers(world: Map) -> list[NDArray[np.floating]]:
    """The obstacle field, followed by the surface field unless both are the same array."""
    if world.surface_values is world.obstacle_values:
        return [world.obstacle_values]
    return [world.obstacle_values, world.surface_values]


def to_millimetres(metres: NDArray[np.floating]) -> Int16Array:
    """Round distances to millimetres. None becomes zero, so that each keeps its sign."""
    magnitudes = np.clip(np.rint(np.abs(metres) * 1000), 1, _MAX_MILLIMETRES)
    return np.copysign(magnitudes, metres).astype(np.int16)


def blocks_in(region: Region) -> list[tuple[int, ...]]:
    """The (x, y, z) indices of all blocks that overlap a region."""
    index_ranges = (
        range(low // _BLOCK_SIZE, math.ceil(high / _BLOCK_SIZE))
        for low, high in zip(region.low, region.high, strict=True)
    )
    return list(itertools.product(*index_ranges))


def block_region(block: Sequence[int], shape: tuple[int, ...]) -> Region:
    """The cells of the block with these (x, y, z) indices, clipped to a layer of this shape."""
    x, y, z = (_BLOCK_SIZE * index for index in block)
    nx, ny, nz = shape
    high = (min(x + _BLOCK_SIZE, nx), min(y + _BLOCK_SIZE, ny), min(z + _BLOCK_SIZE, nz))
    return Region((x, y, z), high)
