"""The localizer's settings."""

from typing import Literal, get_args

from pydantic import Field

from steap_ros.files import Schema
from steap_ros.settings.ranged import ranged

_PoseSource = Literal["steap", "amcl", "slam_toolbox", "tf"]
POSE_SOURCES = get_args(_PoseSource)


class LocalizerSettings(Schema):
    max_points: int = ranged(1200, 50, 100_000, "Maximum number of points used from one reading")
    min_points: int = ranged(
        20, 3, 10_000, "Minimum number of usable points for a reading to give a pose"
    )
    min_fit: float = ranged(
        0.5, 0, 1, "Minimum fraction of points that must lie on the map's surfaces"
    )
    max_rate: float = ranged(
        15.0, 1, 100, "Maximum rate at which each sensor's readings are aligned, in Hz"
    )
    search: bool = Field(
        default=True,
        description="Run global localization on a 2D map if the robot is lost or has no initial"
        " pose",
    )
    backend: Literal["auto", "cpu", "cuda"] = Field(
        default="auto", description="Device that computes the ICP sums: auto, cpu or cuda"
    )
    source: _PoseSource = Field(
        default="steap",
        description="Who localizes the robot and publishes map -> odom: steap, amcl, slam_toolbox, "
        "or tf for any other node",
    )
    tf_sigma: float = ranged(
        0.02, 0.001, 0.5, "Smallest position error that is assumed of another node's pose, in m"
    )
    tf_yaw_sigma: float = ranged(
        0.015, 0.001, 0.5, "Smallest heading error that is assumed of another node's pose, in rad"
    )

    @property
    def is_external(self) -> bool:
        """Whether another node localizes the robot, and so publishes map -> odom."""
        return self.source != "steap"
