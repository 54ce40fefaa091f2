"""The hardware node's settings."""

from pydantic import Field

from steap_ros.files import Schema
from steap_ros.settings.ranged import live, ranged

MAX_GAIN_FACTOR = 3.0  # A base that responds at once is tracked with this many times the `gain`.


class HardwareSettings(Schema):
    rate: float = ranged(50.0, 10, 500, "Rate of velocity commands, in Hz")
    timeout: float = live(
        0.35,
        0.05,
        2,
        "Age of the trajectory, odometry or joint states at which the robot stops, in s",
    )
    heartbeat_timeout: float = live(
        0.25, 0.05, 2, "Time without a message from the planner after which the robot stops, in s"
    )
    reading_timeout: float = live(
        1.0, 0.1, 5, "Age of a range sensor's last usable reading at which the robot stops, in s"
    )
    stop_zone: bool = Field(
        default=True,
        description="Stop if a sensor sees an obstacle in the space that the robot needs for "
        "braking",
    )
    gain: float = ranged(
        2.0, 0, 10, "Proportional gain from tracking error to commanded velocity, in 1/s"
    )
    disturbance_gain: float = ranged(
        15.0, 0, 30, "Maximum gain of the observer that cancels the base's velocity errors, in 1/s"
    )
    stamped_cmd_vel: bool = Field(
        default=False, description="Publish cmd_vel as TwistStamped instead of Twist"
    )
