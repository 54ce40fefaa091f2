"""Each ray against the surface that it should have met, under the sensor's noise model.

Noise is Gaussian in inverse range, and what lands beyond the sensor's reach is no return. So rays are
compared in inverse range, cut off at 1 / reach, with the mean and variance that the cut leaves. Weights
depend on expected ranges, never on measured ones. That keeps noise of any size from biasing the pose.

Slopes are secants between poses some cells apart, not surface normals. They see the edges of things,
which is most of what a noisy sensor has to go on, and they do not take a staircase of cells for one.
Among things smaller than their span they say nothing. There a sharp return is held against the nearest
surface instead, as in plain ICP.
"""

import math
from typing import NamedTuple

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.compiled import inline, kernel, leaf
from steap_ros.localization.alignment import say
from steap_ros.mapping.fields.distance_field import Field, sample

_FARTHEST = 50.0  # metres
_STEP = 3.4  # the height of a step of the grid, in units of the map's accuracy
_MIN_ROUGHNESS = 0.005  # metres
_RAGGED = 2.0  # steps; a secant that bends more than this is among clutter
_TILT = 0.25  # twice the usual error of the field's gradient, in radians
_TRUSTED = 3.0  # sigmas, beyond which a ray's weight falls off quickly
_THROUGH = 5.0  # sigmas too long
_SHARP = 0.15  # metres of blur, under which a return is at a place


class Beams(NamedTuple):
    """A reading in the base's frame, and the map that it is held against."""

    origin: FloatArray  # (3,)
    directions: FloatArray  # (N, 3)
    inverse: FloatArray  # (N,) measured inverse ranges; `cut` for no return
    cut: float  # 1 / reach
    field: Field
    accuracy: float  # see Map.accuracy


class Fit(NamedTuple):
    """Sums over the rays, for a step in (x, y, yaw)."""

    hessian: FloatArray  # (3, 3)
    pull: FloatArray  # (3,) the step is hessian^-1 pull
    spurious: FloatArray  # (3,) how much of the diagonal might come from the grid's steps alone
    returns: float  # these three count each ray by its `say`
    on_surfaces: float
    through_walls: float


@kernel
def cast(beams: Beams, pose: FloatArray, noise: float) -> FloatArray:
    """(N,) the inverse ranges expected from a pose. Zero where the map has nothing within reach."""
    field, count = beams.field, len(beams.inverse)
    cos, sin = math.cos(pose[2]), math.sin(pose[2])
    x = pose[0] + cos * beams.origin[0] - sin * beams.origin[1]
    y = pose[1] + sin * beams.origin[0] + cos * beams.origin[1]
    rays, result = np.empty((count, 5)), np.zeros(count)
    start = max(sample(field, x, y, beams.origin[2])[0], field.resolution)
    for i in range(count):
        dx, dy, dz = beams.directions[i, 0], beams.directions[i, 1], beams.directions[i, 2]
        rays[i, 0], rays[i, 1], rays[i, 2] = cos * dx - sin * dy, sin * dx + cos * dy, dz
        rays[i, 3], rays[i, 4] = start, math.inf
    farthest = 1 / max(0.8 * beams.cut - 3 * noise, 1 / _FARTHEST)
    _march(field, (x, y, beams.origin[2]), rays, np.arange(count), farthest, result)
    return result


