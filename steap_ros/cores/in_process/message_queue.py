"""Messages on their way within one process. It can delay, drop, reorder and spoil them, repeatably from a seed."""

import heapq
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from steap_ros.cores.timing import Clock


@dataclass(frozen=True)
class Impairment:
    """What happens to the messages of a topic."""

    topic: str
    subscriber: str | None = None  # the only one that it hits, or None for all
    loss: float = 0.0  # the chance that a message is dropped
    delay: tuple[float, float] = (
        0.0,
        0.0,
    )  # seconds, drawn uniformly for each message, so they can overtake
    alter: Callable[[Any], Any] | None = None


@dataclass(frozen=True, order=True)
class Envelope:
    """A message for one hearer."""

    due: float
    number: int
    topic: str = field(compare=False)
    subscriber: str = field(compare=False)
    message: Any = field(compare=False)


class MessageQueue:
    """Without `impairments`, it hands every message over at once and in order. Delays count on the steady clock."""

    def __init__(self, clock: Clock, seed: int = 0) -> None:
        self.impairments: list[Impairment] = []
        self._clock = clock
        self._rng = np.random.default_rng([4, seed])
        self._envelopes: list[Envelope] = []
        self._numbers = itertools.count()

    def put(self, topic: str, subscriber: str, message: Any) -> None:
        delay = 0.0
        for impairment in self.impairments:
            if impairment.topic == topic and impairment.subscriber in (None, subscriber):
                if self._rng.random() < impairment.loss:
                    return
                delay += self._rng.uniform(*impairment.delay)
                message = impairment.alter(message) if impairment.alter else message
        due = self._clock.steady() + delay if delay else -math.inf
        heapq.heappush(
            self._envelopes, Envelope(due, next(self._numbers), topic, subscriber, message)
        )

    def take(self) -> Envelope | None:
        """The next that is due."""
        if self._envelopes and self._envelopes[0].due <= self._clock.steady():
            return heapq.heappop(self._envelopes)
        return None

    def holds(self, topic: str) -> bool:
        return any(envelope.topic == topic for envelope in self._envelopes)

    def discard(self, subscriber: str) -> None:
        """Drop all that is on its way to one hearer."""
        self._envelopes = sorted(
            envelope for envelope in self._envelopes if envelope.subscriber != subscriber
        )
