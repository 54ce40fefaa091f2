"""A picture of a map as seen from above."""

from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.transforms import Affine2D

from steap_ros.arrays import FloatArray
from steap_ros.files import atomic_write
from steap_ros.files.side_files import picture_beside, picture_metadata
from steap_ros.mapping.formats.exports import floor_plan
from steap_ros.mapping.formats.ros_map import UNKNOWN_GREY
from steap_ros.mapping.fusion.occupancy import OccupancyGrid

_BLACK = 0
_WHITE = 255


def draw_map(occupancy: OccupancyGrid, sensor_path: FloatArray | None, map_path: Path) -> Path:
    """Draw a map and a sensor's (N, 3) positions in a PNG beside the map. Returns its path."""
    figure = _draw(occupancy, sensor_path, map_path.name)
    path = picture_beside(map_path, "map")
    with atomic_write(path) as temporary:
        figure.savefig(temporary, format="png", metadata=picture_metadata("map"))
    return path


def _draw(occupancy: OccupancyGrid, sensor_path: FloatArray | None, name: str) -> Figure:
    grid = occupancy.grid
    heights, unknown = floor_plan(occupancy)
    corners = grid.corners()
    low, high = corners.min(axis=0), corners.max(axis=0)
    aspect = float(np.clip((high[1] - low[1]) / (high[0] - low[0]), 0.35, 1.2))
    figure = Figure(figsize=(10, 9 * aspect + 0.6), dpi=130, layout="compressed")
    axes = figure.subplots()

    size_x, size_y = np.multiply(grid.shape[:2], grid.resolution)
    grid_to_map = Affine2D().rotate(grid.yaw).translate(*grid.origin[:2])
    show_cells = partial(
        axes.imshow,
        origin="lower",
        extent=(0, size_x, 0, size_y),
        transform=grid_to_map + axes.transData,
    )
    greys = np.where(np.isnan(heights), np.where(unknown, UNKNOWN_GREY, _WHITE), _BLACK)
    show_cells(greys.T, cmap="gray", vmin=_BLACK, vmax=_WHITE)
    if not grid.planar and np.isfinite(heights).any():
        height_image = show_cells(heights.T, interpolation="nearest")
        figure.colorbar(height_image, label="height (m)", shrink=0.6)

    title = f"{name}: grey was never seen"
    if sensor_path is not None:
        axes.plot(*sensor_path[:, :2].T, color="#e02424", linewidth=0.7)
        title += ", red is the sensor's path"
    axes.set_title(title, parse_math=False)
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), xlabel="x (m)", ylabel="y (m)")
    return figure
