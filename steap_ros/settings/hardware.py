"""The hardware node's settings."""

from pydantic import Field

from steap_ros.files import Model
from steap_ros.settings.ranged import ranged


class HardwareSettings(Model):
    rate: float = ranged(50.0, 10, 500, "Commands a second")
    timeout: float = ranged(
        0.35, 0.05, 2, "An older trajectory, odometry or joint state means stop, s"
    )
    heartbeat_timeout: float = ranged(
        0.25, 0.05, 2, "No word from the planner for this long means stop, s"
    )
    stop_zone: bool = Field(
        default=True, description="Stop for returns in the space that braking would sweep"
    )
    gain: float = ranged(2.0, 0, 10, "Commanded speed for each unit of tracking error, 1/s")
    disturbance_gain: float = ranged(
        15.0, 0, 30, "How fast, at most, velocity errors are cancelled, 1/s"
    )
    stamped_cmd_vel: bool = Field(
        default=False, description="Publish cmd_vel as TwistStamped instead of Twist"
    )
