"""Where a disc can drive. It shares no code with the planner, and so can judge what is possible."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage, sparse

from steap_ros.arrays import BoolArray, FloatArray, IntArray
from steap_ros.mapping.grid import Grid

_ROOM_RESOLUTION = 0.05  # metres
_MOVES = ((0, 1), (1, 0), (1, 1), (1, -1))


@dataclass(frozen=True, eq=False)
class FloorPlan:
    """A planar grid of the cells that hold, or may hold, an obstacle at any height."""

    grid: Grid
    is_blocked: BoolArray  # (nx, ny)

    @classmethod
    def of_room(cls, width: float, depth: float) -> "FloorPlan":
        """An empty room from the origin to these metres."""
        grid = Grid.from_bounds([0, 0, 0], [width, depth, 0], _ROOM_RESOLUTION)
        return cls(grid, np.zeros(grid.shape[:2], dtype=bool))

    def with_boxes(self, boxes: Sequence[dict[str, Any]]) -> "FloorPlan":
        """With upright boxes as a scenario file has them."""
        is_blocked = self.is_blocked.copy()
        for box in boxes:
            half_size = np.array(box["size"][:2]) / 2 + self.grid.resolution / 2
            reach = np.array([[*box["center"], math.hypot(*half_size)]])
            region = self.grid.region_around(reach)
            cells = np.indices(region.shape[:2]).reshape(2, -1).T + region.low[:2]
            x, y = (self.positions(cells) - box["center"][:2]).T
            yaw = 2 * math.atan2(*box["quat"][2:])
            cos, sin = math.cos(yaw), math.sin(yaw)
            is_inside = (half_size >= np.abs([cos * x + sin * y, cos * y - sin * x]).T).all(axis=1)
            is_blocked[tuple(cells[is_inside].T)] = True
        return FloorPlan(self.grid, is_blocked)

    def positions(self, cells: IntArray) -> FloatArray:
        """The (N, 2) centres of (N, 2) cells, in the map frame."""
        return self.grid.cell_centres(np.pad(cells, ((0, 0), (0, 1))))[:, :2]

    def clearances(self) -> FloatArray:
        """(nx, ny) metres to the nearest blocked cell, or to the edge."""
        cells = ndimage.distance_transform_edt(~np.pad(self.is_blocked, 1, constant_values=True))
        return (cells[1:-1, 1:-1] - 0.5) * self.grid.resolution


class Routes:
    """The shortest ways of up to `max_length` metres from one cell through the passable ones."""

    def __init__(
        self, is_passable: BoolArray, start: IntArray, resolution: float, max_length: float
    ) -> None:
        reach = math.ceil(max_length / resolution)
        self._low = np.maximum(start - reach, 0)
        window = is_passable[self._low[0] : start[0] + reach, self._low[1] : start[1] + reach]
        self._cells = np.argwhere(window)
        numbers = np.full(np.add(window.shape, 2), -1)
        numbers[tuple(self._cells.T + 1)] = np.arange(len(self._cells))
        self._numbers = numbers[1:-1, 1:-1]
        neighbours = np.array([numbers[tuple((self._cells + 1 + move).T)] for move in _MOVES])
        moves, sources = np.nonzero(neighbours >= 0)
        edges = np.hypot(*np.transpose(_MOVES))[moves] * resolution
        size = len(self._cells)
        graph = sparse.csr_matrix((edges, (sources, neighbours[moves, sources])), (size, size))
        self._lengths, self._previous = sparse.csgraph.dijkstra(
            graph, False, self._number(start), return_predecessors=True, limit=max_length
        )

    def cells_beyond(self, length: float) -> IntArray:
        """The (N, 2) cells whose way is longer than so many metres."""
        return self._cells[np.isfinite(self._lengths) & (self._lengths > length)] + self._low

    def reaches(self, cell: IntArray) -> bool:
        number = self._number(cell)
        return number >= 0 and math.isfinite(self._lengths[number])

    def to(self, cell: IntArray) -> IntArray:
        """The (N, 2) cells of the way to one that it `reaches`."""
        numbers = [self._number(cell)]
        while self._previous[numbers[-1]] >= 0:
            numbers.append(self._previous[numbers[-1]])
        return self._cells[numbers[::-1]] + self._low

    def _number(self, cell: IntArray) -> int:
        return int(self._numbers[tuple(cell - self._low)])
