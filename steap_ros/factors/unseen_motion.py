"""A cost on driving in a direction in which no sensor looks."""

import math
from dataclasses import dataclass

from steap_ros.arrays import FloatArray
from steap_ros.compiled import leaf
from steap_ros.factors.intervals import SCRATCH_ROW, Batch, Intervals, duration
from steap_ros.factors.residuals import add_base_residual
from steap_ros.trajectory import gp

_END_VELOCITY_COLUMN = 9  # of the base's 12 variables


@dataclass(frozen=True, eq=False)
class UnseenMotion:
    """Keeps the base's velocity v, in its own frame, within some sectors.

    With e the distance from v to the nearest velocity in a sector, the residuals are

        e / sigma   and   max(0, min(e, |v| - max_speed)) / speed_sigma

    at the middle and the end of each interval, and their cost counts for each second.
    The first makes motion out of view short, and the second makes it slow.
    """

    sectors: FloatArray  # (K, 2) the centre and the half width of each, in radians
    sigma: float  # m/s
    max_speed: float  # m/s
    speed_sigma: float  # m/s

    def __call__(self, batch: Batch) -> None:
        _add_terms(batch.intervals, self.sectors, self.sigma, self.max_speed, self.speed_sigma)


@leaf
def _add_terms(
    intervals: Intervals, sectors: FloatArray, sigma: float, max_speed: float, speed_sigma: float
) -> None:
    d = intervals.local.shape[2]
    for i in range(len(intervals.cost)):
        dt = duration(intervals, i)
        root_time = math.sqrt(dt / 2)
        middle = gp.hermite_weights(0.5, dt, 1)
        for is_end in (False, True):
            if is_end:
                vx, vy = intervals.states[i, 1, d], intervals.states[i, 1, d + 1]
            else:  # The rate of xi, which is the twist on a steady curve.
                vx = gp.xi_at(intervals.states[i, 0], intervals.local[i], middle, 0)
                vy = gp.xi_at(intervals.states[i, 0], intervals.local[i], middle, 1)
            speed = math.sqrt(vx * vx + vy * vy)
            direction = math.atan2(vy, vx)
            beyond = _angle_beyond(sectors, direction)
            if beyond == 0 or speed == 0:
                continue

            # Each residual is v along some unit vector, less an offset.
            weight = root_time / sigma
            if abs(beyond) < math.pi / 2:
                normal = direction - beyond + math.copysign(math.pi / 2, beyond)
                distance = speed * math.sin(abs(beyond))
            else:  # Rest is nearest. A second residual, which is zero, gives the true Hessian.
                normal, distance = direction, speed
                _add_residual(intervals, i, is_end, middle, normal + math.pi / 2, weight, 0.0)
            _add_residual(intervals, i, is_end, middle, normal, weight, distance)
            if speed - max_speed < distance:
                normal, distance = direction, speed - max_speed
            if distance > 0:
                weight = root_time / speed_sigma
                _add_residual(intervals, i, is_end, middle, normal, weight, distance)


@leaf
def _angle_beyond(sectors: FloatArray, direction: float) -> float:
    """Radians from the edge of the nearest sector to a direction; 0 within a sector."""
    nearest = math.pi
    for k in range(len(sectors)):
        offset = gp.wrap(direction - sectors[k, 0])
        excess = max(abs(offset) - sectors[k, 1], 0.0)
        if excess < abs(nearest):
            nearest = math.copysign(excess, offset)
    return nearest


@leaf
def _add_residual(
    intervals: Intervals,
    i: int,
    is_end: bool,
    middle: gp.Weights,
    direction: float,
    weight: float,
    value: float,
) -> None:
    """Add `weight * value`, for a value that grows as the velocity does along `direction`."""
    x, y = weight * math.cos(direction), weight * math.sin(direction)
    jacobian = intervals.local_jacobian[i]
    for column in range(jacobian.shape[1]):
        if is_end:
            d_vx = 1.0 * (column == _END_VELOCITY_COLUMN)
            d_vy = 1.0 * (column == _END_VELOCITY_COLUMN + 1)
        else:
            d_vx = gp.xi_jacobian(jacobian, middle, 0, column)
            d_vy = gp.xi_jacobian(jacobian, middle, 1, column)
        jacobian[SCRATCH_ROW, column] = x * d_vx + y * d_vy
    add_base_residual(intervals, i, weight * value)
