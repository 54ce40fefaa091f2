"""The mapper's settings."""

from typing import Literal

from pydantic import Field, field_validator, model_validator

from steap_ros.files import Schema
from steap_ros.settings.drivers import check_topic
from steap_ros.settings.ranged import ranged


class MapperSettings(Schema):
    resolution: float = ranged(
        0.03, 0.005, 1, "Cell size of a map that is built from sensors, in m"
    )
    bounds: tuple[float, float, float, float] = Field(
        default=(-5.0, -5.0, 5.0, 5.0),
        description="Area of a map that is built from sensors, as x0, y0, x1, y1 in m",
    )
    backend: Literal["auto", "cpu", "cuda"] = Field(
        default="auto", description="Device that builds the map: auto, cpu or cuda"
    )
    planar: bool = Field(
        default=False, description="Build a 2D map from laser scans instead of a 3D map"
    )
    publish_period: float = ranged(
        0.5, 0.1, 600, "Time between updates of the distance field while a map is built, in s"
    )
    extend: bool = Field(
        default=False,
        description="Continue building the loaded map instead of serving it unchanged",
    )
    live: bool = Field(
        default=True,
        description="Add obstacles that the sensors see, but the loaded map lacks, while driving",
    )
    erase: Literal["never", "seen", "any"] = Field(
        default="seen",
        description="Which cells of a loaded 2D map are cleared when scans pass through them: "
        "never, seen (only those that a scan hit first) or any",
    )
    topic: str = Field(
        default="",
        description="OccupancyGrid topic that the map comes from. With map:=topic, empty means map",
    )
    allow_unknown: bool = Field(
        default=False, description="Whether plans may cross the unknown cells of a map from a topic"
    )

    @field_validator("topic")
    @classmethod
    def _is_a_topic(cls, name: str) -> str:
        if name:
            check_topic(name)
        return name

    @model_validator(mode="after")
    def _has_area(self) -> "MapperSettings":
        if self.bounds[0] >= self.bounds[2] or self.bounds[1] >= self.bounds[3]:
            raise ValueError("bounds should be [x0, y0, x1, y1] with x0 < x1 and y0 < y1")
        return self

    @model_validator(mode="after")
    def _can_use_a_topic(self) -> "MapperSettings":
        if self.topic and self.extend:
            raise ValueError("extend cannot build on a map from a topic, which its node replaces")
        if self.allow_unknown and not self.live:
            raise ValueError("allow_unknown needs live, which finds what stands in unknown space")
        return self
