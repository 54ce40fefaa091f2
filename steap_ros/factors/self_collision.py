"""Keep the robot's spheres away from each other, and those that move from the floor."""

import math
from dataclasses import dataclass

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.compiled import inline, kernel
from steap_ros.factors.intervals import (
    Batch,
    Intervals,
    Point,
    add_point_residual,
    curve,
    flush_point,
    new_point,
    seconds,
)
from steap_ros.robot.kinematics import (
    KinematicTree,
    add_point_gradient,
    point_distance,
    transform_point,
    within,
)
from steap_ros.robot.model import Robot
from steap_ros.robot.spheres import Spheres


@dataclass(frozen=True, eq=False)
class SelfCollision:
    """Each checked pair costs max(0, margin - gap) / sigma, for each second that it stays."""

    robot: Robot
    sigma: float  # metres
    margin: float

    def __call__(self, batch: Batch) -> None:
        robot = self.robot
        _add(
            batch.intervals,
            batch.T_map_body,
            robot.tree,
            robot.spheres,
            robot.floor,
            self.margin,
            self.sigma,
        )


@kernel
def _add(
    at: Intervals,
    T_map_body: FloatArray,
    tree: KinematicTree,
    spheres: Spheres,
    floor: float,
    margin: float,
    sigma: float,
) -> None:
    point, centres = new_point(at), np.empty((len(spheres.body), 3))
    for i in range(len(at.cost)):
        weight = math.sqrt(seconds(at, i) / T_map_body.shape[1]) / sigma
        for j in range(T_map_body.shape[1]):
            _add_point(
                at, i, point, T_map_body[i, j], centres, tree, spheres, floor, margin, weight
            )
            flush_point(at, i, curve(at, i, j / T_map_body.shape[1]), point)


@inline
def _add_point(
    at: Intervals,
    i: int,
    point: Point,
    T: FloatArray,
    centres: FloatArray,
    tree: KinematicTree,
    spheres: Spheres,
    floor: float,
    margin: float,
    weight: float,
) -> None:
    for g, body in enumerate(spheres.body):
        centres[g, 0], centres[g, 1], centres[g, 2] = transform_point(T[body], spheres.bounds[g])
        if body > 0 and centres[g, 2] - spheres.bounds[g, 3] < floor + margin:
            for ball in spheres.balls[spheres.first[g] : spheres.first[g + 1]]:
                p = transform_point(T[body], ball)
                if p[2] - ball[3] < floor + margin:
                    add_point_gradient(tree, T, body, p, (0.0, 0.0, 1.0), point.row)
                    add_point_residual(
                        at, i, point, -weight, weight * (floor + margin + ball[3] - p[2])
                    )
    for pair in range(len(spheres.pairs)):
        g, h = spheres.pairs[pair, 0], spheres.pairs[pair, 1]
        bound_h, reach = (
            (centres[h, 0], centres[h, 1], centres[h, 2]),
            spheres.bounds[h, 3] + margin,
        )
        if not within(
            (centres[g, 0], centres[g, 1], centres[g, 2]), bound_h, spheres.bounds[g, 3] + reach
        ):
            continue
        T_g, T_h = T[spheres.body[g]], T[spheres.body[h]]
        for m in range(spheres.first[g], spheres.first[g + 1]):
            p = transform_point(T_g, spheres.balls[m])
            if not within(p, bound_h, spheres.balls[m, 3] + reach):
                continue
            for n in range(spheres.first[h], spheres.first[h + 1]):
                q = transform_point(T_h, spheres.balls[n])
                apart = margin + spheres.balls[m, 3] + spheres.balls[n, 3]
                if within(p, q, apart) and spheres.checked[m, n]:
                    distance = max(point_distance(p, q), 1e-9)
                    x, y, z = p[0] - q[0], p[1] - q[1], p[2] - q[2]
                    add_point_gradient(tree, T, spheres.body[g], p, (x, y, z), point.row)
                    add_point_gradient(tree, T, spheres.body[h], q, (-x, -y, -z), point.row)
                    add_point_residual(
                        at, i, point, -weight / distance, weight * (apart - distance)
                    )
