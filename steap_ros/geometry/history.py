"""The recent values of a signal."""

import bisect
import math

import numpy as np

from steap_ros.arrays import FloatArray

_JUMP, _IN_A_ROW = (
    0.5,
    3,
)  # So many values that are so many seconds too old are not late: the clock has jumped back.


class History:
    """Stamped vectors of the last `span` seconds. The elements marked `angular` are kept unwrapped."""

    def __init__(self, angular: FloatArray, span: float = 5.0) -> None:
        self._turns, self._span = 2 * math.pi * angular, span
        self._stamps: list[float] = []
        self._values: list[FloatArray] = []
        self._too_old = 0

    @property
    def newest(self) -> float:
        """The last stamp in seconds, or -inf."""
        return self._stamps[-1] if self._stamps else -math.inf

    def add(self, stamp: float, value: FloatArray) -> bool:
        """Append a value, and say whether it was new. After a jump back in time the history begins again."""
        self._too_old = self._too_old + 1 if -math.inf < stamp < self.newest - _JUMP else 0
        if stamp <= self.newest and self._too_old < _IN_A_ROW:
            return False
        value = value.astype(float)
        if self._values:
            value -= self._turns * np.rint((value - self._values[-1]) / (2 * math.pi))
        if self._too_old:
            self._stamps, self._values, self._too_old = [], [], 0
        self._stamps.append(stamp)
        self._values.append(value)
        while len(self._stamps) > 2 and self._stamps[1] < stamp - self._span:
            del self._stamps[0], self._values[0]
        return True

    def covers(self, stamp: float, slack: float = 0.0) -> bool:
        """Whether `stamp` is within `slack` seconds of the recorded span."""
        return bool(self._stamps) and self._stamps[0] - slack <= stamp <= self.newest + slack

    def at(self, stamp: float) -> FloatArray:
        """The value interpolated at `stamp`; outside the span, the nearest one."""
        if not self._stamps[0] < stamp < self._stamps[-1]:
            return self._values[0 if stamp <= self._stamps[0] else -1]
        after = bisect.bisect_left(self._stamps, stamp)
        fraction = (stamp - self._stamps[after - 1]) / (
            self._stamps[after] - self._stamps[after - 1]
        )
        return self._values[after - 1] + fraction * (self._values[after] - self._values[after - 1])
