"""Kernels for the distance from a robot's collision spheres to the map.

Each tests the bounding sphere of a group first, and its spheres only if that one is near.
"""

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.compiled import kernel, leaf
from steap_ros.geometry.solids import Solids, allowed_penetration, solid_distance
from steap_ros.mapping.fields.distance_field import DistanceField, sample
from steap_ros.robot.kinematics import KinematicTree, forward_kinematics, transform_point
from steap_ros.robot.spheres import CollisionSpheres


@leaf
def obstacle_distance(
    T_map_body: FloatArray,
    spheres: CollisionSpheres,
    field: DistanceField,
    solids: Solids,
    max_distance: float,
    base_only: bool,
) -> float:
    """The least distance in metres from the spheres to the field's obstacles and to the solids."""
    nearest = max_distance
    for group, body in enumerate(spheres.group_body):
        if base_only and body > 0:
            continue
        T = T_map_body[body]
        centre = transform_point(T, spheres.group_bounds[group])
        bounding_radius = spheres.group_bounds[group, 3]
        to_field = sample(field, centre[0], centre[1], centre[2])[0]
        if to_field - bounding_radius - field.resolution < nearest:
            for sphere in spheres.spheres_body[
                spheres.group_starts[group] : spheres.group_starts[group + 1]
            ]:
                x, y, z = transform_point(T, sphere)
                nearest = min(nearest, sample(field, x, y, z)[0] - sphere[3])
        for k in range(len(solids.records)):
            if solid_distance(solids.records[k], centre)[0] - bounding_radius < nearest:
                for sphere in spheres.spheres_body[
                    spheres.group_starts[group] : spheres.group_starts[group + 1]
                ]:
                    gap = (
                        solid_distance(solids.records[k], transform_point(T, sphere))[0] - sphere[3]
                    )
                    nearest = min(nearest, gap + allowed_penetration(solids, k, group))
    return nearest


@kernel
def obstacle_distances(
    tree: KinematicTree,
    spheres: CollisionSpheres,
    field: DistanceField,
    solids: Solids,
    configurations: FloatArray,
    max_distance: float,
    stop_below: float,
) -> FloatArray:
    """The distance to obstacles of (M, d) configurations, up to the first below `stop_below`."""
    T_map_body = np.empty((len(tree.parent) + 1, 3, 4))
    distances = np.empty(len(configurations))
    for i in range(len(configurations)):
        forward_kinematics(tree, configurations[i], T_map_body)
        distances[i] = obstacle_distance(T_map_body, spheres, field, solids, max_distance, False)
        if distances[i] < stop_below:
            return distances[:i]
    return distances
