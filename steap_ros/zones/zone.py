"""A keep-out zone or a speed zone: a polygon, or a filter mask as Nav2 has them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np
from PIL import Image, ImageDraw
from scipy import ndimage

from steap_ros.arrays import Float32Array, FloatArray, Int8Array
from steap_ros.errors import InputError, warn_once
from steap_ros.files import format_choices
from steap_ros.mapping.grid import Grid

MAX_ZONES = 200
MAX_CORNERS = 200
MAX_MASK_CELLS = 25_000_000
MAX_NAME_LENGTH = 200  # characters
_MAX_POLYGON_SIZE = 1000.0  # metres
_MIN_POLYGON_AREA = 1e-6  # square metres
_LETHAL = 100  # the value of a keep-out mask's cell that Nav2 does not enter


class ZoneType(IntEnum):
    """The numbers are those of nav2_msgs/CostmapFilterInfo."""

    KEEP_OUT = 0
    PERCENT = 1  # a speed limit in percent of the speed that plans use
    SPEED = 2  # a speed limit in m/s


@dataclass(frozen=True, eq=False)
class PolygonZone:
    """A polygon on the floor, and all the space above it."""

    type: ZoneType
    corners_map: FloatArray  # (N, 2)
    limit: float = 0.0  # in the unit of the `type`

    @property
    def bounds(self) -> FloatArray:
        """(2, 2) the lowest and the highest x and y."""
        return np.array([self.corners_map.min(axis=0), self.corners_map.max(axis=0)])

    def paint(self, grid: Grid) -> Float32Array:
        """(nx, ny) the limit in the zone's cells of a grid without yaw, and inf in the others."""
        nx, ny, _ = grid.shape
        cells = np.floor((self.corners_map - grid.origin[:2]) / grid.resolution).astype(int)
        image = Image.new("1", (ny, nx))
        outline = [(j, i) for i, j in cells.tolist()]
        draw = ImageDraw.Draw(image)
        draw.polygon(outline, fill=1)
        draw.line([*outline, outline[0]], fill=1)  # It may be thinner than a cell.
        return np.where(np.asarray(image), np.float32(self.limit), np.float32(math.inf))


@dataclass(frozen=True, eq=False)
class MaskZone:
    """Cells of a planar grid, and all the space above them."""

    type: ZoneType
    grid: Grid
    limits: Float32Array  # (nx, ny) in the unit of the `type`; inf outside the zone

    @property
    def bounds(self) -> FloatArray:
        """(2, 2) the lowest and the highest x and y."""
        corners_map = self.grid.corners()[:, :2]
        return np.array([corners_map.min(axis=0), corners_map.max(axis=0)])

    def paint(self, grid: Grid) -> Float32Array:
        """(nx, ny) the lowest limit in each cell of a grid without yaw, or inf if it has none."""
        scale = grid.resolution / self.grid.resolution
        limits = self.limits
        if scale > math.sqrt(0.5):  # A thin line of the mask could pass between two centres.
            reach = math.ceil(scale * math.sqrt(0.5) - 0.5)
            limits = ndimage.minimum_filter(limits, 2 * reach + 1)
        first_centre = grid.cell_centres(np.zeros((1, 3), dtype=int))
        offset = self.grid.to_grid_coordinates(first_centre)[0, :2] - 0.5
        rotation = self.grid.T_map_grid[:2, :2].T
        painted = ndimage.affine_transform(
            limits, scale * rotation, offset, grid.shape[:2], None, 0, "grid-constant", math.inf
        )
        return np.asarray(painted, dtype=np.float32)


Zone = PolygonZone | MaskZone


@dataclass(frozen=True, eq=False)
class ZoneChange:
    """Zones to remove, and then zones to add in place of any of the same name. Empty is false."""

    remove: Sequence[str] = ()
    add: Mapping[str, Zone] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.remove or self.add)

    def applied_to(self, zones: Mapping[str, Zone]) -> dict[str, Zone]:
        """The zones after this change. Raises `InputError` if it cannot be made."""
        result = dict(zones)
        for name in self.remove:
            if result.pop(name, None) is None:
                raise InputError(
                    f"there is no zone '{name}' to remove; {format_choices(name, result)}"
                )
        for name, zone in self.add.items():
            if not (isinstance(name, str) and 0 < len(name) <= MAX_NAME_LENGTH):
                raise InputError(f"a zone needs a name of 1 to {MAX_NAME_LENGTH} characters")
            if not isinstance(zone, Zone):
                raise InputError(f"'{name}' is not a zone; make one with steap_ros.zone")
            result[name] = zone
        if len(result) > MAX_ZONES:
            raise InputError(f"that would be {len(result)} zones; the limit is {MAX_ZONES}")
        return result


