"""A map on the wire: whole on `steap/sdf`, and from then on only its changed blocks, on `steap/sdf_updates`.

A follower that lacks a revision asks on `steap/sdf_request`, and the whole is sent again.
"""

import itertools
import math
import secrets
import time
from collections import deque
from collections.abc import Callable, Sequence

import numpy as np
from rclpy.duration import Duration
from std_msgs.msg import Empty
from steap_msgs.msg import DistanceField, DistanceFieldUpdate

from steap_ros.compiled import Array
from steap_ros.errors import InputError
from steap_ros.mapping.field import Map
from steap_ros.mapping.grid import Region
from steap_ros.nodes import messages
from steap_ros.nodes.base import LATCHED, SteapNode

Sink = Callable[[Map, list[Region] | None], None]

_BLOCK = 16  # cells along an edge
_QUEUE = 20  # updates
_BEAT = 0.25  # seconds between looks at who lacks what
_SLOWEST_WIRE = 1e6  # cells a second. A whole field that takes longer is taken to wait for a follower that has died.


class FieldPublisher:
    def __init__(self, node: SteapNode) -> None:
        self._frame = node.settings.frames.map
        self._wholes = node.create_publisher(DistanceField, "steap/sdf", LATCHED)
        self._updates = node.create_publisher(DistanceFieldUpdate, "steap/sdf_updates", _QUEUE)
        self._field: DistanceField | None = None  # kept as the followers have it
        self._latched = self._subscribers = self._beats = 0
        self._wanted, self._overdue = False, 0.0
        node.listen(Empty, "steap/sdf_request", self._note_request, 1)
        node.create_timer(_BEAT, self._beat, clock=node.wall_clock)

    def publish(self, world: Map, stamp: float, changed: Sequence[Region] | None = None) -> None:
        """Send a new map, or what differs from the last one within the `changed` regions of the same grid."""
        head, field = messages.header(stamp, self._frame), self._field
        shared = world.surface_values is world.obstacle_values
        if changed is None or field is None or shared == bool(len(field.surface)):
            self._field = field = None  # Its memory is needed.
            self._field = messages.write_field(head, world)
            self._field.id = secrets.randbits(64)
            self._send_whole(self._field)
            return
        update = DistanceFieldUpdate(header=head, id=field.id, revision=field.revision + 1)
        blocks = sorted({block for region in changed for block in _blocks_in(region)})
        for name, values in _layers(world):
            sent = np.frombuffer(getattr(field, name), dtype=np.int16).reshape(values.shape)
            for block in blocks:
                cells = _region_of(block, values.shape).slices
                if ((new := messages.millimetres(values[cells])) != sent[cells]).any():
                    sent[cells] = new
                    getattr(update, f"{name}_blocks").extend(block)
                    getattr(update, name).frombytes(new.tobytes())
        if _has_blocks(update):
            field.header, field.revision = head, update.revision
            self._updates.publish(update)

    def _send_whole(self, field: DistanceField) -> None:
        self._subscribers = self._wholes.get_subscription_count()
        self._wholes.publish(field)
        self._latched, self._wanted = field.revision, False
        self._overdue = time.monotonic() + len(field.obstacle) / _SLOWEST_WIRE

    def _note_request(self, _: Empty) -> None:
        self._wanted |= not self._is_under_way()

    def _is_under_way(self) -> bool:
        """Whether the last whole field has yet to arrive somewhere. Sending another would cut it off."""
        return time.monotonic() < self._overdue and not self._wholes.wait_for_all_acked(Duration(nanoseconds=0))

    def _beat(self) -> None:
        if (field := self._field) is None:
            return
        before, self._subscribers = self._subscribers, self._wholes.get_subscription_count()
        self._wanted |= self._subscribers > before and self._latched != field.revision
        if self._wanted and not self._is_under_way():
            self._send_whole(field)
        self._beats += 1
        if self._beats % round(1 / _BEAT) == 0:
            self._updates.publish(DistanceFieldUpdate(header=field.header, id=field.id, revision=field.revision))


