"""Where surfaces lie within their cells.

Occupancy thickens a surface by a cell or so towards the sensor. That suits the planner, but it would shift
every pose. So the localizer's field comes from the mean offset that rays measured, as in KinectFusion.
"""

import math

from scipy.ndimage import maximum_filter

from steap_ros.compiled import Array, leaf
from steap_ros.mapping.distance_transform import signed_distance

BAND = 2.0  # Offsets are cut off at this many cells before and behind a surface.


def surface_field(occupied: Array, offsets: Array, resolution: float) -> Array:
    """Signed metres. `offsets` is (nx, ny, nz, 2): each cell's mean offset in cells, and its weight."""
    behind = (offsets[..., 0] < 0) & maximum_filter(occupied, 3)
    thin = occupied & ~maximum_filter(behind, 5)  # What averaging wore away is still there.
    values = signed_distance(behind | thin, resolution)
    _sharpen(values, offsets, resolution)
    return values


@leaf
def _sharpen(values: Array, offsets: Array, resolution: float) -> None:
    """Next to the boundary, replace half a cell by the offset over its own slope."""
    nx, ny, nz = values.shape
    for i in range(nx):
        for j in range(ny):
            for k in range(nz):
                offset = offsets[i, j, k, 0]
                if abs(values[i, j, k]) > 0.6 * resolution or offset * values[i, j, k] <= 0:
                    continue
                squared = 0.0
                for di, dj, dk in ((1, 0, 0), (0, 1, 0), (0, 0, 1)):
                    steepest = 0.0
                    for side in (-1, 1):
                        u, v, w = i + side * di, j + side * dj, k + side * dk
                        if 0 <= u < nx and 0 <= v < ny and 0 <= w < nz and offsets[u, v, w, 0] * offset < 0:
                            steepest = max(steepest, abs(offsets[u, v, w, 0] - offset))
                    squared += steepest**2
                if squared > 0:
                    values[i, j, k] = resolution * offset / math.sqrt(squared)
