"""Turn the versions of another node's occupancy grid into maps, beside the mapper's other work."""

from collections.abc import Callable
from functools import partial

import numpy as np

from steap_ros.cores.timing import Timer
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.mapping.grid import CellMasks
from steap_ros.planning.executors import Executor, Job

_POLL_PERIOD = 0.05  # seconds


class GridUpdates:
    """Calls `on_map` with the map of each grid that is new. Its owner has to run the `timer`.

    The executor computes the fields, since the robot stops if live mapping pauses for a second.
    Of the grids that arrive meanwhile, only the last is kept.
    """

    def __init__(self, executor: Executor, on_map: Callable[[Map], None]) -> None:
        self.timer = Timer(_POLL_PERIOD, self._poll, is_steady=True)
        self._executor = executor
        self._on_map = on_map
        self._latest: CellMasks | None = None
        self._waiting: CellMasks | None = None
        self._job: Job | None = None

    def add(self, cells: CellMasks) -> None:
        """Take a grid, unless it is the same as the last one."""
        if self._latest is None or not _are_equal(cells, self._latest):
            self._latest = self._waiting = cells
            self._poll()

    def _poll(self) -> None:
        if self._job and self._job.is_done():
            job, self._job = self._job, None
            self._on_map(job.result())
        if self._waiting and not self._job:
            self._job = self._executor.submit(partial(Map.from_cells, *self._waiting))
            self._waiting = None


def _are_equal(first: CellMasks, second: CellMasks) -> bool:
    return (
        first.grid == second.grid
        and np.array_equal(first.occupied, second.occupied)
        and np.array_equal(first.unknown, second.unknown)
    )