def follow_field(node: SteapNode, sink: Sink, surfaces_only: bool = False) -> None:
    """Call `sink` with each new map and None, and with the same map and the regions that changed in place.

    With `surfaces_only`, changes to the obstacle field alone are made but not told.
    """
    follower = _Follower(node, sink, surfaces_only)
    node.listen(DistanceField, "steap/sdf", follower.take_whole, LATCHED)
    node.listen(DistanceFieldUpdate, "steap/sdf_updates", follower.take_update, _QUEUE)


class _Follower:
    def __init__(self, node: SteapNode, sink: Sink, surfaces_only: bool) -> None:
        self._sink, self._surfaces_only = sink, surfaces_only
        self._requests = node.create_publisher(Empty, "steap/sdf_request", 1)
        self._world: Map | None = None
        self._id = self._revision = -1
        self._early: deque[DistanceFieldUpdate] = deque(maxlen=_QUEUE)  # Updates can overtake a whole field.

    def take_whole(self, field: DistanceField) -> None:
        # Only a publisher that numbers its fields can be known to repeat one.
        if field.id and field.id == self._id and field.revision <= self._revision:
            return
        self._world, self._id, self._revision = messages.read_field(field), field.id, field.revision
        self._sink(self._world, None)
        while self._early:
            self._apply(self._early.popleft())

    def take_update(self, update: DistanceFieldUpdate) -> None:
        self._apply(update)
        if update.id != self._id or update.revision > self._revision:
            self._early.append(update)
            if self._world is not None:  # The first is latched, and comes by itself.
                self._requests.publish(Empty())

    def _apply(self, update: DistanceFieldUpdate) -> None:
        if self._world is None or (update.id, update.revision) != (self._id, self._revision + 1):
            return
        layers = [(values, _read_blocks(update, name, values.shape)) for name, values in _layers(self._world)]
        for values, blocks in layers:
            for region, millimetres in blocks:
                np.multiply(millimetres, np.float32(0.001), out=values[region.slices])
        self._revision += _has_blocks(update)
        told = layers[-1:] if self._surfaces_only else layers
        if changed := sorted({region for _, blocks in told for region, _ in blocks}):
            self._sink(self._world, changed)


def _layers(world: Map) -> list[tuple[str, Array]]:
    layers = [("obstacle", world.obstacle_values), ("surface", world.surface_values)]
    return layers[:1] if world.surface_values is world.obstacle_values else layers


def _has_blocks(update: DistanceFieldUpdate) -> bool:
    return bool(len(update.obstacle_blocks) or len(update.surface_blocks))


def _blocks_in(region: Region) -> list[tuple[int, ...]]:
    spans = (range(a // _BLOCK, math.ceil(b / _BLOCK)) for a, b in zip(region.low, region.high, strict=True))
    return list(itertools.product(*spans))


def _region_of(block: Sequence[int], shape: tuple[int, ...]) -> Region:
    (a, b, c), (nx, ny, nz) = (_BLOCK * index for index in block), shape
    return Region((a, b, c), (min(a + _BLOCK, nx), min(b + _BLOCK, ny), min(c + _BLOCK, nz)))


def _read_blocks(update: DistanceFieldUpdate, name: str, shape: tuple[int, ...]) -> list[tuple[Region, Array]]:
    indices, values = getattr(update, f"{name}_blocks"), np.frombuffer(getattr(update, name), dtype=np.int16)
    regions = [_region_of(indices[n : n + 3], shape) for n in range(0, len(indices) - 2, 3)]
    ends = [0, *itertools.accumulate(region.size for region in regions)]
    if len(indices) % 3 or ends[-1] != len(values) or not all(region.size for region in regions):
        raise InputError("the update's blocks do not match the field")
    return [(region, values[ends[n] : ends[n + 1]].reshape(region.shape)) for n, region in enumerate(regions)]
