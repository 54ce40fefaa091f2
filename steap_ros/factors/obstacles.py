"""Keep the robot's spheres away from the map's obstacles, at the states and between them."""

import math
from dataclasses import dataclass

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
from steap_ros.geometry.solids import Solids, give, solid_distance
from steap_ros.mapping.fields.distance_field import Field, sample
from steap_ros.robot.kinematics import KinematicTree, Vector, add_point_gradient, transform_point
from steap_ros.robot.model import Robot
from steap_ros.robot.spheres import Spheres

Ramp = tuple[
    float, float, float, float
]  # a time, the margin until then; a later time, the margin after

_CORE = 0.3  # In this inner share of the margin the hinge is steeper,
_STEEPER = 6.0  # so that many spheres on one side cannot push a single one into the other.


@dataclass(frozen=True, eq=False)
class Obstacles:
    """Each sphere costs max(0, margin + radius - distance) / sigma, for each second that it stays.

    It does so for the field, and for each solid. The margin is the lesser of the two ramps.
    """

    robot: Robot
    field: Field
    solids: Solids
    sigma: float  # metres
    margins: tuple[Ramp, Ramp]

    def __call__(self, batch: Batch) -> None:
        robot = self.robot
        reach = (
            math.inf
            if len(self.solids.rows) or self.field.values.shape[2] > 1
            else robot.lipschitz_bounds[2]
        )
        body = batch.T_map_body, robot.tree, robot.exposed, reach
        _add(batch.intervals, *body, self.field, self.solids, self.margins, self.sigma)


@kernel
def _add(
    at: Intervals,
    T_map_body: FloatArray,
    tree: KinematicTree,
    spheres: Spheres,
    reach: float,
    field: Field,
    solids: Solids,
    margins: tuple[Ramp, Ramp],
    sigma: float,
) -> None:
    point = new_point(at)
    for i in range(len(at.cost)):
        weight = math.sqrt(seconds(at, i) / T_map_body.shape[1]) / sigma
        margin = min(_ramp(margins[0], at.times[i, 0]), _ramp(margins[1], at.times[i, 1]))
        for j in range(T_map_body.shape[1]):
            T = T_map_body[i, j]
            if (
                reach < math.inf
                and sample(field, T[0, 0, 3], T[0, 1, 3], 0.0)[0] > reach + margin + 0.1
            ):
                continue
            for group, body in enumerate(spheres.body):
                x, y, z = middle = transform_point(T[body], spheres.bounds[group])
                near, first, end = (
                    spheres.bounds[group, 3] + margin,
                    spheres.first[group],
                    spheres.first[group + 1],
                )
                for ball in spheres.balls[
                    first : end if sample(field, x, y, z)[0] < near + field.resolution else 0
                ]:
                    centre = transform_point(T[body], ball)
                    found = sample(field, centre[0], centre[1], centre[2])
                    if found[0] - ball[3] < margin:
                        _add_ball(
                            at, i, point, tree, T, body, centre, ball[3], found, margin, weight
                        )
                for k in range(len(solids.rows)):
                    for ball in spheres.balls[
                        first : end if solid_distance(solids.rows[k], middle)[0] < near else 0
                    ]:
                        centre, radius = (
                            transform_point(T[body], ball),
                            ball[3] - give(solids, k, group),
                        )
                        found = solid_distance(solids.rows[k], centre)
                        if found[0] - radius < margin:
                            _add_ball(
                                at, i, point, tree, T, body, centre, radius, found, margin, weight
                            )
            flush_point(at, i, curve(at, i, j / T_map_body.shape[1]), point)


@inline
def _ramp(ramp: Ramp, time: float) -> float:
    early, first, late, last = ramp
    return first + (last - first) * min(max((time - early) / (late - early), 0.0), 1.0)


@inline
def _add_ball(
    at: Intervals,
    i: int,
    point: Point,
    tree: KinematicTree,
    T_map_body: FloatArray,
    body: int,
    centre: Vector,
    radius: float,
    found: tuple[float, float, float, float],
    margin: float,
    weight: float,
) -> None:
    """`found` is the distance at the centre, and its gradient."""
    clearance, core = found[0] - radius, min(margin, _CORE * margin)
    steeper = _STEEPER * (clearance < core)
    if at.linearize:
        add_point_gradient(
            tree, T_map_body, body, centre, (found[1], found[2], found[3]), point.row
        )
    residual = weight * (margin - clearance + steeper * (core - clearance))
    add_point_residual(at, i, point, -weight * (1 + steeper), residual)
