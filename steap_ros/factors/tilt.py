"""Keep an axis of the tool pointing up."""

import math
from dataclasses import dataclass

from steap_ros.arrays import FloatArray
from steap_ros.compiled import kernel
from steap_ros.factors.intervals import (
    Batch,
    Intervals,
    add_point_residual,
    curve,
    flush_point,
    new_point,
    seconds,
)
from steap_ros.robot.inverse_kinematics import Upright
from steap_ros.robot.kinematics import KinematicTree, add_point_gradient


@dataclass(frozen=True, eq=False)
class Tilt:
    """The axis costs max(0, |axis - up| - slack) / sigma, for each second. Small chords are angles in radians."""

    tree: KinematicTree
    upright: Upright
    slack: float
    sigma: float

    def __call__(self, batch: Batch) -> None:
        _add(batch.intervals, batch.T_map_body, self.tree, self.upright, self.slack, self.sigma)


@kernel
def _add(
    at: Intervals,
    T_map_body: FloatArray,
    tree: KinematicTree,
    upright: Upright,
    slack: float,
    sigma: float,
) -> None:
    point, (u, v, w), body = new_point(at), upright.axis_body, upright.body
    for i in range(len(at.cost)):
        weight = math.sqrt(seconds(at, i) / T_map_body.shape[1]) / sigma
        for j in range(T_map_body.shape[1]):
            T = T_map_body[i, j]
            R = T[body]
            x = R[0, 0] * u + R[0, 1] * v + R[0, 2] * w
            y = R[1, 0] * u + R[1, 1] * v + R[1, 2] * w
            z = R[2, 0] * u + R[2, 1] * v + R[2, 2] * w
            chord = math.sqrt(x * x + y * y + (z - 1) ** 2)
            if chord > slack:  # An axis turns as its tip moves, less its foot.
                add_point_gradient(tree, T, body, (x, y, z), (x, y, z - 1), point.row)
                add_point_gradient(tree, T, body, (0.0, 0.0, 0.0), (-x, -y, 1 - z), point.row)
                add_point_residual(at, i, point, weight / chord, weight * (chord - slack))
                flush_point(at, i, curve(at, i, j / T_map_body.shape[1]), point)
