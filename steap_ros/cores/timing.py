"""Clocks, timers and throttles. The cores read time only through these."""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Protocol

# A timer may fire this fraction of its period early, because the ticks of its caller jitter.
_JITTER_TOLERANCE = 0.05
# If a timer is due this many periods in the future, the clock has jumped back.
_CLOCK_JUMP_PERIODS = 2
# A throttle's shortest interval as a fraction of its period. It is below 1, so that a source that
# jitters around the allowed rate loses nothing.
_THROTTLE_SLACK = 0.89


class Clock(Protocol):
    """The two times of a core, in seconds."""

    def now(self) -> float:
        """ROS time, which the stamps use. It may stand still, or jump."""

    def steady(self) -> float:
        """Monotonic time for the watchdogs. On a real robot it follows the wall clock."""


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
    """A callback to run every `period` seconds, and in between whenever `is_urgent` says so."""

    period: float
    callback: Callable[[], object]
    is_steady: bool = False  # whether it runs on steady time, and not on ROS time
    is_urgent: Callable[[], bool] = lambda: False
    next_call_time: float = -math.inf  # the time of the next regular call

    def poll(self, clock: Clock) -> None:
        """Run the callback if it is due. Calls that were missed are not made up for."""
        now = clock.steady() if self.is_steady else clock.now()
        periods_early = (self.next_call_time - now) / self.period
        if _JITTER_TOLERANCE < periods_early < _CLOCK_JUMP_PERIODS:
            if self.is_urgent():
                self.callback()
            return
        is_on_schedule = abs(periods_early) < 1 - _JITTER_TOLERANCE
        self.next_call_time = (self.next_call_time if is_on_schedule else now) + self.period
        self.callback()


class Throttle:
    """Admits at most `rate` events per second from each source."""

    def __init__(self, rate: float) -> None:
        self._min_interval = _THROTTLE_SLACK / rate
        self._last_stamps: dict[Hashable, float] = {}

    def admits(self, source: Hashable, stamp: float) -> bool:
        """Whether an event may pass. One that does is counted against the source's rate."""
        if abs(stamp - self._last_stamps.get(source, math.nan)) < self._min_interval:
            return False
        self._last_stamps[source] = stamp
        return True
