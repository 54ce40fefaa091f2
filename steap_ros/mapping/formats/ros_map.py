"""Reading and writing the maps of ROS's map_server: a YAML file and an image."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
import yaml
from PIL import Image
from pydantic import BeforeValidator, Field

from steap_ros.arrays import BoolArray, Int8Array, UInt8Array
from steap_ros.errors import InputError, warn_once
from steap_ros.files import Angle, PartialSchema, atomic_write, read_yaml, validate
from steap_ros.files.images import open_image
from steap_ros.files.side_files import free_path
from steap_ros.mapping.grid import MAX_COORDINATE, MAX_RESOLUTION, MIN_RESOLUTION, CellMasks, Grid

# The values of a nav_msgs/OccupancyGrid, in percent.
_UNKNOWN = -1
_FREE = 0
_OCCUPIED = 100
_MIN_OBSTACLE = 50

# The greys that map_saver writes.
UNKNOWN_GREY = 205
_OCCUPIED_GREY = 0
_FREE_GREY = 254

_LUMA_WEIGHTS = (299, 587, 114)  # thousandths of red, green and blue

_Coordinate = Annotated[float, Field(ge=-MAX_COORDINATE, le=MAX_COORDINATE)]
_Fraction = Annotated[float, Field(ge=0, le=1)]
_Mode = Annotated[Literal["trinary", "scale", "raw"], BeforeValidator(lambda x: str(x).lower())]


class _Header(PartialSchema):
    """The YAML file. Other tools add keys of their own to it, so unknown keys are ignored."""

    image: str
    resolution: Annotated[float, Field(ge=MIN_RESOLUTION, le=MAX_RESOLUTION)]
    origin: tuple[_Coordinate, _Coordinate, Angle]
    negate: bool
    occupied_thresh: _Fraction
    free_thresh: _Fraction
    mode: _Mode = "trinary"

    def image_beside(self, path: Path) -> Path:
        return path.parent / self.image.replace("\\", "/")


def image_of(path: Path) -> Path | None:
    """The image that a ROS map's YAML file names, or None if it is no such file."""
    try:
        return validate(_Header, read_yaml(path), path).image_beside(path)
    except InputError:
        return None


def map_files(path: Path) -> list[Path]:
    """A map's file, and its image if it is a ROS map."""
    image = image_of(path) if path.suffix.lower() in (".yaml", ".yml") else None
    return [path, image] if image else [path]


def read_ros_map(path: Path) -> CellMasks:
    """Read a ROS map's YAML file and its image, as a planar grid of cells."""
    return cells_of_occupancy(*read_occupancy_values(path))


def cells_of_occupancy(grid: Grid, percent: Int8Array) -> CellMasks:
    """The cells for (nx, ny, 1) values. Raises `InputError` for one that has no meaning."""
    for value in (percent.min(), percent.max()):
        if not _UNKNOWN <= value <= _OCCUPIED:
            raise InputError(f"a cell holds {value}, but should be from 0 to 100, or -1")
    return CellMasks(grid, occupied=percent >= _MIN_OBSTACLE, unknown=percent == _UNKNOWN)


def read_occupancy_values(path: Path) -> tuple[Grid, Int8Array]:
    """Read a ROS map's planar grid, and each cell's value as in Nav2, but for unknown grey.

    The values are (nx, ny, 1): an occupancy from 0 to 100, or -1 for unknown.
    """
    header = validate(_Header, read_yaml(path), path)
    image_path = header.image_beside(path)
    try:
        with open_image(image_path) as image:
            x, y, yaw = header.origin
            grid = Grid((x, y, 0.0), yaw, header.resolution, (image.width, image.height, 1))
            grey, transparent = _grey_and_transparency(image)
    except FileNotFoundError:
        raise InputError(f"{path}: its image {image_path}: no such file") from None
    except (InputError, PermissionError, IsADirectoryError, Image.DecompressionBombError) as error:
        raise InputError(f"{path}: its image {image_path} cannot be used: {error}") from None
    except (OSError, ValueError, SyntaxError) as error:
        raise InputError(
            f"{path}: its image {image_path} is damaged, cut short or no image: {error}"
        ) from None
    percent_by_grey = _percent_by_grey(header)
    is_usual = header.mode == "trinary" and not header.negate
    # Nav2's saver writes unknown space in this grey, with a threshold that reads it as free.
    if is_usual and percent_by_grey[UNKNOWN_GREY] == _FREE and (grey == UNKNOWN_GREY).any():
        percent_by_grey[UNKNOWN_GREY] = _UNKNOWN
        warn_once(
            f"{path}: free_thresh {header.free_thresh:g} would make the grey {UNKNOWN_GREY} free "
            "space, but it is kept as unknown"
        )
    percent = percent_by_grey[grey]
    if header.mode != "raw":
        percent[transparent] = _UNKNOWN
    # An image's first row is the top of the map.
    return grid, np.ascontiguousarray(percent[::-1].T[:, :, None])


