"""A map as seen from above."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.transforms import Affine2D
from PIL import Image

from steap_ros.arrays import FloatArray
from steap_ros.files import replacing
from steap_ros.geometry import se3
from steap_ros.mapping.formats.exports import floor_plan
from steap_ros.mapping.fusion.occupancy import OccupancyGrid

_MARK = {"Software": "steap map"}


def draw_map(occupancy: OccupancyGrid, track: FloatArray | None, map_path: Path) -> Path:
    """Write a PNG beside the map, with a sensor's (N, 3) track, and return its path."""
    grid, (tops, unknown) = occupancy.grid, floor_plan(occupancy)
    width, depth = np.multiply(grid.shape[:2], grid.resolution)
    corners = se3.apply(
        grid.T_map_grid, np.array([[0, 0, 0], [width, 0, 0], [0, depth, 0], [width, depth, 0]])
    )
    low, high = corners.min(axis=0), corners.max(axis=0)
    tall = float(np.clip((high[1] - low[1]) / (high[0] - low[0]), 0.35, 1.2))
    figure = Figure(figsize=(10, 9 * tall + 0.6), dpi=130, layout="compressed")
    axes = figure.subplots()
    to_map = Affine2D().rotate(grid.yaw).translate(*grid.origin[:2]) + axes.transData
    place: dict = {"origin": "lower", "extent": (0, width, 0, depth), "transform": to_map}
    axes.imshow(
        np.where(np.isnan(tops), np.where(unknown, 205, 255), 0).T,
        cmap="gray",
        vmin=0,
        vmax=255,
        **place,
    )
    if not grid.planar and np.isfinite(tops).any():
        figure.colorbar(
            axes.imshow(tops.T, interpolation="nearest", **place), label="height (m)", shrink=0.6
        )
    if track is not None:
        axes.plot(*track[:, :2].T, color="#e02424", linewidth=0.7)
    title = f"{map_path.name}: grey was never seen" + (
        "" if track is None else ", red is the sensor's path"
    )
    axes.set_title(title, parse_math=False)
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), xlabel="x (m)", ylabel="y (m)")
    path = map_path.with_suffix(".png")
    if not _may_replace(path):
        path = map_path.with_name(f"{map_path.name}.png")
    with replacing(path) as draft:
        figure.savefig(draft, format="png", metadata=_MARK)
    return path


def _may_replace(path: Path) -> bool:
    """An image of the same name is often the ROS map that is being converted."""
    try:
        with Image.open(path) as image:
            return _MARK.items() <= image.info.items()
    except (OSError, Image.DecompressionBombError):
        return not path.exists()
