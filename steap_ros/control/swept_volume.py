"""The stop zone's inner loops: rays and points against the robot's spheres."""

import math

import numpy as np

from steap_ros.arrays import BoolArray, FloatArray, IntArray
from steap_ros.compiled import kernel
from steap_ros.robot.kinematics import KinematicTree, forward_kinematics, transform_point
from steap_ros.robot.spheres import CollisionSpheres

_MAX_PENETRATION = 0.015  # m of a return into a sphere, which stands out of the body by more
_MIN_SHADOW_DISTANCE = 0.2  # m; a sphere that is nearer to the sensor casts no shadow
_MAX_POINTS = 3000  # that are checked against the spheres


@kernel
def misses_body(
    directions: FloatArray,
    range_bounds: FloatArray,
    spheres_sensor: FloatArray,
    casts_shadows: bool,
) -> BoolArray:
    """The self filter: (N,) whether each ray ends outside all of the (S, 4) spheres.

    A ray may end anywhere between the nearest and the farthest range in its (N, 2) `range_bounds`.
    If the body `casts_shadows`, a ray may not pass through a sphere on its way either, because a
    camera smears the arm's edge backwards. All is in the sensor's frame.
    """
    count = len(range_bounds)
    misses = np.ones(count, dtype=np.bool_)
    # Contiguous copies let the inner loop vectorize.
    dx, dy, dz = directions[:, 0].copy(), directions[:, 1].copy(), directions[:, 2].copy()
    nearest, farthest = range_bounds[:, 0].copy(), range_bounds[:, 1].copy()
    at_sensor = np.zeros(count, range_bounds.dtype)
    for s in range(len(spheres_sensor)):
        x, y, z, radius = (
            spheres_sensor[s, 0],
            spheres_sensor[s, 1],
            spheres_sensor[s, 2],
            spheres_sensor[s, 3],
        )
        squared_range = x**2 + y**2 + z**2
        has_shadow = casts_shadows and squared_range > (radius + _MIN_SHADOW_DISTANCE) ** 2
        starts = at_sensor if has_shadow else nearest
        for i in range(count):
            # `t` is the range at which the ray's segment comes closest to the sphere's centre.
            along = x * dx[i] + y * dy[i] + z * dz[i]
            t = min(max(along, starts[i]), farthest[i])
            misses[i] &= squared_range - 2 * t * along + t**2 > radius**2
    return misses


@kernel
def points_in_swept_volume(
    tree: KinematicTree,
    spheres: CollisionSpheres,
    sweep: FloatArray,
    points: FloatArray,
    post_height: float,
) -> IntArray:
    """The indices of the (N, 3) points that the body runs into along the (K, d) `sweep`.

    A point counts only if it gets deeper into the body than it is at the first configuration, so
    the robot can back away from what it touches. Unless `post_height` is negative, each point
    stands for an upright post from the floor to that many metres above the point.
    """
    T_odom_body = np.empty((len(sweep), len(tree.parent) + 1, 3, 4))
    group_centres = np.empty((len(sweep), len(spheres.group_body), 3))
    group_radii = spheres.group_bounds[:, 3]
    low, high = np.full(3, math.inf), np.full(3, -math.inf)  # a box around the whole sweep
    for k in range(len(sweep)):
        forward_kinematics(tree, sweep[k], T_odom_body[k])
        for g in range(len(spheres.group_body)):
            centre = transform_point(T_odom_body[k, spheres.group_body[g]], spheres.group_bounds[g])
            for axis, value in enumerate(centre):
                group_centres[k, g, axis] = value
                low[axis] = min(low[axis], value - group_radii[g])
                high[axis] = max(high[axis], value + group_radii[g])
    candidates = [
        i
        for i in range(len(points))
        if low[0] < points[i, 0] < high[0] and low[1] < points[i, 1] < high[1]
    ]

    inside = np.empty(len(candidates), dtype=np.int64)
    count = 0
    for n in range(0, len(candidates), 1 + len(candidates) // _MAX_POINTS):
        i = candidates[n]
        x, y, z = points[i, 0], points[i, 1], points[i, 2]
        bottom, top = (z, z) if post_height < 0 else (0.0, z + post_height)
        initial_clearance = clearance = 0.0  # at most zero: only penetration matters
        for k in range(len(sweep)):
            for g in range(len(spheres.group_body)):
                dx, dy = x - group_centres[k, g, 0], y - group_centres[k, g, 1]
                if dx**2 + dy**2 < group_radii[g] ** 2:
                    for s in range(spheres.group_starts[g], spheres.group_starts[g + 1]):
                        u, v, w = transform_point(
                            T_odom_body[k, spheres.group_body[g]], spheres.spheres_body[s]
                        )
                        vertical_gap = max(bottom - w, w - top, 0.0)
                        distance = math.sqrt((x - u) ** 2 + (y - v) ** 2 + vertical_gap**2)
                        clearance = min(clearance, distance - spheres.spheres_body[s, 3])
            if k == 0:
                initial_clearance = clearance
            if clearance < initial_clearance - _MAX_PENETRATION:
                inside[count] = i
                count += 1
                break
    return inside[:count]
