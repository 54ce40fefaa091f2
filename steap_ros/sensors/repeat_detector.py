"""Notice a range sensor whose driver sends its last reading again and again, with new stamps."""

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.geometry import se2
from steap_ros.messages.rays import Rays
from steap_ros.messages.readings import RangeReading

REPEATS = "it stays exactly the same although the wheels turn, as if the sensor is stuck"
_MAX_MOTION = 0.02  # metres or radians, over which some return has to change


class RepeatDetector:
    """Remembers each sensor's last reading, and where the base was when that first came."""

    def __init__(self) -> None:
        self._last: dict[tuple[str, str], tuple[bytes, FloatArray]] = {}

    def is_stuck(self, reading: RangeReading, rays: Rays, T_odom_base: FloatArray) -> bool:
        """Whether a reading is the very same as one from another (3,) pose.

        `reading` is as it was received. Its `rays` may have been de-skewed since.
        Readings without any return are all alike in open space, and so prove nothing.
        """
        content = (reading.values if reading.is_scan else rays.ranges).tobytes()
        last_content, T_odom_first = self._last.get(reading.sensor, (None, T_odom_base))
        if content != last_content or not np.isfinite(rays.ranges).any():
            self._last[reading.sensor] = content, T_odom_base.copy()
            return False
        return bool(np.abs(se2.between(T_odom_first, T_odom_base)).max() > _MAX_MOTION)
