"""The names of frames."""

from pydantic import Field

from steap_ros.files import Model


class FrameSettings(Model):
    map: str = Field(default="map", min_length=1, description="The map's frame")
    odom: str = Field(default="odom", min_length=1, description="The odometry's frame")
