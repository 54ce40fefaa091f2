"""Keep the robot's spheres away from each other, and those that joints move away from the floor."""

import math
from dataclasses import dataclass

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.compiled import inline, kernel
from steap_ros.factors.intervals import Batch, Intervals, duration, plan_weights
from steap_ros.factors.residuals import PointTerms, add_point_residual, flush_point, new_point_terms
from steap_ros.robot.kinematics import (
    KinematicTree,
    add_point_gradient,
    are_within,
    point_distance,
    transform_point,
)
from steap_ros.robot.model import Robot
from steap_ros.robot.self_collision.model import self_collision_model
from steap_ros.robot.spheres import CollisionSpheres

_MIN_DISTANCE = 1e-9  # metres, so that coinciding centres do not divide by zero


@dataclass(frozen=True, eq=False)
class SelfCollision:
    """A hinge loss on the gap of each pair of spheres that decides, and on that to the floor.

    The residual is max(0, margin - gap) / sigma, and its cost counts for each second that it lasts.
    """

    robot: Robot
    sigma: float  # metres
    margin: float  # metres

    def __call__(self, batch: Batch) -> None:
        robot = self.robot
        _add_terms(
            batch.intervals,
            batch.T_map_body,
            robot.tree,
            self_collision_model(robot).spheres,
            robot.floor_height,
            self.margin,
            self.sigma,
        )


@kernel
def _add_terms(
    intervals: Intervals,
    T_map_body: FloatArray,
    tree: KinematicTree,
    spheres: CollisionSpheres,
    floor: float,
    margin: float,
    sigma: float,
) -> None:
    point = new_point_terms(intervals)
    point_count = T_map_body.shape[1]
    centres = np.empty((len(spheres.group_body), 3))
    for i in range(len(intervals.cost)):
        weight = math.sqrt(duration(intervals, i) / point_count) / sigma
        for j in range(point_count):
            T = T_map_body[i, j]
            _add_hinges(intervals, i, point, T, centres, tree, spheres, floor, margin, weight)
            flush_point(intervals, i, plan_weights(intervals, i, j / point_count), point)


@inline
def _add_hinges(
    intervals: Intervals,
    i: int,
    point: PointTerms,
    T: FloatArray,
    centres: FloatArray,
    tree: KinematicTree,
    spheres: CollisionSpheres,
    floor: float,
    margin: float,
    weight: float,
) -> None:
    """Add the residuals of one configuration, whose body poses in the map frame are `T`.

    g and h are groups of spheres, which are skipped if their bounding spheres are clear. `centres`,
    (G, 3), is scratch for the centres of those. m and n are spheres, with the centres p and q.
    """
    # The floor. Body 0 is the base, which stands on it.
    for g, body in enumerate(spheres.group_body):
        centres[g, 0], centres[g, 1], centres[g, 2] = transform_point(
            T[body], spheres.group_bounds[g]
        )
        if body > 0 and centres[g, 2] - spheres.group_bounds[g, 3] < floor + margin:
            for sphere in spheres.spheres_body[
                spheres.group_starts[g] : spheres.group_starts[g + 1]
            ]:
                p = transform_point(T[body], sphere)
                if p[2] - sphere[3] < floor + margin:
                    add_point_gradient(tree, T, body, p, (0.0, 0.0, 1.0), point.row)
                    residual = weight * (floor + margin + sphere[3] - p[2])
                    add_point_residual(intervals, i, point, -weight, residual)

    # The pairs.
    for pair in range(len(spheres.group_pairs)):
        g, h = spheres.group_pairs[pair, 0], spheres.group_pairs[pair, 1]
        centre_h = (centres[h, 0], centres[h, 1], centres[h, 2])
        padded_radius_h = spheres.group_bounds[h, 3] + margin
        centre_g = (centres[g, 0], centres[g, 1], centres[g, 2])
        if not are_within(centre_g, centre_h, spheres.group_bounds[g, 3] + padded_radius_h):
            continue
        T_g, T_h = T[spheres.group_body[g]], T[spheres.group_body[h]]
        for m in range(spheres.group_starts[g], spheres.group_starts[g + 1]):
            p = transform_point(T_g, spheres.spheres_body[m])
            if not are_within(p, centre_h, spheres.spheres_body[m, 3] + padded_radius_h):
                continue
            for n in range(spheres.group_starts[h], spheres.group_starts[h + 1]):
                q = transform_point(T_h, spheres.spheres_body[n])
                safe_distance = margin + spheres.spheres_body[m, 3] + spheres.spheres_body[n, 3]
                if are_within(p, q, safe_distance) and spheres.checked[m, n]:
                    distance = max(point_distance(p, q), _MIN_DISTANCE)
                    x, y, z = p[0] - q[0], p[1] - q[1], p[2] - q[2]
                    add_point_gradient(tree, T, spheres.group_body[g], p, (x, y, z), point.row)
                    add_point_gradient(tree, T, spheres.group_body[h], q, (-x, -y, -z), point.row)
                    scale = -weight / distance  # The row is for (x, y, z), not for a unit vector.
                    residual = weight * (safe_distance - distance)
                    add_point_residual(intervals, i, point, scale, residual)
