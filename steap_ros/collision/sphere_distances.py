"""Kernels for the distance from a robot's collision spheres to the map, and to each other.

Each tests the bounding sphere of a group first, and its spheres only if that one is near.
"""

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.compiled import kernel, leaf
from steap_ros.geometry.solids import Solids, give, solid_distance
from steap_ros.mapping.fields.distance_field import Field, sample
from steap_ros.robot.kinematics import (
    KinematicTree,
    forward_kinematics,
    point_distance,
    transform_point,
)
from steap_ros.robot.spheres import Spheres


@leaf
def obstacle_distance(
    T_map_body: FloatArray,
    spheres: Spheres,
    field: Field,
    solids: Solids,
    max_distance: float,
    base_only: bool,
) -> float:
    """The least distance in metres from the spheres to the field's obstacles and to the solids."""
    nearest = max_distance
    for group, body in enumerate(spheres.body):
        if base_only and body > 0:
            continue
        T = T_map_body[body]
        centre = transform_point(T, spheres.bounds[group])
        bounding_radius = spheres.bounds[group, 3]
        to_field = sample(field, centre[0], centre[1], centre[2])[0]
        if to_field - bounding_radius - field.resolution < nearest:
            for ball in spheres.balls[spheres.first[group] : spheres.first[group + 1]]:
                x, y, z = transform_point(T, ball)
                nearest = min(nearest, sample(field, x, y, z)[0] - ball[3])
        for k in range(len(solids.rows)):
            if solid_distance(solids.rows[k], centre)[0] - bounding_radius < nearest:
                for ball in spheres.balls[spheres.first[group] : spheres.first[group + 1]]:
                    gap = solid_distance(solids.rows[k], transform_point(T, ball))[0] - ball[3]
                    nearest = min(nearest, gap + give(solids, k, group))
    return nearest


@leaf
def _self_distance(
    T_map_body: FloatArray, spheres: Spheres, floor: float, centres: FloatArray, max_distance: float
) -> float:
    """The least distance in metres between checked spheres, or from a moving one to the floor.

    `centres` is (G, 3) scratch space for the bounding spheres.
    """
    nearest = max_distance
    for g, body in enumerate(spheres.body):
        T = T_map_body[body]
        centres[g, 0], centres[g, 1], centres[g, 2] = transform_point(T, spheres.bounds[g])
        if body > 0 and centres[g, 2] - spheres.bounds[g, 3] - floor < nearest:
            for ball in spheres.balls[spheres.first[g] : spheres.first[g + 1]]:
                nearest = min(nearest, transform_point(T, ball)[2] - ball[3] - floor)
    for pair in range(len(spheres.pairs)):
        g, h = spheres.pairs[pair, 0], spheres.pairs[pair, 1]
        centre_h = centres[h, 0], centres[h, 1], centres[h, 2]
        apart = point_distance((centres[g, 0], centres[g, 1], centres[g, 2]), centre_h)
        if apart - spheres.bounds[g, 3] - spheres.bounds[h, 3] < nearest:
            T_g = T_map_body[spheres.body[g]]
            T_h = T_map_body[spheres.body[h]]
            for m in range(spheres.first[g], spheres.first[g + 1]):
                point = transform_point(T_g, spheres.balls[m])
                to_centre = point_distance(point, centre_h)
                if to_centre - spheres.balls[m, 3] - spheres.bounds[h, 3] < nearest:
                    for n in range(spheres.first[h], spheres.first[h + 1]):
                        if spheres.checked[m, n]:
                            apart = point_distance(point, transform_point(T_h, spheres.balls[n]))
                            gap = apart - spheres.balls[m, 3] - spheres.balls[n, 3]
                            nearest = min(nearest, gap)
    return nearest


@kernel
def obstacle_distances(
    tree: KinematicTree,
    spheres: Spheres,
    field: Field,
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


@kernel
def self_distances(
    tree: KinematicTree,
    spheres: Spheres,
    floor: float,
    configurations: FloatArray,
    max_distance: float,
    stop_below: float,
) -> FloatArray:
    """The same for the distance to self-collision."""
    T_map_body = np.empty((len(tree.parent) + 1, 3, 4))
    centres = np.empty((len(spheres.body), 3))
    distances = np.empty(len(configurations))
    for i in range(len(configurations)):
        forward_kinematics(tree, configurations[i], T_map_body)
        distances[i] = _self_distance(T_map_body, spheres, floor, centres, max_distance)
        if distances[i] < stop_below:
            return distances[:i]
    return distances
