"""Numbered snapshots of a map that changes in place, for a reader in another thread."""

import threading
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

from steap_ros.arrays import Float32Array
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.mapping.grid import Region

_Result = TypeVar("_Result")


class _Patch(NamedTuple):
    revision: int
    region: Region
    values: list[Float32Array]  # for each layer


class _Buffer:
    """A second copy of a map's layers, and the patches that it has yet to take."""

    def __init__(self, sources: list[Float32Array], revision: int) -> None:
        self.sources = sources
        self.layers = [source.copy() for source in sources]
        self.revision = revision
        self.patches: deque[_Patch] = deque()
        self.lock = threading.Lock()


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The map as it was at one revision."""

    revision: int
    _world: Map
    _buffer: _Buffer

    def read(self, reader: Callable[[Map], _Result]) -> _Result:
        """Call `reader` with the map, in any thread. The map does not change until it returns.

        Snapshots must be read in the order in which they were taken. Any may be left out.
        """
        buffer = self._buffer
        with buffer.lock:
            if buffer.revision > self.revision:
                raise RuntimeError(f"revision {self.revision} of the map has been overwritten")
            buffer.revision = self.revision
            while buffer.patches and buffer.patches[0].revision <= self.revision:
                patch = buffer.patches.popleft()
                for layer, values in zip(buffer.layers, patch.values, strict=True):
                    layer[patch.region.slices] = values
            return reader(self._world)


class Snapshots:
    """Takes snapshots in the thread that writes the map, and never waits for a reader.

    The first of a map copies its fields. Each later one copies only the regions that have changed.
    """

    def __init__(self) -> None:
        self.revision = 0
        self._buffer: _Buffer | None = None
        self._changed: set[Region] = set()

    def note_change(self, regions: Iterable[Region] | None) -> None:
        """The map has changed in place in these regions. None stands for a new map."""
        self.revision += 1
        if regions is None:
            self._buffer = None
        elif self._buffer:
            self._changed.update(regions)

    def take(self, world: Map) -> Snapshot:
        """A snapshot of `world` as it is now."""
        sources = [world.obstacle_values]
        if world.surface_values is not world.obstacle_values:
            sources.append(world.surface_values)
        buffer = self._buffer
        if buffer is None or list(map(id, buffer.sources)) != list(map(id, sources)):
            buffer = self._buffer = _Buffer(sources, self.revision)
        else:
            for region in self._changed:
                values = [source[region.slices].copy() for source in sources]
                buffer.patches.append(_Patch(self.revision, region, values))
        self._changed.clear()
        copy = replace(world, obstacle_values=buffer.layers[0], surface_values=buffer.layers[-1])
        return Snapshot(self.revision, copy, buffer)
