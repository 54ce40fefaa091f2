"""Keep the robot's spheres away from the map's obstacles, at the states and between them."""

import math
from dataclasses import dataclass

from steap_ros.compiled import Array, inline, kernel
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
from steap_ros.mapping.field import Field, sample
from steap_ros.robot.kinematics import Tree, add_point_gradient, place_point
from steap_ros.robot.model import Robot
from steap_ros.robot.spheres import Spheres

Ramp = tuple[float, float, float, float]

_CORE = 0.3  # In this inner share of the margin the hinge is steeper,
_STEEPER = 6.0  # so that many spheres on one side cannot push a single one into the other.


@dataclass(frozen=True, eq=False)
class Obstacles:
    """Each sphere costs max(0, margin + radius - distance) / sigma, for each second that it stays."""

    robot: Robot
    field: Field
    sigma: float  # metres
    margins: Ramp  # a time, the margin until then; a later time, the margin after

    def __call__(self, batch: Batch) -> None:
        robot = self.robot
        _add(
            batch.intervals,
            batch.T_map_body,
            robot.tree,
            robot.spheres,
            self.field,
            self.margins,
            self.sigma,
            robot.levers[2],
        )


@kernel
def _add(
    at: Intervals,
    T_map_body: Array,
    tree: Tree,
    spheres: Spheres,
    field: Field,
    margins: Ramp,
    sigma: float,
    reach: float,
) -> None:
    early, first, late, last = margins
    point = new_point(at)
    for i in range(len(at.cost)):
        weight = math.sqrt(seconds(at, i) / T_map_body.shape[1]) / sigma
        margin = first + (last - first) * min(max((at.times[i, 1] - early) / (late - early), 0.0), 1.0)
        for j in range(T_map_body.shape[1]):
            T = T_map_body[i, j]
            if field.values.shape[2] == 1 and sample(field, T[0, 0, 3], T[0, 1, 3], 0.0)[0] > reach + margin + 0.1:
                continue
            _add_point(at, i, point, T, tree, spheres, field, margin, weight)
            flush_point(at, i, curve(at, i, j / T_map_body.shape[1]), point)


@inline
def _add_point(
    at: Intervals,
    i: int,
    point: Point,
    T: Array,
    tree: Tree,
    spheres: Spheres,
    field: Field,
    margin: float,
    weight: float,
) -> None:
    core = min(margin, _CORE * margin)
    for group, body in enumerate(spheres.body):
        x, y, z = place_point(T[body], spheres.bounds[group])
        if sample(field, x, y, z)[0] - spheres.bounds[group, 3] > margin + field.resolution:
            continue
        for ball in spheres.balls[spheres.first[group] : spheres.first[group + 1]]:
            centre = place_point(T[body], ball)
            distance, gx, gy, gz = sample(field, centre[0], centre[1], centre[2])
            clearance = distance - ball[3]
            if clearance < margin:
                steeper = _STEEPER * (clearance < core)
                if at.linearize:
                    add_point_gradient(tree, T, body, centre, (gx, gy, gz), point.row)
                residual = weight * (margin - clearance + steeper * (core - clearance))
                add_point_residual(at, i, point, -weight * (1 + steeper), residual)
