"""Read the nav_msgs/OccupancyGrid of map_server, slam_toolbox or any other node."""

import math

import numpy as np
from nav_msgs.msg import OccupancyGrid

from steap_ros.arrays import Int8Array
from steap_ros.errors import InputError
from steap_ros.mapping.formats.ros_map import cells_of_occupancy
from steap_ros.mapping.grid import CellMasks, Grid
from steap_ros.nodes.common import conversions

_MAX_TILT = 1e-3  # radians


def read_grid(message: OccupancyGrid, map_frame: str) -> CellMasks:
    """The cells of a grid. Raises `InputError` if it cannot be the map. Its stamp is not read."""
    try:
        return cells_of_occupancy(*read_occupancy(message, map_frame))
    except InputError as error:
        raise InputError(f"the grid is refused, and any earlier map stays: {error}") from None


def read_occupancy(message: OccupancyGrid, map_frame: str) -> tuple[Grid, Int8Array]:
    """A grid in the map frame and its (nx, ny, 1) values. Raises `InputError`."""
    grid = _read_geometry(message, map_frame)
    return grid, _read_values(message, grid)


def _read_geometry(message: OccupancyGrid, map_frame: str) -> Grid:
    info = message.info
    frame = message.header.frame_id.lstrip("/")
    if frame not in ("", map_frame):
        raise InputError(f"it is in the frame '{frame}', but frames.map is '{map_frame}'")
    if not (info.width and info.height):
        raise InputError("it has no cells")
    try:
        x, y, yaw = conversions.read_pose(info.origin).tolist()
    except InputError as error:
        raise InputError(f"its origin is invalid: {error}") from None
    q = info.origin.orientation
    if 2 * math.atan2(math.hypot(q.x, q.y), math.hypot(q.z, q.w)) > _MAX_TILT:
        raise InputError("its origin is tilted, and may only be turned about z")
    resolution = float(str(np.float32(info.resolution)))  # 0.05, and not 0.05000000074505806
    return Grid((x, y, 0.0), yaw, resolution, (info.width, info.height, 1))


def _read_values(message: OccupancyGrid, grid: Grid) -> Int8Array:
    width, height, _ = grid.shape
    if len(message.data) != width * height:
        raise InputError(f"it has {width} x {height} cells, but {len(message.data)} values")
    rows = np.asarray(message.data, dtype=np.int8).reshape(height, width)
    return np.ascontiguousarray(rows.T)[:, :, None]
