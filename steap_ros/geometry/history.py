"""The recent values of a signal."""

import bisect
import math

import numpy as np

from steap_ros.compiled import Array


class History:
    """Stamped vectors of the last `span` seconds. The elements marked `angular` are kept unwrapped."""

    def __init__(self, angular: Array, span: float = 5.0) -> None:
        self._turns, self._span = 2 * math.pi * angular, span
        self._stamps: list[float] = []
        self._values: list[Array] = []

    @property
    def newest(self) -> float:
        """The last stamp in seconds, or -inf."""
        return self._stamps[-1] if self._stamps else -math.inf

    def add(self, stamp: float, value: Array) -> None:
        """Append a value. One that is not newer than the last is dropped."""
        if stamp <= self.newest:
            return
        value = value.astype(float)
        if self._values:
            value -= self._turns * np.rint((value - self._values[-1]) / (2 * math.pi))
        self._stamps.append(stamp)
        self._values.append(value)
        while len(self._stamps) > 2 and self._stamps[1] < stamp - self._span:
            del self._stamps[0], self._values[0]

    def covers(self, stamp: float, slack: float = 0.0) -> bool:
        """Whether `stamp` is within `slack` seconds of the recorded span."""
        return bool(self._stamps) and self._stamps[0] - slack <= stamp <= self.newest + slack

    def at(self, stamp: float) -> Array:
        """The value interpolated at `stamp`; outside the span, the nearest one."""
        if not self._stamps[0] < stamp < self._stamps[-1]:
            return self._values[0 if stamp <= self._stamps[0] else -1]
        after = bisect.bisect_left(self._stamps, stamp)
        fraction = (stamp - self._stamps[after - 1]) / (self._stamps[after] - self._stamps[after - 1])
        return self._values[after - 1] + fraction * (self._values[after] - self._values[after - 1])
