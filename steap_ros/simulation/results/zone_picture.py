"""Draws a scenario's zones into run.png."""

from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.patches import Polygon
from matplotlib.transforms import Affine2D

from steap_ros.zones.zone import PolygonZone, Zone, ZoneType

_KEEP_OUT_COLOUR = "#d62828"
_SPEED_COLOUR = "#e0a000"
_ALPHA = 0.18


def draw_zones(axes: Axes, zones: Iterable[Zone]) -> None:
    """Keep-out zones are red, and speed zones are yellow."""
    for zone in zones:
        colour = _KEEP_OUT_COLOUR if zone.type is ZoneType.KEEP_OUT else _SPEED_COLOUR
        face = to_rgba(colour, _ALPHA)
        if isinstance(zone, PolygonZone):
            axes.add_patch(Polygon(zone.corners_map, facecolor=face, edgecolor=colour, zorder=0.5))
            continue
        grid = zone.grid
        image = np.isfinite(zone.limits.T)[:, :, None] * (255 * np.array(face)).astype(np.uint8)
        extent = (0, grid.shape[0] * grid.resolution, 0, grid.shape[1] * grid.resolution)
        to_map = Affine2D().rotate(grid.yaw).translate(*grid.origin[:2]) + axes.transData
        axes.imshow(image, origin="lower", extent=extent, transform=to_map, zorder=0.5)
