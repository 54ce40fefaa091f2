"""Kernels for the distance between a robot's own collision spheres, and from them to the floor.

They test the bounding sphere of a group first, and its spheres only if that one is near.
"""

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.compiled import kernel, leaf
from steap_ros.robot.kinematics import (
    KinematicTree,
    forward_kinematics,
    point_distance,
    transform_point,
)
from steap_ros.robot.spheres import CollisionSpheres


@leaf
def _self_distance(
    T_map_body: FloatArray,
    spheres: CollisionSpheres,
    floor: float,
    centres: FloatArray,
    max_distance: float,
) -> float:
    """The least distance in metres between checked spheres, or from a moving one to the floor.

    `centres` is (G, 3) scratch space for the bounding spheres.
    """
    nearest = max_distance
    for g, body in enumerate(spheres.group_body):
        T = T_map_body[body]
        centres[g, 0], centres[g, 1], centres[g, 2] = transform_point(T, spheres.group_bounds[g])
        if body > 0 and centres[g, 2] - spheres.group_bounds[g, 3] - floor < nearest:
            for sphere in spheres.spheres_body[
                spheres.group_starts[g] : spheres.group_starts[g + 1]
            ]:
                nearest = min(nearest, transform_point(T, sphere)[2] - sphere[3] - floor)
    for pair in range(len(spheres.group_pairs)):
        g, h = spheres.group_pairs[pair, 0], spheres.group_pairs[pair, 1]
        centre_h = centres[h, 0], centres[h, 1], centres[h, 2]
        apart = point_distance((centres[g, 0], centres[g, 1], centres[g, 2]), centre_h)
        if apart - spheres.group_bounds[g, 3] - spheres.group_bounds[h, 3] < nearest:
            T_g = T_map_body[spheres.group_body[g]]
            T_h = T_map_body[spheres.group_body[h]]
            for m in range(spheres.group_starts[g], spheres.group_starts[g + 1]):
                point = transform_point(T_g, spheres.spheres_body[m])
                to_centre = point_distance(point, centre_h)
                if to_centre - spheres.spheres_body[m, 3] - spheres.group_bounds[h, 3] < nearest:
                    for n in range(spheres.group_starts[h], spheres.group_starts[h + 1]):
                        if spheres.checked[m, n]:
                            apart = point_distance(
                                point, transform_point(T_h, spheres.spheres_body[n])
                            )
                            gap = apart - spheres.spheres_body[m, 3] - spheres.spheres_body[n, 3]
                            nearest = min(nearest, gap)
    return nearest


@kernel
def self_distances(
    tree: KinematicTree,
    spheres: CollisionSpheres,
    floor: float,
    configurations: FloatArray,
    max_distance: float,
    stop_below: float,
) -> FloatArray:
    """The self-clearance of (M, d) configurations, up to the first below `stop_below`."""
    T_map_body = np.empty((len(tree.parent) + 1, 3, 4))
    centres = np.empty((len(spheres.group_body), 3))
    distances = np.empty(len(configurations))
    for i in range(len(configurations)):
        forward_kinematics(tree, configurations[i], T_map_body)
        distances[i] = _self_distance(T_map_body, spheres, floor, centres, max_distance)
        if distances[i] < stop_below:
            return distances[:i]
    return distances
