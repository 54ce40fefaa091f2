"""The site file: named places, polygon zones and filter masks. docs/zones.md describes it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, field_validator, model_validator

from steap_ros.errors import InputError
from steap_ros.files import Angle, Schema, read_yaml, validate
from steap_ros.mapping.formats.ros_map import read_occupancy_values
from steap_ros.mapping.world import Coordinate
from steap_ros.resources import user_path
from steap_ros.zones.zone import (
    MAX_CORNERS,
    MAX_NAME_LENGTH,
    MAX_ZONES,
    MaskZone,
    PolygonZone,
    Zone,
    ZoneChange,
    ZoneType,
    check_polygon,
    zone_from_mask,
)

_MAX_PLACES = 1000
_MAX_MASKS = 8
_MAX_SPEED = 10.0  # m/s

Name = Annotated[str, Field(min_length=1, max_length=MAX_NAME_LENGTH)]
_Corners = list[tuple[Coordinate, Coordinate]]


class Polygon(Schema):
    """A polygon zone. Without `speed` or `percent`, the robot keeps out of it."""

    polygon: Annotated[_Corners, Field(min_length=3, max_length=MAX_CORNERS)]
    speed: Annotated[float, Field(gt=0, le=_MAX_SPEED)] | None = None  # m/s
    percent: Annotated[float, Field(gt=0, le=100)] | None = None

    @field_validator("polygon")
    @classmethod
    def _is_simple(cls, corners: _Corners) -> _Corners:
        check_polygon(corners)
        return corners

    @model_validator(mode="after")
    def _has_one_limit(self) -> "Polygon":
        given = self.model_fields_set & {"speed", "percent"}
        if len(given) > 1:
            raise ValueError("a zone has a speed or a percent, not both")
        if given and not (self.speed or self.percent):
            raise ValueError(f"its {given.pop()} has no value")
        return self

    @property
    def zone(self) -> PolygonZone:
        corners_map = np.array(self.polygon)
        if self.speed:
            return PolygonZone(ZoneType.SPEED, corners_map, self.speed)
        if self.percent:
            return PolygonZone(ZoneType.PERCENT, corners_map, self.percent)
        return PolygonZone(ZoneType.KEEP_OUT, corners_map)


Polygons = Annotated[dict[Name, Polygon], Field(max_length=MAX_ZONES)]


class Mask(Schema):
    """A filter mask in a ROS map's files, with what Nav2's filter info would say about it."""

    file: str
    type: Literal["keep_out", "percent", "speed"] = "keep_out"
    base: float = 0.0
    multiplier: float = 1.0

    @model_validator(mode="after")
    def _scales_only_speeds(self) -> "Mask":
        if self.type == "keep_out" and (self.base, self.multiplier) != (0, 1):
            raise ValueError("base and multiplier go with the type percent or speed")
        return self

    def load(self, folder: Path) -> MaskZone:
        path = folder / user_path(self.file)
        grid, values = read_occupancy_values(path)
        zone_type = ZoneType[self.type.upper()]
        cells = values[:, :, 0]
        return zone_from_mask(str(path), zone_type, grid, cells, self.base, self.multiplier)


class SiteFile(Schema):
    """The content of a site file."""

    format: Literal[1] = 1
    places: Annotated[
        dict[Name, tuple[Coordinate, Coordinate, Angle]], Field(max_length=_MAX_PLACES)
    ] = {}
    zones: Polygons = {}
    masks: Annotated[dict[Name, Mask], Field(max_length=_MAX_MASKS)] = {}


@dataclass(frozen=True, eq=False)
class Site:
    """A site file, with its masks loaded."""

    places: Mapping[str, tuple[float, float, float]] = field(default_factory=dict)  # x, y, yaw
    zones: Mapping[str, Zone] = field(default_factory=dict)


def load_site(path: Path | None) -> Site:
    """Read a site file, or give an empty site for None. Raises `InputError`."""
    if path is None:
        return Site()
    file = validate(SiteFile, read_yaml(path), path)
    zones: dict[str, Zone] = {name: entry.zone for name, entry in file.zones.items()}
    for name, mask in file.masks.items():
        try:
            if name in zones:
                raise InputError("a polygon has this name too")
            zones = ZoneChange(add={name: mask.load(path.parent)}).applied_to(zones)
        except InputError as error:
            raise InputError(f"{path}: masks.{name}: {error}") from None
    return Site(file.places, zones)
