"""A buffer of the recent values of a signal, which interpolates between them."""

import bisect
import math

import numpy as np

from steap_ros.arrays import BoolArray, FloatArray

# So many values in a row that are so many seconds too old are not late: the clock has jumped back.
_CLOCK_JUMP_COUNT = 3
_CLOCK_JUMP_SECONDS = 0.5


class History:
    """Stamped vectors of the last `span` seconds.

    The elements that are marked `angular` are unwrapped, so they interpolate the short way round.
    """

    def __init__(self, angular: BoolArray, span: float = 5.0) -> None:
        self._periods = np.where(angular, 2 * math.pi, 0.0)
        self._span = span
        self._stamps: list[float] = []
        self._values: list[FloatArray] = []
        self._too_old_count = 0

    @property
    def latest_stamp(self) -> float:
        """The last stamp in seconds, or -inf if there is none."""
        return self._stamps[-1] if self._stamps else -math.inf

    def add(self, stamp: float, value: FloatArray) -> bool:
        """Append a value if it is the newest, and return whether it was taken.

        After the clock has jumped back, the history begins again.
        """
        is_too_old = -math.inf < stamp < self.latest_stamp - _CLOCK_JUMP_SECONDS
        self._too_old_count = self._too_old_count + 1 if is_too_old else 0
        if stamp <= self.latest_stamp and self._too_old_count < _CLOCK_JUMP_COUNT:
            return False
        value = value.astype(float)
        if self._values:
            value -= self._periods * np.rint((value - self._values[-1]) / (2 * math.pi))
        if is_too_old:
            self._stamps = []
            self._values = []
            self._too_old_count = 0
        self._stamps.append(stamp)
        self._values.append(value)
        while len(self._stamps) > 2 and self._stamps[1] < stamp - self._span:
            del self._stamps[0], self._values[0]
        return True

    def covers(self, stamp: float, tolerance: float = 0.0) -> bool:
        """Whether `stamp` is within `tolerance` seconds of the recorded span."""
        if not self._stamps:
            return False
        return self._stamps[0] - tolerance <= stamp <= self.latest_stamp + tolerance

    def newest(self, count: int) -> tuple[FloatArray, FloatArray]:
        """The (N,) stamps and the (N, k) values of the last `count` samples, or of all."""
        return np.array(self._stamps[-count:]), np.array(self._values[-count:])

    def count_since(self, stamp: float) -> int:
        """How many samples are stamped `stamp` or later."""
        return len(self._stamps) - bisect.bisect_left(self._stamps, stamp)

    def at(self, stamp: float) -> FloatArray:
        """The value interpolated linearly at `stamp`. Outside the span it is the nearest one."""
        if not self._stamps[0] < stamp < self._stamps[-1]:
            return self._values[0 if stamp <= self._stamps[0] else -1]
        after = bisect.bisect_left(self._stamps, stamp)
        before = after - 1
        fraction = (stamp - self._stamps[before]) / (self._stamps[after] - self._stamps[before])
        return self._values[before] + fraction * (self._values[after] - self._values[before])
