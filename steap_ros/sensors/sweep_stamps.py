"""Notice a laser driver that stamps a scan with its last beam, where ROS asks for the first."""

import statistics
from collections import defaultdict, deque

_WINDOW = 9  # scans whose ages decide
_SAME_TIME = 1e-6  # seconds


class SweepStamps:
    """Corrects the stamps of a laser whose scans usually arrive before their sweeps can be over."""

    def __init__(self) -> None:
        self._ages: dict[str, deque[float]] = defaultdict(lambda: deque(maxlen=_WINDOW))

    def first_beam(self, sensor: str, stamp: float, sweep_time: float, arrival: float) -> float:
        """The time of a scan's first beam, from its header and its arrival, all in seconds."""
        if sweep_time <= 0:
            return stamp
        self._ages[sensor].append(arrival - stamp)
        age = statistics.median(self._ages[sensor])
        # A converted bag has the stamp as its time of recording, and some bags have another clock.
        is_age_known = abs(age) > _SAME_TIME and age > -sweep_time
        return stamp - sweep_time if is_age_known and age < sweep_time / 2 else stamp
