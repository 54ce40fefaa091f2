"""The stop zone's inner loops: rays and points against the robot's spheres."""

import math

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.compiled import kernel
from steap_ros.robot.kinematics import KinematicTree, forward_kinematics, transform_point
from steap_ros.robot.spheres import Spheres

_GRAZE = (
    0.015  # how far in metres a return may be inside a sphere, which stands out of the body by more
)
_MAX_POINTS = 3000


@kernel
def misses_body(
    directions: FloatArray, spans: FloatArray, balls: FloatArray, shadows: bool
) -> FloatArray:
    """(N,) whether each ray is outside all (S, 4) balls from its nearest to its farthest range, `spans`.

    With `shadows` it may not pass through a ball on its way either: a camera smears the arm's edge backwards.
    """
    misses = np.ones(len(spans), dtype=np.bool_)
    dx, dy, dz = (
        directions[:, 0].copy(),
        directions[:, 1].copy(),
        directions[:, 2].copy(),
    )  # So the loop vectorizes.
    nearest, farthest, origin = (
        spans[:, 0].copy(),
        spans[:, 1].copy(),
        np.zeros(len(spans), spans.dtype),
    )
    for s in range(len(balls)):
        x, y, z, radius = balls[s, 0], balls[s, 1], balls[s, 2], balls[s, 3]
        apart = x**2 + y**2 + z**2
        begins = origin if shadows and apart > (radius + 0.2) ** 2 else nearest
        for i in range(len(spans)):
            along = x * dx[i] + y * dy[i] + z * dz[i]
            t = min(max(along, begins[i]), farthest[i])
            misses[i] &= apart - 2 * t * along + t**2 > radius**2
    return misses


@kernel
def swept(
    tree: KinematicTree, spheres: Spheres, sweep: FloatArray, points: FloatArray, above: float
) -> FloatArray:
    """The indices of the points that the body at `sweep` gets into, and deeper than it is at the first.

    Unless `above` is negative, each point stands for a post from the floor to that far above it.
    """
    T = np.empty((len(sweep), len(tree.parent) + 1, 3, 4))
    bounds = np.empty((len(sweep), len(spheres.body), 3))
    low, high = np.full(3, math.inf), np.full(3, -math.inf)
    for k in range(len(sweep)):
        forward_kinematics(tree, sweep[k], T[k])
        for g in range(len(spheres.body)):
            for axis, value in enumerate(transform_point(T[k, spheres.body[g]], spheres.bounds[g])):
                bounds[k, g, axis] = value
                low[axis] = min(low[axis], value - spheres.bounds[g, 3])
                high[axis] = max(high[axis], value + spheres.bounds[g, 3])
    near = [
        i
        for i in range(len(points))
        if low[0] < points[i, 0] < high[0] and low[1] < points[i, 1] < high[1]
    ]
    inside, count = np.empty(len(near), dtype=np.int64), 0
    for n in range(0, len(near), 1 + len(near) // _MAX_POINTS):
        x, y, z = points[near[n], 0], points[near[n], 1], points[near[n], 2]
        bottom, top = (z, z) if above < 0 else (0.0, z + above)
        gap_now = gap = 0.0
        for k in range(len(sweep)):
            for g in range(len(spheres.body)):
                if (x - bounds[k, g, 0]) ** 2 + (y - bounds[k, g, 1]) ** 2 < spheres.bounds[
                    g, 3
                ] ** 2:
                    for s in range(spheres.first[g], spheres.first[g + 1]):
                        u, v, w = transform_point(T[k, spheres.body[g]], spheres.balls[s])
                        apart = math.sqrt(
                            (x - u) ** 2 + (y - v) ** 2 + max(bottom - w, w - top, 0.0) ** 2
                        )
                        gap = min(gap, apart - spheres.balls[s, 3])
            gap_now = gap_now if k else gap
            if gap < gap_now - _GRAZE:
                inside[count], count = near[n], count + 1
                break
    return inside[:count]
