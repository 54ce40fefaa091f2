"""Keep copies of a map up to date.

The whole field is published once, and from then on only the blocks that change. A subscriber that
has missed a revision requests the whole field, which is then published again.
"""

import math
import secrets
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from steap_ros.arrays import Int16Array
from steap_ros.cores import wiring
from steap_ros.cores.core import Transport
from steap_ros.cores.field_messages import (
    Blocks,
    FieldUpdate,
    WholeField,
    block_region,
    blocks_in,
    map_layers,
    to_millimetres,
)
from steap_ros.cores.timing import Clock, Timer
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.mapping.grid import Region

# Takes a map, and either the regions in which it changed in place, or None if it is a new map.
MapCallback = Callable[[Map, list[Region] | None], None]

_CHECK_PERIOD = 0.25  # seconds between checks for subscribers that need the whole field
_CHECKS_PER_HEARTBEAT = 4
# A whole field that is delivered more slowly is assumed to wait for a subscriber that has died.
_MIN_TRANSFER_RATE = 1e6  # cells per second


class FieldPublisher:
    """Publishes a map and its changes. Its owner has to run the `timer`."""

    def __init__(self, transport: Transport, clock: Clock) -> None:
        self.timer = Timer(_CHECK_PERIOD, self._on_timer, is_steady=True)
        self._transport = transport
        self._clock = clock
        self._field: WholeField | None = None  # as the subscribers have it
        self._must_copy_layers = False  # True while a published message shares that field's arrays.
        self._last_whole_revision = 0
        self._subscription_count = 0
        self._check_count = 0
        self._is_whole_requested = False
        self._delivery_deadline = -math.inf

    def publish(self, world: Map, stamp: float, changed: Sequence[Region] | None = None) -> None:
        """Publish a new map or, given `changed` regions of the same grid, what differs in them."""
        if (
            changed is None
            or self._field is None
            or len(self._field.layers) != len(map_layers(world))
        ):
            self._field = None  # Free the old field's memory before the new one is allocated.
            self._field = WholeField.from_map(world, stamp, secrets.randbits(64))
            self._publish_whole(self._field)
            return
        if self._must_copy_layers:
            copies = tuple(layer.copy() for layer in self._field.layers)
            self._field = replace(self._field, layers=copies)
            self._must_copy_layers = False
        self._publish_update(self._field, world, stamp, changed)

    def on_request(self) -> None:
        """Handle a request for the whole field. It is ignored while one is still in transit."""
        if not self._is_whole_in_transit():
            self._is_whole_requested = True

    def _publish_whole(self, field: WholeField) -> None:
        self._subscription_count = self._transport.count_subscriptions(wiring.FIELD)
        self._transport.publish(wiring.FIELD, field)
        self._must_copy_layers = True
        self._is_whole_requested = False
        self._last_whole_revision = field.revision
        self._delivery_deadline = self._clock.steady() + field.layers[0].size / _MIN_TRANSFER_RATE

    def _publish_update(
        self, field: WholeField, world: Map, stamp: float, changed: Sequence[Region]
    ) -> None:
        blocks = sorted({block for region in changed for block in blocks_in(region)})
        layers = zip(field.layers, map_layers(world), strict=True)
        changes = tuple(_update_layer(published, metres, blocks) for published, metres in layers)
        update = FieldUpdate(stamp, field.id, field.revision + 1, changes)
        if update.has_blocks:
            self._field = replace(field, stamp=stamp, revision=update.revision)
            self._transport.publish(wiring.FIELD_UPDATES, update)

    def _is_whole_in_transit(self) -> bool:
        """Whether the last whole field has yet to reach a subscriber. Another would cut it off."""
        is_overdue = self._clock.steady() >= self._delivery_deadline
        return not is_overdue and not self._transport.is_delivered(wiring.FIELD)

    def _on_timer(self) -> None:
        field = self._field
        if field is None:
            return
        previous_count = self._subscription_count
        self._subscription_count = self._transport.count_subscriptions(wiring.FIELD)
        has_new_subscriber = self._subscription_count > previous_count
        if has_new_subscriber and self._last_whole_revision != field.revision:
            self._is_whole_requested = True
        if self._is_whole_requested and not self._is_whole_in_transit():
            self._publish_whole(field)
        self._check_count += 1
        if self._check_count % _CHECKS_PER_HEARTBEAT == 0:
            heartbeat = FieldUpdate(field.stamp, field.id, field.revision)
            self._transport.publish(wiring.FIELD_UPDATES, heartbeat)


