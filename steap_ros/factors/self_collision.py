"""Keep the robot's spheres away from each other."""

import math
from dataclasses import dataclass

from steap_ros.compiled import Array, kernel, leaf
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
from steap_ros.robot.kinematics import Tree, add_point_gradient, place_point, separation
from steap_ros.robot.model import Robot
from steap_ros.robot.spheres import Spheres


@dataclass(frozen=True, eq=False)
class SelfCollision:
    """Each checked pair costs max(0, margin - gap) / sigma, for each second that it stays."""

    robot: Robot
    sigma: float  # metres
    margin: float

    def __call__(self, batch: Batch) -> None:
        _add(batch.intervals, batch.T_map_body, self.robot.tree, self.robot.spheres, self.margin, self.sigma)


@kernel
def _add(at: Intervals, T_map_body: Array, tree: Tree, spheres: Spheres, margin: float, sigma: float) -> None:
    point = new_point(at)
    for i in range(len(at.cost)):
        weight = math.sqrt(seconds(at, i) / T_map_body.shape[1]) / sigma
        for j in range(T_map_body.shape[1]):
            _add_point(at, i, point, T_map_body[i, j], tree, spheres, margin, weight)
            flush_point(at, i, curve(at, i, j / T_map_body.shape[1]), point)


@leaf
def _add_point(
    at: Intervals, i: int, point: Point, T: Array, tree: Tree, spheres: Spheres, margin: float, weight: float
) -> None:
    for pair in range(len(spheres.pairs)):
        g, h = spheres.pairs[pair, 0], spheres.pairs[pair, 1]
        T_g, T_h = T[spheres.body[g]], T[spheres.body[h]]
        bound_h, reach = place_point(T_h, spheres.bounds[h]), spheres.bounds[h, 3] + margin
        if separation(place_point(T_g, spheres.bounds[g]), bound_h) > spheres.bounds[g, 3] + reach:
            continue
        for m in range(spheres.first[g], spheres.first[g + 1]):
            p = place_point(T_g, spheres.balls[m])
            if separation(p, bound_h) > spheres.balls[m, 3] + reach:
                continue
            for n in range(spheres.first[h], spheres.first[h + 1]):
                q = place_point(T_h, spheres.balls[n])
                distance = max(separation(p, q), 1e-9)
                depth = margin + spheres.balls[m, 3] + spheres.balls[n, 3] - distance
                if depth > 0 and spheres.checked[m, n]:
                    x, y, z = p[0] - q[0], p[1] - q[1], p[2] - q[2]
                    add_point_gradient(tree, T, spheres.body[g], p, (x, y, z), point.row)
                    add_point_gradient(tree, T, spheres.body[h], q, (-x, -y, -z), point.row)
                    add_point_residual(at, i, point, -weight / distance, weight * depth)
