"""The localizer's settings."""

from typing import Literal

from pydantic import Field

from steap_ros.files import Model
from steap_ros.settings.ranged import ranged


class LocalizerSettings(Model):
    max_points: int = ranged(1200, 50, 100_000, "The most points of one reading that are used")
    min_points: int = ranged(20, 3, 10_000, "With fewer usable points there is too little to see")
    min_fit: float = ranged(0.5, 0, 1, "The share of points that must lie on the map's surfaces")
    max_rate: float = ranged(
        15.0, 1, 100, "The most readings a second that are aligned, from each sensor"
    )
    search: bool = Field(
        default=True,
        description="On a 2D map, find the robot when it has no initial pose, or is lost",
    )
    backend: Literal["auto", "cpu", "cuda"] = Field(
        default="auto", description="Where the ICP sums are computed: auto, cpu, cuda"
    )
