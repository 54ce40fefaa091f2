"""Keep copies of a map up to date: it is sent whole once, and from then on only its changed blocks.

A follower that lacks a revision asks for the whole, which is then sent again.
"""

import math
import secrets
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.cores import wiring
from steap_ros.cores.core import Transport
from steap_ros.cores.field_messages import (
    Blocks,
    FieldUpdate,
    WholeField,
    blocks_in,
    layers_of,
    millimetres,
    region_of,
)
from steap_ros.cores.timing import Clock, Timer
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.mapping.grid import Region

Sink = Callable[[Map, list[Region] | None], None]

_BEAT = 0.25  # seconds between looks at who lacks what
_BEATS_A_REMINDER = 4
_SLOWEST_WIRE = 1e6  # cells a second. A whole field that takes longer is taken to wait for a follower that has died.


class FieldPublisher:
    """Its owner runs the `timer`."""

    def __init__(self, transport: Transport, clock: Clock) -> None:
        self.timer = Timer(_BEAT, self._beat, is_steady=True)
        self._outlet = transport
        self._clock = clock
        self._field: WholeField | None = None  # as the followers have it
        self._is_lent = False  # whether a message that has been sent holds that field's arrays
        self._latched_revision = 0
        self._subscribers = 0
        self._beats = 0
        self._is_wanted = False
        self._overdue = -math.inf

    def publish(self, world: Map, stamp: float, changed: Sequence[Region] | None = None) -> None:
        """Send a new map, or what differs from the last one within the `changed` regions of the same grid."""
        if (
            changed is None
            or self._field is None
            or len(self._field.layers) != len(layers_of(world))
        ):
            self._field = None  # Its memory is needed.
            self._field = WholeField.of(world, stamp, secrets.randbits(64))
            self._send_whole(self._field)
            return
        if self._is_lent:
            self._field = replace(
                self._field, layers=tuple(layer.copy() for layer in self._field.layers)
            )
            self._is_lent = False
        field = self._field
        blocks = sorted({block for region in changed for block in blocks_in(region)})
        layers = zip(field.layers, layers_of(world), strict=True)
        changes = tuple(_bring_up_to_date(sent, values, blocks) for sent, values in layers)
        update = FieldUpdate(stamp, field.id, field.revision + 1, changes)
        if update.has_blocks:
            self._field = replace(field, stamp=stamp, revision=update.revision)
            self._outlet.publish(wiring.FIELD_UPDATES, update)

    def note_request(self) -> None:
        self._is_wanted |= not self._is_under_way()

    def _send_whole(self, field: WholeField) -> None:
        self._subscribers = self._outlet.count_subscriptions(wiring.FIELD)
        self._outlet.publish(wiring.FIELD, field)
        self._is_lent = True
        self._is_wanted = False
        self._latched_revision = field.revision
        self._overdue = self._clock.steady() + field.layers[0].size / _SLOWEST_WIRE

    def _is_under_way(self) -> bool:
        """Whether the last whole field has yet to arrive somewhere. Sending another would cut it off."""
        return self._clock.steady() < self._overdue and not self._outlet.is_delivered(wiring.FIELD)

    def _beat(self) -> None:
        if (field := self._field) is None:
            return
        before, self._subscribers = (
            self._subscribers,
            self._outlet.count_subscriptions(wiring.FIELD),
        )
        self._is_wanted |= self._subscribers > before and self._latched_revision != field.revision
        if self._is_wanted and not self._is_under_way():
            self._send_whole(field)
        self._beats += 1
        if self._beats % _BEATS_A_REMINDER == 0:
            self._outlet.publish(
                wiring.FIELD_UPDATES, FieldUpdate(field.stamp, field.id, field.revision)
            )


def _bring_up_to_date(
    sent: FloatArray, values: FloatArray, blocks: list[tuple[int, ...]]
) -> Blocks:
    """Write those of the blocks that differ from `values`, in metres, into `sent`, and return them."""
    indices: list[int] = []
    parts = [np.empty(0, dtype=np.int16)]
    for block in blocks:
        cells = region_of(block, values.shape).slices
        if ((new := millimetres(values[cells])) != sent[cells]).any():
            sent[cells] = new
            indices += block
            parts.append(new.ravel())
    return Blocks(indices, np.concatenate(parts))


class FieldFollower:
    """Calls `sink` with each new map and None, and with the same map and the regions that changed in place.

    With `surfaces_only`, changes to the obstacle field alone are made but not told.
    """

    def __init__(
        self, sink: Sink, request_whole: Callable[[], None], surfaces_only: bool = False
    ) -> None:
        self._sink = sink
        self._request_whole = request_whole
        self._surfaces_only = surfaces_only
        self._world: Map | None = None
        self._id = self._revision = -1
        # Updates can overtake a whole field.
        self._early: deque[FieldUpdate] = deque(maxlen=wiring.TOPICS[wiring.FIELD_UPDATES].depth)

    def take_whole(self, field: WholeField) -> None:
        # Only a publisher that numbers its fields can be known to repeat one.
        if field.id and field.id == self._id and field.revision <= self._revision:
            return
        self._world = field.to_map()
        self._id = field.id
        self._revision = field.revision
        self._sink(self._world, None)
        while self._early:
            self._apply(self._early.popleft())

    def take_update(self, update: FieldUpdate) -> None:
        self._apply(update)
        if update.id != self._id or update.revision > self._revision:
            self._early.append(update)
            if self._world is not None:  # The first is latched, and comes by itself.
                self._request_whole()

    def _apply(self, update: FieldUpdate) -> None:
        if self._world is None or (update.id, update.revision) != (self._id, self._revision + 1):
            return
        pairs = zip(layers_of(self._world), update.layers, strict=False)
        layers = [(values, blocks.unpack(values.shape)) for values, blocks in pairs]
        for values, blocks in layers:
            for region, metres in blocks:
                values[region.slices] = metres
        self._revision += update.has_blocks
        told = layers[-1:] if self._surfaces_only else layers
        if changed := sorted({region for _, blocks in told for region, _ in blocks}):
            self._sink(self._world, changed)