def _update_layer(
    published: Int16Array, metres: NDArray[np.floating], blocks: list[tuple[int, ...]]
) -> Blocks:
    """Copy `blocks` of the layer `metres` into `published`, and return those that differed."""
    indices: list[int] = []
    values = [np.empty(0, dtype=np.int16)]
    for block in blocks:
        cells = block_region(block, metres.shape).slices
        millimetres = to_millimetres(metres[cells])
        if (millimetres != published[cells]).any():
            published[cells] = millimetres
            indices += block
            values.append(millimetres.ravel())
    return Blocks(indices, np.concatenate(values))


class FieldSubscriber:
    """Maintains a copy of the published map, and passes it to `callback` whenever it changes.

    With `surfaces_only`, changes to the obstacle field alone are applied but not reported.
    """

    def __init__(
        self, callback: MapCallback, request_whole: Callable[[], None], surfaces_only: bool = False
    ) -> None:
        self._callback = callback
        self._request_whole = request_whole
        self._surfaces_only = surfaces_only
        self._world: Map | None = None
        self._id = -1
        self._revision = -1
        self._announced = -1  # the newest revision of this field that has been heard of
        self._has_heard_of_other_field = False
        self._previous_id = -1
        # Updates can overtake the whole field that they apply to.
        depth = wiring.TOPICS[wiring.FIELD_UPDATES].depth
        self._early_updates: deque[FieldUpdate] = deque(maxlen=depth)

    @property
    def is_behind(self) -> bool:
        """Whether there is a map, but the publisher is known to have a newer one."""
        has_missed = self._announced > self._revision or self._has_heard_of_other_field
        return self._world is not None and has_missed

    @property
    def awaits_next_field(self) -> bool:
        """Whether it is behind only because updates have overtaken the next whole field."""
        return self.is_behind and self._announced <= self._revision

    def on_field(self, field: WholeField) -> None:
        """Replace the map, unless this field is one that it already has."""
        self._has_heard_of_other_field = False
        # Repeats can be recognized only if the publisher gives its fields an id.
        if field.id and field.id == self._id and field.revision <= self._revision:
            return
        self._world = field.to_map()
        if field.id != self._id or not field.id:
            self._announced = field.revision
        if field.id != self._id:
            self._previous_id = self._id
        self._id = field.id
        self._revision = field.revision
        self._callback(self._world, None)
        early = [update for update in self._early_updates if update.id == field.id]
        self._early_updates.clear()
        for update in sorted(early, key=lambda update: update.revision):
            self._take(update)

    def on_update(self, update: FieldUpdate) -> None:
        """Apply an update, or request the whole field if an earlier update is missing."""
        if update.id != self._previous_id:
            self._take(update)
        # The first field needs no request, because its topic is transient local.
        if self.is_behind:
            self._request_whole()

    def _take(self, update: FieldUpdate) -> None:
        if update.id == self._id:
            self._announced = max(self._announced, update.revision)
        else:
            self._has_heard_of_other_field = True
        self._apply_if_next(update)
        if update.id != self._id or update.revision > self._revision:
            self._early_updates.append(update)

    def _apply_if_next(self, update: FieldUpdate) -> None:
        is_next = update.id == self._id and update.revision == self._revision + 1
        if self._world is None or not is_next:
            return
        # Unpack all layers first, so that an invalid update changes nothing.
        pairs = zip(map_layers(self._world), update.layers, strict=False)
        unpacked = [(layer, blocks.unpack(layer.shape)) for layer, blocks in pairs]
        for layer, blocks in unpacked:
            for region, metres in blocks:
                layer[region.slices] = metres
        if update.has_blocks:
            self._revision += 1
        reported = unpacked[-1:] if self._surfaces_only else unpacked
        changed = sorted({region for _, blocks in reported for region, _ in blocks})
        if changed:
            self._callback(self._world, changed)