@dataclass(frozen=True)
class SpeedLimit:
    """A limit on the base's speed everywhere, as in nav2_msgs/SpeedLimit. Zero is no limit."""

    value: float = 0.0
    is_percentage: bool = False  # If not, it is in m/s.

    def __post_init__(self) -> None:
        if not self.value >= 0:
            raise InputError(f"a speed limit is positive, or 0 for none, but not {self.value:g}")

    def speed(self, full_speed: float) -> float:
        """The limit in m/s, where 100 percent is `full_speed`; inf if there is none."""
        if not self.value or (self.is_percentage and self.value >= 100):
            return math.inf
        return self.value * full_speed / 100 if self.is_percentage else self.value


NO_SPEED_LIMIT = SpeedLimit()


def check_polygon(corners: Sequence[tuple[float, float]]) -> None:
    """Raise `ValueError` unless the corners, in their order, go once round an area."""
    starts = np.array(corners) @ [1, 1j]
    starts -= starts[0]
    if np.abs(starts).max() > _MAX_POLYGON_SIZE:
        raise ValueError(f"it is over {_MAX_POLYGON_SIZE:g} m across; coordinates are in metres")
    edges = np.roll(starts, -1) - starts
    # On which side of each edge each corner lies.
    sides = (edges.conj()[:, None] * (starts - starts[:, None])).imag
    straddles = sides * np.roll(sides, -1, axis=1) < -(_MIN_POLYGON_AREA**2)
    if (straddles & straddles.T).any():
        raise ValueError("its edges cross; list the corners in their order round the zone")
    if abs((starts.conj() * edges).imag.sum()) / 2 < _MIN_POLYGON_AREA:
        raise ValueError("it has no area")


def zone_from_mask(
    name: str, zone_type: ZoneType, grid: Grid, values: Int8Array, base: float, multiplier: float
) -> MaskZone:
    """Read a filter mask's (nx, ny) occupancy values as Nav2 does. `name` is for warnings.

    A keep-out mask forbids its cells of 100. A speed mask's limit is base + multiplier * value,
    and there is none where the value is 0 or that limit is not positive.
    """
    if values.size > MAX_MASK_CELLS:
        raise InputError(f"the mask has {values.size:,} cells; the limit is {MAX_MASK_CELLS:,}")
    if not math.isfinite(base + multiplier):
        raise InputError("the mask's base or multiplier is not a finite number")
    if zone_type is ZoneType.KEEP_OUT:
        if ((values > 0) & (values < _LETHAL)).any():
            warn_once(f"{name}: only cells of {_LETHAL} are kept out of; lighter ones are free")
        limits = np.where(values >= _LETHAL, np.float32(0), np.float32(math.inf))
        return MaskZone(zone_type, grid, limits)

    is_unknown = values < 0
    if is_unknown.any() and not is_unknown.all():  # There, Nav2 keeps the limit that it had.
        _, nearest_known = ndimage.distance_transform_edt(is_unknown, return_indices=True)
        values = values[tuple(nearest_known)]
    limits = np.float32(base) + np.float32(multiplier) * values
    is_limit = (values > 0) & (limits > 0)
    if zone_type is ZoneType.PERCENT:
        is_limit &= limits < 100
    return MaskZone(zone_type, grid, np.where(is_limit, limits, np.float32(math.inf)))


def keep_out_zones(zones: Mapping[str, Zone]) -> dict[str, Zone]:
    """The zones without those that only limit the speed."""
    return {name: zone for name, zone in zones.items() if zone.type is ZoneType.KEEP_OUT}


def name_zones(names: Sequence[str]) -> str:
    """One or more keep-out zones, for a sentence."""
    quoted = ", ".join(f"'{name}'" for name in names)
    return f"the keep-out zone{'s' * (len(names) > 1)} {quoted}"
