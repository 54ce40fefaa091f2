"""ROS map_server maps: a YAML file and an image."""

import warnings
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from PIL import Image
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from steap_ros.compiled import Array
from steap_ros.errors import InputError
from steap_ros.files import read_yaml, validate
from steap_ros.mapping.grid import Grid

_Share = Annotated[float, Field(ge=0, le=1)]


class _Header(BaseModel):
    """Other tools add keys of their own to these files, so unknown ones pass."""

    model_config = ConfigDict(allow_inf_nan=False)

    image: str
    resolution: Annotated[float, Field(ge=0.001, le=10)]
    origin: tuple[float, float, float]
    negate: bool
    occupied_thresh: _Share
    free_thresh: _Share
    mode: Annotated[Literal["trinary", "scale", "raw"], BeforeValidator(lambda text: str(text).lower())] = "trinary"


def read_ros_map(path: Path) -> tuple[Grid, Array, Array]:
    """The planar grid, and which of its cells are occupied and which unknown."""
    header = validate(_Header, read_yaml(path), path)
    image_path = path.parent / header.image
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Image.DecompressionBombWarning)  # Grid has a lower limit.
            image = Image.open(image_path)
        with image:
            x, y, yaw = header.origin
            grid = Grid((x, y, 0.0), yaw, header.resolution, (image.width, image.height, 1))
            grey, transparent = _pixels(image)
    except FileNotFoundError:
        raise InputError(f"{path}: its image {image_path}: no such file") from None
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError) as error:
        raise InputError(f"{path}: its image {image_path} cannot be used: {error}") from None

    darkness = (grey if header.negate else 255 - grey) / np.float32(255)
    if header.mode == "raw":
        unknown, occupied = grey > 100, grey >= 50
    elif header.mode == "scale":
        unknown, occupied = transparent, darkness >= (header.free_thresh + header.occupied_thresh) / 2
    else:
        occupied = darkness >= header.occupied_thresh
        unknown = transparent | (~occupied & (darkness > header.free_thresh))
    return grid, _to_grid(occupied & ~unknown), _to_grid(unknown)


def _pixels(image: Image.Image) -> tuple[Array, Array]:
    """Grey from 0 to 255, and where the image is not wholly opaque."""
    if image.mode.startswith("I"):
        return (np.asarray(image) // 257).astype(np.uint8), np.zeros(image.size[::-1], dtype=bool)
    pixels = np.asarray(image.convert("RGBA").convert("LA"))
    return pixels[..., 0], pixels[..., 1] < 255


def _to_grid(pixels: Array) -> Array:
    """An image's first row is the map's top."""
    return np.ascontiguousarray(pixels[::-1].T[:, :, None])
