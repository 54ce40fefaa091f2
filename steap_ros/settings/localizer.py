"""The localizer's settings."""

from typing import Literal

from pydantic import Field

from steap_ros.files import Schema
from steap_ros.settings.ranged import ranged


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
