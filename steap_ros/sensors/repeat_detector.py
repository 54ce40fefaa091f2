"""Notice a range sensor whose driver sends its last reading again and again, with new stamps."""

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.geometry import se2, se3
from steap_ros.messages.rays import Rays
from steap_ros.messages.readings import RangeReading, SensorKey
from steap_ros.robot.model import MIN_OBSTACLE_HEIGHT, Robot

REPEATS = "it stays exactly the same although the wheels turn, as if the sensor is stuck"
_MAX_MOTION = 0.02  # metres or radians, over which some return has to change
_NO_RETURN_SHARE = 0.97  # of a sensor's reach. Some drivers give their reach for open space.


class RepeatDetector:
    """Remembers each sensor's last reading, and where the base was when that first came."""

    def __init__(self) -> None:
        self._last: dict[SensorKey, tuple[bytes, FloatArray]] = {}

    def is_stuck(
        self, reading: RangeReading, rays: Rays, robot: Robot, configuration_odom: FloatArray
    ) -> bool:
        """Whether a reading is the very same as one from another place, though it shows something.

        `reading` is as it was received. Its `rays` may have been de-skewed since.
        `configuration_odom` holds the (d,) odometry and joints.
        """
        content = (reading.values if reading.is_scan else rays.ranges).tobytes()
        T_odom_base = configuration_odom[:3]
        last_content, T_odom_first = self._last.get(reading.sensor, (None, T_odom_base))
        if content != last_content:
            self._last[reading.sensor] = content, T_odom_base.copy()
            return False
        has_moved = np.abs(se2.between(T_odom_first, T_odom_base)).max() > _MAX_MOTION
        return bool(has_moved) and _shows_something(reading, rays, robot, configuration_odom)


def _shows_something(
    reading: RangeReading, rays: Rays, robot: Robot, configuration_odom: FloatArray
) -> bool:
    """Open space, a bare floor and the robot's own body look the same from anywhere."""
    T_odom_sensor = robot.T_map_link(reading.frame, configuration_odom)
    rays = rays.without_self_hits(robot.spheres_in_map(configuration_odom), T_odom_sensor)
    hits = rays.select(rays.ranges < _NO_RETURN_SHARE * rays.max_range)
    heights = se3.apply(T_odom_sensor, hits.directions * hits.ranges[:, None])[:, 2]
    return bool(len(heights) if reading.is_scan else (heights > MIN_OBSTACLE_HEIGHT).any())
