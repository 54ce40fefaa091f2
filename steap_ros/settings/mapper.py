"""The mapper's settings."""

from typing import Literal

from pydantic import Field, model_validator

from steap_ros.files import Model
from steap_ros.settings.ranged import ranged


class MapperSettings(Model):
    resolution: float = ranged(0.03, 0.005, 1, "A cell's edge in a map built from sensors, m")
    bounds: tuple[float, float, float, float] = Field(
        default=(-5.0, -5.0, 5.0, 5.0),
        description="The rectangle to map from sensors: x0, y0, x1, y1, m",
    )
    backend: Literal["auto", "cpu", "cuda"] = Field(
        default="auto", description="Where a map is built: auto, cpu, cuda"
    )
    planar: bool = Field(
        default=False, description="Build a 2D map from scans, instead of a 3D one"
    )
    publish_period: float = ranged(
        0.5, 0.1, 600, "The time between updates of the field while readings keep coming, s"
    )
    extend: bool = Field(
        default=False,
        description="Go on mapping from the given map, instead of serving it as it is",
    )
    live: bool = Field(
        default=True, description="While driving, add what is not on a loaded map to its obstacles"
    )
    erase: Literal["never", "seen", "any"] = Field(
        default="seen",
        description="What goes from a loaded 2D map when scans pass through it: "
        "never, seen (only what they met before), any",
    )

    @model_validator(mode="after")
    def _has_area(self) -> "MapperSettings":
        if self.bounds[0] >= self.bounds[2] or self.bounds[1] >= self.bounds[3]:
            raise ValueError("bounds should be [x0, y0, x1, y1] with x0 < x1 and y0 < y1")
        return self
