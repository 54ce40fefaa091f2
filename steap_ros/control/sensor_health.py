"""The watchdog of the range sensors."""

import math
from dataclasses import dataclass

SensorKey = tuple[str, str]  # as `RangeReading.sensor`

_MISSED_READINGS = 2.5  # A slow sensor is stale only after so many of its periods.
_MAX_PERIOD = 2.0  # seconds; a longer gap is a dropout, and not a sensor's rate
_AGE_RECOVERY = 0.05  # seconds a second, at which the `reading_age` forgets a late reading


@dataclass
class _Record:
    last_usable: float = -math.inf  # a stamp
    period: float = math.inf  # the shortest time between two usable readings
    fault: str = ""  # what was wrong with the last reading


class SensorHealth:
    """Every sensor that has been heard has to keep delivering usable readings in time.

    If `is_required`, so has at least one.
    """

    def __init__(self, timeout: float) -> None:
        self.is_required = False
        self._timeout = timeout
        self._records: dict[SensorKey, _Record] = {}
        self._peak_age = 0.0
        self._peak_time = -math.inf

    @property
    def has_heard_any(self) -> bool:
        return bool(self._records)

    def add_usable(self, sensor: SensorKey, stamp: float) -> None:
        record = self._records.setdefault(sensor, _Record())
        if 0 < stamp - record.last_usable <= _MAX_PERIOD:
            record.period = min(record.period, stamp - record.last_usable)
        record.last_usable = stamp
        record.fault = ""

    def add_unusable(self, sensor: SensorKey, fault: str) -> None:
        """Note a reading that says nothing about what is round the robot."""
        self._records.setdefault(sensor, _Record()).fault = fault

    def reading_age(self, now: float) -> float:
        """The seconds for which the robot has lately been without news from its slowest sensor."""
        ages = [abs(now - record.last_usable) for record in self._records.values()]
        age = max((age for age in ages if math.isfinite(age)), default=0.0)
        remembered = self._peak_age - _AGE_RECOVERY * abs(now - self._peak_time)
        self._peak_age = min(max(age, remembered), _MISSED_READINGS * _MAX_PERIOD)
        self._peak_time = now
        return self._peak_age

    def problem(self, now: float) -> str | None:
        """Why the robot may not move, if a sensor is stale."""
        if self.is_required and not self.has_heard_any:
            return "no range reading has arrived, and hardware.stop_zone needs one"
        for (frame, kind), record in self._records.items():
            period = record.period if math.isfinite(record.period) else 0.0
            age = now - record.last_usable
            if not abs(age) <= max(self._timeout, _MISSED_READINGS * period):
                if record.fault:
                    return f"the {kind} of '{frame}' cannot be used: {record.fault}"
                when = "ago" if age > 0 else "ahead of this clock"
                return f"the last {kind} of '{frame}' is stamped {abs(age):.1f} s {when}"
        return None
