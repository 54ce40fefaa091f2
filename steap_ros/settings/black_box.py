"""The black box's settings."""

from pydantic import Field

from steap_ros.files import Schema
from steap_ros.settings.ranged import ranged


class BlackBoxSettings(Schema):
    enabled: bool = Field(default=True, description="Save the last inputs when a goal fails")
    folder: str = Field(
        default="", description="Folder for the boxes; if empty, steap_ros/black_box in ROS_HOME"
    )
    seconds: float = ranged(30.0, 1, 600, "Time before the failure that a box holds, in s")
    max_megabytes: float = ranged(
        1000.0, 1, 1_000_000, "Disk space for all boxes in the folder, in MB; the oldest go first"
    )
