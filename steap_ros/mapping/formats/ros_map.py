"""ROS map_server maps: a YAML file and an image."""

import warnings
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
import yaml
from PIL import Image
from pydantic import BeforeValidator, Field

from steap_ros.arrays import FloatArray
from steap_ros.errors import InputError
from steap_ros.files import Angle, OpenModel, read_yaml, replacing, validate
from steap_ros.mapping.grid import Grid

_LUMA = (299, 587, 114)  # thousandths of red, green and blue
_Share = Annotated[float, Field(ge=0, le=1)]


class _Header(OpenModel):
    """Other tools add keys of their own to these files, so unknown ones pass."""

    image: str
    resolution: Annotated[float, Field(ge=0.001, le=10)]
    origin: tuple[float, float, Angle]
    negate: bool
    occupied_thresh: _Share
    free_thresh: _Share
    mode: Annotated[
        Literal["trinary", "scale", "raw"], BeforeValidator(lambda text: str(text).lower())
    ] = "trinary"


def read_ros_map(path: Path) -> tuple[Grid, FloatArray, FloatArray]:
    """The planar grid, and which of its cells are occupied and which unknown."""
    grid, percent = read_percentages(path)
    return grid, percent >= 50, percent < 0


def read_percentages(path: Path) -> tuple[Grid, FloatArray]:
    """The planar grid, and what Nav2's map_server publishes for each cell: 0 to 100, or -1 for unknown."""
    header = validate(_Header, read_yaml(path), path)
    image_path = path.parent / header.image.replace("\\", "/")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter(
                "ignore", Image.DecompressionBombWarning
            )  # Grid has a lower limit.
            image = Image.open(image_path)
        with image:
            x, y, yaw = header.origin
            grid = Grid((x, y, 0.0), yaw, header.resolution, (image.width, image.height, 1))
            grey, transparent = _pixels(image)
    except FileNotFoundError:
        raise InputError(f"{path}: its image {image_path}: no such file") from None
    except (InputError, PermissionError, IsADirectoryError, Image.DecompressionBombError) as error:
        raise InputError(f"{path}: its image {image_path} cannot be used: {error}") from None
    except (OSError, ValueError, SyntaxError) as error:
        raise InputError(
            f"{path}: its image {image_path} is damaged, cut short or no image: {error}"
        ) from None
    percent = _meanings(header)[grey]
    if header.mode != "raw":
        percent[transparent] = -1
    return grid, np.ascontiguousarray(
        percent[::-1].T[:, :, None]
    )  # An image's first row is the map's top.


def write_ros_map(path: Path, grid: Grid, occupied: FloatArray, unknown: FloatArray) -> None:
    """Write the YAML file and a PGM beside it, from two (nx, ny) bool arrays."""
    grey = np.where(occupied, 0, np.where(unknown, 205, 254)).astype(np.uint8)
    header = {
        "image": path.with_suffix(".pgm").name,
        "mode": "trinary",
        "resolution": float(grid.resolution),
        "origin": [round(float(value), 9) for value in (*grid.origin[:2], grid.yaw)],
        "negate": 0,
        "occupied_thresh": 0.65,
        "free_thresh": 0.196,
    }
    with replacing(path) as text, replacing(path.with_suffix(".pgm")) as image:
        text.write_text(yaml.safe_dump(header, sort_keys=False, default_flow_style=None))
        Image.fromarray(grey.T[::-1]).save(image, format="PPM")


def _meanings(header: _Header) -> FloatArray:
    """The percentage for each of the 256 greys. Single precision decides a grey that lies on a threshold."""
    grey = np.arange(256, dtype=np.float32)
    if header.mode == "raw":
        return np.where(grey > 100, -1, grey).astype(np.int8)
    darkness = grey / np.float32(255) if header.negate else 1 - grey / np.float32(255)
    free, occupied = np.float32(header.free_thresh), np.float32(header.occupied_thresh)
    between = np.full(256, -1.0)
    if header.mode == "scale" and occupied > free:
        share = (darkness - free) / np.float32(header.occupied_thresh - header.free_thresh)
        between = np.floor(share * np.float32(100) + 0.5)
    return np.where(darkness <= free, 0, np.where(darkness >= occupied, 100, between)).astype(
        np.int8
    )


def _pixels(image: Image.Image) -> tuple[FloatArray, FloatArray]:
    """Grey from 0 to 255, rounded as GraphicsMagick rounds it for Nav2, and where the image is not wholly opaque."""
    if image.mode.startswith("I"):
        values = np.asarray(image)
        return (values // 257).astype(np.uint8), values == image.info.get("transparency", -1)
    pixels = np.asarray(image.convert("RGBA"))
    luma = np.einsum("yxc,c->yx", pixels[..., :3], np.array(_LUMA, dtype=np.uint32))
    return ((luma + 1) // 1000).astype(np.uint8), pixels[..., 3] < 255