@leaf
def _march(
    field: Field,
    origin: tuple[float, float, float],
    rays: FloatArray,
    going: FloatArray,
    farthest: float,
    result: FloatArray,
) -> None:
    """Step each ray by the field's value until it is at a surface. A row of `rays` is its direction,
    its length so far, and the last value. All rays take turns, so that their look-ups overlap in time."""
    (x, y, z), left, touch = origin, len(going), 0.1 * field.resolution
    while left:
        kept = 0
        for n in range(left):
            i = going[n]
            t = rays[i, 3]
            distance = sample(field, x + t * rays[i, 0], y + t * rays[i, 1], z + t * rays[i, 2])[0]
            rays[i, 3], rays[i, 4] = (
                t + max(distance, 0.4 * field.resolution) * (distance >= touch),
                distance,
            )
            going[kept] = i
            kept += (distance >= touch) & (rays[i, 3] < farthest)
        left = kept
    for i in range(len(result)):
        ux, uy, uz, t = rays[i, 0], rays[i, 1], rays[i, 2], rays[i, 3]
        if rays[i, 4] < touch:
            distance, gx, gy, gz = sample(field, x + t * ux, y + t * uy, z + t * uz)
            incidence = -(gx * ux + gy * uy + gz * uz) / max(
                math.sqrt(gx * gx + gy * gy + gz * gz), 1e-6
            )
            result[i] = 1 / max(t + distance / max(incidence, 0.25), field.resolution)


@leaf
def _cut_off(expected: float, cut: float, noise: float) -> tuple[float, float]:
    """The mean and variance of max(expected + noise, cut)."""
    a = (expected - cut) / noise
    if abs(a) > 5:
        return max(expected, cut), noise**2 if a > 0 else 0.0
    density, share = math.exp(-a * a / 2) / math.sqrt(2 * math.pi), math.erfc(-a / math.sqrt(2)) / 2
    mean = density + a * share
    return cut + noise * mean, noise**2 * ((a * a + 1) * share + a * density - mean * mean)


@leaf
def likeliest_noise(beams: Beams, expected: FloatArray, rough: float) -> float:
    """Correct a `rough` estimate of the noise, which misses the rays that were cut off (by EM)."""
    noise = rough
    for _ in range(8):
        total, count = 1e-12, 1e-6
        for i in range(len(expected)):
            a, error = (expected[i] - beams.cut) / noise, beams.inverse[i] - expected[i]
            if beams.inverse[i] > beams.cut and abs(error) < 4 * noise:
                total, count = total + error**2, count + 1
            elif beams.inverse[i] <= beams.cut and abs(a) < 3:
                hazard = math.exp(-a * a / 2) * math.sqrt(2 / math.pi) / math.erfc(a / math.sqrt(2))
                total, count = total + noise**2 * (1 + a * hazard), count + 1
        noise = min(max(math.sqrt(total / count), 0.8 * rough), 2.2 * rough)
    return noise


@kernel
def secants(
    beams: Beams, pose: FloatArray, expected: FloatArray, span: FloatArray, noise: float
) -> tuple[FloatArray, FloatArray]:
    """(N, 3) slopes of each ray's mean over `span` either way in x, y and yaw; and (N, 3) how far it bends."""
    slopes, bends = np.empty((len(expected), 3)), np.empty((len(expected), 3))
    for k in range(3):
        moved = pose.copy()
        moved[k] += span[k]
        ahead = cast(beams, moved, noise)
        moved[k] -= 2 * span[k]
        behind = cast(beams, moved, noise)
        for i in range(len(expected)):
            a, b = _cut_off(ahead[i], beams.cut, noise)[0], _cut_off(behind[i], beams.cut, noise)[0]
            slopes[i, k] = (a - b) / (2 * span[k])
            bends[i, k] = abs(a + b - 2 * _cut_off(expected[i], beams.cut, noise)[0])
            if (
                min(ahead[i], behind[i], expected[i]) > beams.cut
            ):  # A plane is linear in range, not in its inverse.
                in_range = (1 / ahead[i] + 1 / behind[i] - 2 / expected[i]) * expected[i] ** 2
                if abs(in_range) < bends[i, k]:
                    bends[i, k] = abs(in_range)
                    slopes[i, k] *= min(expected[i] ** 2 / (ahead[i] * behind[i]), 1.0)
    return slopes, bends


