"""The registry of the range sensors: which there are, their rates, and their health."""

import math
from dataclasses import dataclass

from steap_ros.messages.readings import SensorKey

_MISSED_READINGS = 2.5  # A slow sensor is stale only after so many of its periods.
_MAX_PERIOD = 2.0  # seconds; a longer gap is a dropout, and not a sensor's rate
_AGE_RECOVERY = 0.05  # seconds a second, at which the `reading_age` forgets a late reading
_RATE_SMOOTHING = 0.1  # the weight of each new interval in the mean


@dataclass
class _Record:
    last_usable: float = -math.inf  # a stamp
    period: float = math.inf  # the shortest time between two usable readings
    mean_period: float = math.inf  # of late
    fault: str = ""  # what was wrong with the last reading
    is_placed: bool = True  # whether it is known where on the robot the last reading was taken


class SensorRegistry:
    """Every sensor that has been heard has to keep delivering usable readings in time.

    A sensor has to be heard on each of the `expected_topics`, and on some topic if `is_required`.
    """

    def __init__(self, timeout: float) -> None:
        self.is_required = False
        self.expected_topics: list[str] = []
        self.timeout = timeout  # seconds
        self._records: dict[SensorKey, _Record] = {}
        self._peak_age = 0.0
        self._peak_time = -math.inf

    @property
    def is_waiting_for_first_readings(self) -> bool:
        """Whether some sensor has yet to be heard, as is usual just after the start."""
        return not self._records or bool(self._silent_topics())

    def add_usable(self, sensor: SensorKey, stamp: float) -> None:
        record = self._records.setdefault(sensor, _Record())
        interval = stamp - record.last_usable
        if 0 < interval <= _MAX_PERIOD:
            record.period = min(record.period, interval)
            mean = record.mean_period if math.isfinite(record.mean_period) else interval
            record.mean_period = mean + _RATE_SMOOTHING * (interval - mean)
        record.last_usable = stamp
        record.fault = ""
        record.is_placed = True

    def add_unusable(self, sensor: SensorKey, fault: str, is_placed: bool = True) -> None:
        """Note a reading that says nothing about what is round the robot."""
        record = self._records.setdefault(sensor, _Record())
        record.fault = fault
        record.is_placed = is_placed

    def reading_age(self, now: float) -> float:
        """The seconds for which the robot has lately been without news from its slowest sensor."""
        ages = [abs(now - record.last_usable) for record in self._records.values()]
        age = max((age for age in ages if math.isfinite(age)), default=0.0)
        remembered = self._peak_age - _AGE_RECOVERY * abs(now - self._peak_time)
        self._peak_age = min(max(age, remembered), _MISSED_READINGS * _MAX_PERIOD)
        self._peak_time = now
        return self._peak_age

    def problem(self, now: float) -> str | None:
        """Why the robot may not move, if a sensor is missing or stale."""
        if self.is_required and not self._records:
            return "no range reading has arrived, and hardware.stop_zone needs one"
        if silent := self._silent_topics():
            return f"no reading has arrived on {silent[0]}, which the settings name"
        return next(filter(None, (self._problem_of(one, now) for one in self._records)), None)

    def placement_problem(self, now: float) -> str | None:
        """The same, but only for the sensors that cannot be placed on the robot."""
        unplaced = (sensor for sensor, record in self._records.items() if not record.is_placed)
        return next(filter(None, (self._problem_of(one, now) for one in unplaced)), None)

    def summary(self, now: float) -> dict[str, str]:
        """For each sensor: its problem, or else the rate at which its readings are used."""
        return {
            str(sensor): self._problem_of(sensor, now) or f"{1 / record.mean_period:.1f} Hz"
            for sensor, record in self._records.items()
        }

    def _silent_topics(self) -> list[str]:
        heard = {sensor.topic for sensor in self._records}
        return [topic for topic in self.expected_topics if topic not in heard]

    def _problem_of(self, sensor: SensorKey, now: float) -> str | None:
        record = self._records[sensor]
        period = record.period if math.isfinite(record.period) else 0.0
        age = now - record.last_usable
        if abs(age) <= max(self.timeout, _MISSED_READINGS * period):
            return None
        if record.fault:
            return f"the {sensor} cannot be used: {record.fault}"
        when = "ago" if age > 0 else "ahead of this clock"
        return f"the last {sensor} is stamped {abs(age):.1f} s {when}"
