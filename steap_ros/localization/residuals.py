"""Two ways to measure how far each point of a reading is from the map's surfaces.

Both fill one row a ray: the distance along the surface's normal in metres, its variance, its
derivative by (x, y, yaw), and the point's offset (x, y) from the base in the map frame. A ray that
finds no surface gets an infinite variance.
"""

import math

from steap_ros.compiled import Array, leaf
from steap_ros.mapping.field import Field, sample

COLUMNS = 7
RESIDUAL, VARIANCE = 0, 1
JACOBIAN, LEVER = slice(2, 5), slice(5, 7)

_GRAZING = 0.15  # the cosine of incidence below which a ray's end says little


@leaf
def _normal(field: Field, x: float, y: float, z: float) -> tuple[float, float, float]:
    """Taken a little off the surface and over several cells, so that a staircase reads as a slope."""
    _, gx, gy, gz = sample(field, x, y, z)
    h = 1.5 * field.resolution
    scale = h / max(math.sqrt(gx * gx + gy * gy + gz * gz), 1e-6)
    x, y, z = x + scale * gx, y + scale * gy, z + scale * gz
    gx = sample(field, x + h, y, z)[0] - sample(field, x - h, y, z)[0]
    gy = sample(field, x, y + h, z)[0] - sample(field, x, y - h, z)[0]
    if field.values.shape[2] > 1:
        gz = sample(field, x, y, z + h)[0] - sample(field, x, y, z - h)[0]
    length = max(math.sqrt(gx * gx + gy * gy + gz * gz), 1e-9)
    return gx / length, gy / length, gz / length


@leaf
def _write(row: Array, residual: float, variance: float, nx: float, ny: float, dx: float, dy: float) -> None:
    row[0], row[1], row[2], row[3], row[4], row[5], row[6] = (
        residual,
        variance,
        nx,
        ny,
        ny * dx - nx * dy,
        dx,
        dy,
    )


@leaf
def nearest_surface(
    field: Field,
    depth: float,
    pose: Array,
    origin: Array,
    directions: Array,
    ranges: Array,
    noise: float,
    rows: Array,
) -> None:
    """The field's value at each point. It pulls from far away, but range noise biases it."""
    cos, sin = math.cos(pose[2]), math.sin(pose[2])
    for i in range(len(ranges)):
        bx, by = origin[0] + ranges[i] * directions[i, 0], origin[1] + ranges[i] * directions[i, 1]
        dx, dy = cos * bx - sin * by, sin * bx + cos * by
        distance, gx, gy, _ = sample(
            field, pose[0] + dx, pose[1] + dy, origin[2] + ranges[i] * directions[i, 2]
        )
        _write(rows[i], distance + depth, (noise * ranges[i] ** 2) ** 2, gx, gy, dx, dy)


@leaf
def first_surface(
    field: Field,
    depth: float,
    pose: Array,
    origin: Array,
    directions: Array,
    ranges: Array,
    noise: float,
    rows: Array,
) -> None:
    """The distance to the plane that each ray should have met, found by marching through the field.

    The error is taken in inverse range, where noise is symmetric, and is weighed by the expected range
    and not by the measured one. So noise does not bias it.
    """
    cos, sin = math.cos(pose[2]), math.sin(pose[2])
    ox, oy = cos * origin[0] - sin * origin[1], sin * origin[0] + cos * origin[1]
    for i in range(len(ranges)):
        ux, uy = (
            cos * directions[i, 0] - sin * directions[i, 1],
            sin * directions[i, 0] + cos * directions[i, 1],
        )
        uz, t, distance, x, y, z = directions[i, 2], 0.0, math.inf, 0.0, 0.0, 0.0
        farthest = min(1 / max(1 / ranges[i] - 4 * noise, 0.02) + 1.0, 50.0)
        while t < farthest:
            x, y, z = pose[0] + ox + t * ux, pose[1] + oy + t * uy, origin[2] + t * uz
            distance = sample(field, x, y, z)[0]
            if distance < 0.1 * field.resolution:
                break
            t += max(distance, 0.4 * field.resolution)
        _write(rows[i], math.inf, math.inf, 0.0, 0.0, 0.0, 0.0)
        if t < farthest:
            nx, ny, nz = _normal(field, x, y, z)
            incidence = -(nx * ux + ny * uy + nz * uz)
            rows[i, 0] = 0.0
            if incidence > _GRAZING:
                t = max(t + (distance + depth) / incidence, field.resolution)
                scale = t * t * incidence
                _write(
                    rows[i],
                    (1 / ranges[i] - 1 / t) * scale,
                    (noise * scale) ** 2,
                    nx,
                    ny,
                    ox + t * ux,
                    oy + t * uy,
                )
