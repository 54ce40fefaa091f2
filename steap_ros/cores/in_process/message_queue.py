"""The messages in transit within one process.

To imitate a bad network, the queue can delay, drop, reorder and corrupt them, repeatably.
"""

import heapq
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from steap_ros.cores.timing import Clock

_RANDOM_STREAM = 4  # This keeps the queue's draws apart from others that use the same seed.


@dataclass(frozen=True)
class Impairment:
    """A fault that is injected into the messages of one topic."""

    topic: str
    subscriber: str | None = None  # the only subscriber that is affected, or None for all
    loss: float = 0.0  # the probability that a message is dropped
    # The range in seconds of a uniformly drawn delay, so that messages can overtake each other.
    delay: tuple[float, float] = (0.0, 0.0)
    alter: Callable[[Any], Any] | None = None  # It returns the message that is delivered instead.


@dataclass(frozen=True, order=True)
class Envelope:
    """A message on its way to one subscriber. Envelopes sort in the order of their delivery."""

    delivery_time: float  # seconds on the steady clock
    sequence_number: int
    topic: str = field(compare=False)
    subscriber: str = field(compare=False)
    message: Any = field(compare=False)


class MessageQueue:
    """Delivers every message at once and in order, unless it has `impairments`."""

    def __init__(self, clock: Clock, seed: int = 0) -> None:
        self.impairments: list[Impairment] = []
        self._clock = clock
        self._rng = np.random.default_rng([_RANDOM_STREAM, seed])
        self._heap: list[Envelope] = []
        self._sequence_numbers = itertools.count()

    def put(self, topic: str, subscriber: str, message: Any) -> None:
        """Queue a message for one subscriber, after applying the impairments that match."""
        delay = 0.0
        for impairment in self.impairments:
            if impairment.topic == topic and impairment.subscriber in (None, subscriber):
                if self._rng.random() < impairment.loss:
                    return
                delay += self._rng.uniform(*impairment.delay)
                if impairment.alter:
                    message = impairment.alter(message)
        delivery_time = self._clock.steady() + delay if delay else -math.inf
        envelope = Envelope(delivery_time, next(self._sequence_numbers), topic, subscriber, message)
        heapq.heappush(self._heap, envelope)

    def pop_due(self) -> Envelope | None:
        """Remove and return the next message that is due, or None if there is none."""
        if self._heap and self._heap[0].delivery_time <= self._clock.steady():
            return heapq.heappop(self._heap)
        return None

    def has_pending(self, topic: str) -> bool:
        """Whether any message of this topic is still in transit."""
        return any(envelope.topic == topic for envelope in self._heap)

    def discard(self, subscriber: str) -> None:
        """Drop all messages that are on their way to one subscriber."""
        # A sorted list is a valid heap.
        self._heap = sorted(item for item in self._heap if item.subscriber != subscriber)