def write_ros_map(
    path: Path, grid: Grid, occupied: BoolArray, unknown: BoolArray, inputs: Iterable[Path] = ()
) -> None:
    """Write a YAML file and a PGM image beside it, from two (nx, ny) masks.

    The image replaces only that of the map that is being replaced, and none of the `inputs`.
    """
    grey = np.where(unknown, UNKNOWN_GREY, _FREE_GREY).astype(np.uint8)
    grey[occupied] = _OCCUPIED_GREY
    old_image = image_of(path)
    image_path = free_path(path.with_suffix(".pgm"), lambda other: other == old_image, inputs)
    text = _header_text(image_path.name, grid.resolution, (*grid.origin[:2], grid.yaw))
    with atomic_write(path) as header_file, atomic_write(image_path) as image_file:
        header_file.write_text(text)
        Image.fromarray(grey.T[::-1]).save(image_file, format="PPM")


def is_exported_map(path: Path) -> bool:
    """Whether a file is empty, or is to the letter as `write_ros_map` writes one."""
    try:
        header = validate(_Header, read_yaml(path), path)
    except InputError:
        return not path.stat().st_size
    return (
        path.read_bytes() == _header_text(header.image, header.resolution, header.origin).encode()
    )


def _header_text(image: str, resolution: float, origin: Iterable[float]) -> str:
    header = {
        "image": image,
        "mode": "trinary",
        "resolution": float(resolution),
        "origin": [round(float(value), 9) for value in origin],
        "negate": 0,
        "occupied_thresh": 0.65,
        "free_thresh": 0.196,
    }
    return yaml.safe_dump(header, sort_keys=False, default_flow_style=None)


def _percent_by_grey(header: _Header) -> Int8Array:
    """The occupancy value of each of the 256 greys.

    It is computed in single precision, which decides a grey that lies on a threshold.
    """
    grey = np.arange(256, dtype=np.float32)
    if header.mode == "raw":
        return np.where(grey > _OCCUPIED, _UNKNOWN, grey).astype(np.int8)
    brightness = grey / np.float32(255)
    occupancy = brightness if header.negate else 1 - brightness
    free_thresh = np.float32(header.free_thresh)
    occupied_thresh = np.float32(header.occupied_thresh)
    percent = np.full(256, float(_UNKNOWN))
    if header.mode == "scale" and occupied_thresh > free_thresh:
        span = np.float32(header.occupied_thresh - header.free_thresh)
        percent = np.floor((occupancy - free_thresh) / span * np.float32(100) + 0.5)
    percent[occupancy >= occupied_thresh] = _OCCUPIED
    percent[occupancy <= free_thresh] = _FREE
    return percent.astype(np.int8)


def _grey_and_transparency(image: Image.Image) -> tuple[UInt8Array, BoolArray]:
    """Each pixel's grey from 0 to 255, and whether it is less than wholly opaque.

    Greys are rounded as GraphicsMagick rounds them for Nav2.
    """
    if image.mode.startswith("I"):  # 16 bits of grey, and 65535 / 257 = 255
        values = np.asarray(image)
        return (values // 257).astype(np.uint8), values == image.info.get("transparency", -1)
    pixels = np.asarray(image.convert("RGBA"))
    rgb, alpha = pixels[..., :3], pixels[..., 3]
    luma = np.einsum("yxc,c->yx", rgb, np.array(_LUMA_WEIGHTS, dtype=np.uint32))
    return ((luma + 1) // 1000).astype(np.uint8), alpha < 255