@kernel
def weigh(
    beams: Beams,
    pose: FloatArray,
    expected: FloatArray,
    slopes: FloatArray,
    bends: FloatArray,
    span: FloatArray,
    doubt: FloatArray,
    noise: float,
) -> Fit:
    """The robust normal equations, at a pose that may still be wrong by about `doubt`, (3,)."""
    hessian, pull, spurious = np.zeros((3, 3)), np.zeros(3), np.zeros(3)
    returns = on_surfaces = through_walls = 0.0
    roughness, step = max(1.5 * beams.accuracy, _MIN_ROUGHNESS), _STEP * beams.accuracy
    for i in range(len(expected)):
        mean, variance = _cut_off(expected[i], beams.cut, noise)
        row, error, returned = (
            (slopes[i, 0], slopes[i, 1], slopes[i, 2]),
            beams.inverse[i] - mean,
            beams.inverse[i] > beams.cut,
        )
        per_metre = max(
            math.sqrt(row[0] ** 2 + row[1] ** 2), expected[i] ** 2
        )  # of a surface's displacement
        bend, blur = max(bends[i, 0], bends[i, 1], bends[i, 2]), noise / beams.inverse[i] ** 2
        variance = max(variance, 0.1 * noise**2) + (roughness * per_metre) ** 2 + bend**2 / 4
        sigmas = error / math.sqrt(max(variance, noise**2) + _leeway(row, doubt))
        through = returned and sigmas < -_THROUGH
        most = step * per_metre
        false = (
            min(bends[i, 0], most) / span[0],
            min(bends[i, 1], most) / span[1],
            min(bends[i, 2], most) / span[2],
        )
        if returned and blur < 2 * step and bend > _RAGGED * step * beams.inverse[i] ** 2:
            distance, row, lever = _against_field(
                beams.field, pose, beams.origin, beams.directions[i], 1 / beams.inverse[i]
            )
            # The farther that surface, the less surely it is the point's own.
            error, variance = -distance, roughness**2 + blur**2 + distance**2 / 9
            sigmas = error / math.sqrt(roughness**2 + blur**2 + _leeway(row, doubt))
            false = (_TILT, _TILT, _TILT * lever)
        on = returned and abs(sigmas) < _TRUSTED
        if through and not on and blur < _SHARP:  # What should have stopped the ray may have gone.
            distance = _against_field(
                beams.field, pose, beams.origin, beams.directions[i], 1 / beams.inverse[i]
            )[0]
            on = abs(distance) < _TRUSTED * math.hypot(roughness, blur)
        counts = say(1 / max(beams.inverse[i], mean)) if blur < _SHARP else say(1 / mean)
        returns += counts * returned
        on_surfaces += counts * on
        through_walls += counts * (through and not on)
        weight = (_TRUSTED / max(abs(sigmas), _TRUSTED)) ** 4 / variance
        for p in range(3):
            pull[p] += weight * row[p] * error
            spurious[p] += weight * false[p] ** 2 / 4
            for q in range(3):
                hessian[p, q] += weight * row[p] * row[q]
    return Fit(hessian, pull, spurious, returns, on_surfaces, through_walls)


@inline
def _against_field(
    field: Field, pose: FloatArray, origin: FloatArray, direction: FloatArray, length: float
) -> tuple[float, tuple[float, float, float], float]:
    """The field's value at a ray's end, its derivative by the pose, and the end's distance from the base."""
    x, y = origin[0] + length * direction[0], origin[1] + length * direction[1]
    cos, sin = math.cos(pose[2]), math.sin(pose[2])
    dx, dy = cos * x - sin * y, sin * x + cos * y
    distance, gx, gy, _ = sample(
        field, pose[0] + dx, pose[1] + dy, origin[2] + length * direction[2]
    )
    return distance, (gx, gy, gy * dx - gx * dy), math.sqrt(x * x + y * y)


@inline
def _leeway(row: tuple[float, float, float], doubt: FloatArray) -> float:
    return (row[0] * doubt[0]) ** 2 + (row[1] * doubt[1]) ** 2 + (row[2] * doubt[2]) ** 2
