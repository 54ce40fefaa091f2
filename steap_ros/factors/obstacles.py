"""Keep the robot's spheres away from the map's obstacles, at the states and between them."""

import math
from dataclasses import dataclass

import numpy as np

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
from steap_ros.mapping.field import Field, sample
from steap_ros.robot.kinematics import Tree, add_point_gradient, place_point
from steap_ros.robot.model import Robot
from steap_ros.robot.spheres import Spheres

_CORE = 0.3  # In this inner share of the margin the hinge is steeper,
_STEEPER = 6.0  # so that many spheres on one side cannot push a single one into the other.


@dataclass(frozen=True, eq=False)
class Obstacles:
    """Each sphere costs max(0, margin + radius - distance) / sigma, for each second that it stays."""

    robot: Robot
    field: Field
    sigma: float  # metres
    stamps: Array  # (N,) seconds
    margins: Array  # (N,) metres at those times

    def __call__(self, batch: Batch) -> None:
        at, robot = batch.intervals, self.robot
        margins = np.interp(at.times[:, 1], self.stamps, self.margins)
        _add(at, batch.T_map_body, robot.tree, robot.spheres, self.field, margins, self.sigma)


@kernel
def _add(
    at: Intervals, T_map_body: Array, tree: Tree, spheres: Spheres, field: Field, margins: Array, sigma: float
) -> None:
    point = new_point(at)
    for i in range(len(at.cost)):
        weight = math.sqrt(seconds(at, i) / T_map_body.shape[1]) / sigma
        for j in range(T_map_body.shape[1]):
            _add_point(at, i, point, T_map_body[i, j], tree, spheres, field, margins[i], weight)
            flush_point(at, i, curve(at, i, j / T_map_body.shape[1]), point)


@leaf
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
