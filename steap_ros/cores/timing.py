"""Clocks, timers and throttles. No core reads any other time."""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Protocol

_EARLY = 0.05  # A timer may run this share of its period early, since its caller's ticks jitter.
_THROTTLE_SLACK = (
    0.89  # of a period, so that the jitter of a source at just the allowed rate costs nothing
)


class Clock(Protocol):
    """In seconds."""

    def now(self) -> float:
        """The clock of the stamps. It may stand still, or jump."""

    def steady(self) -> float:
        """The clock of the watchdogs, which only runs forwards. On a real robot it is the wall clock."""


@dataclass
class VirtualClock:
    """A clock that its owner sets. Both times are -inf until then."""

    time: float = -math.inf
    steady_time: float = -math.inf

    def now(self) -> float:
        return self.time

    def steady(self) -> float:
        return self.steady_time


@dataclass
class Timer:
    """Work to do every `period` seconds, and also as soon as it `is_urgent`."""

    period: float
    work: Callable[[], object]
    is_steady: bool = False  # whether it goes by the steady clock
    is_urgent: Callable[[], bool] = lambda: False
    due: float = -math.inf

    def poll(self, clock: Clock) -> None:
        """Do the work if it is due. Beats that were missed are not made up."""
        now = clock.steady() if self.is_steady else clock.now()
        early = (self.due - now) / self.period
        if _EARLY < early < 2:  # Any earlier, and the clock has jumped back.
            if self.is_urgent():
                self.work()
            return
        self.due = (self.due if abs(early) < 1 - _EARLY else now) + self.period
        self.work()


class Throttle:
    """Lets at most `rate` events a second through from each source."""

    def __init__(self, rate: float) -> None:
        self._pause = _THROTTLE_SLACK / rate
        self._last: dict[Hashable, float] = {}

    def admits(self, source: Hashable, stamp: float) -> bool:
        if abs(stamp - self._last.get(source, math.nan)) < self._pause:
            return False
        self._last[source] = stamp
        return True
