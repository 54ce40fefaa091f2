"""Keep an axis of the tool pointing up."""

import math
from dataclasses import dataclass

from steap_ros.arrays import FloatArray
from steap_ros.compiled import kernel
from steap_ros.factors.intervals import Batch, Intervals, duration, plan_weights
from steap_ros.factors.residuals import add_point_residual, flush_point, new_point_terms
from steap_ros.robot.inverse_kinematics import UprightAxis
from steap_ros.robot.kinematics import KinematicTree, add_point_gradient


@dataclass(frozen=True, eq=False)
class Tilt:
    """A hinge loss on the chord between the unit axis and straight up, which is about the angle.

    The residual is max(0, |axis - up| - tolerance) / sigma, and its cost counts for each second
    that it lasts.
    """

    tree: KinematicTree
    upright: UprightAxis
    tolerance: float  # radians
    sigma: float  # radians

    def __call__(self, batch: Batch) -> None:
        _add_terms(
            batch.intervals, batch.T_map_body, self.tree, self.upright, self.tolerance, self.sigma
        )


@kernel
def _add_terms(
    intervals: Intervals,
    T_map_body: FloatArray,
    tree: KinematicTree,
    upright: UprightAxis,
    tolerance: float,
    sigma: float,
) -> None:
    point = new_point_terms(intervals)
    point_count = T_map_body.shape[1]
    body = upright.body
    u, v, w = upright.axis_body
    for i in range(len(intervals.cost)):
        weight = math.sqrt(duration(intervals, i) / point_count) / sigma
        for j in range(point_count):
            T = T_map_body[i, j]
            R = T[body]
            x = R[0, 0] * u + R[0, 1] * v + R[0, 2] * w
            y = R[1, 0] * u + R[1, 1] * v + R[1, 2] * w
            z = R[2, 0] * u + R[2, 1] * v + R[2, 2] * w
            chord = math.sqrt(x * x + y * y + (z - 1) ** 2)
            if chord > tolerance:
                # The Jacobian of an axis is that of the point at its tip, less that at its foot.
                add_point_gradient(tree, T, body, (x, y, z), (x, y, z - 1), point.row)
                add_point_gradient(tree, T, body, (0.0, 0.0, 0.0), (-x, -y, 1 - z), point.row)
                residual = weight * (chord - tolerance)
                add_point_residual(intervals, i, point, weight / chord, residual)
                flush_point(intervals, i, plan_weights(intervals, i, j / point_count), point)
