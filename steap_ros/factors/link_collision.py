"""Keep the solids of the robot's links away from each other."""

import math
from dataclasses import dataclass

from steap_ros.arrays import FloatArray, IntArray
from steap_ros.compiled import kernel
from steap_ros.factors.intervals import Batch, Intervals, duration, plan_weights
from steap_ros.factors.residuals import add_point_residual, flush_point, new_point_terms
from steap_ros.robot.kinematics import KinematicTree, add_point_gradient
from steap_ros.robot.self_collision.convex_distance import new_simplex
from steap_ros.robot.self_collision.link_solids import LinkSolids, link_separation


@dataclass(frozen=True, eq=False)
class LinkCollision:
    """A hinge loss on the signed distance between the two links of each of P pairs.

    The residual is max(0, margin - gap) / sigma, and its cost counts for each second that it lasts.
    """

    tree: KinematicTree
    solids: LinkSolids
    pairs: IntArray  # (P, 2)
    sigmas: FloatArray  # (P,) metres
    margins: FloatArray  # (P,) metres

    def __call__(self, batch: Batch) -> None:
        _add_terms(
            batch.intervals,
            batch.T_map_body,
            self.tree,
            self.solids,
            self.pairs,
            self.sigmas,
            self.margins,
        )


@kernel
def _add_terms(
    intervals: Intervals,
    T_map_body: FloatArray,
    tree: KinematicTree,
    solids: LinkSolids,
    pairs: IntArray,
    sigmas: FloatArray,
    margins: FloatArray,
) -> None:
    point = new_point_terms(intervals)
    simplex = new_simplex()
    point_count = T_map_body.shape[1]
    for i in range(len(intervals.cost)):
        root_seconds = math.sqrt(duration(intervals, i) / point_count)
        for j in range(point_count):
            T = T_map_body[i, j]
            for p in range(len(pairs)):
                a, b = pairs[p, 0], pairs[p, 1]
                gap, (x, y, z), where = link_separation(solids, T, a, b, margins[p], simplex)
                if gap < margins[p]:
                    # Any point on the line between the links' nearest points serves for both.
                    add_point_gradient(tree, T, solids.link_body[a], where, (x, y, z), point.row)
                    add_point_gradient(tree, T, solids.link_body[b], where, (-x, -y, -z), point.row)
                    weight = root_seconds / sigmas[p]
                    add_point_residual(intervals, i, point, -weight, weight * (margins[p] - gap))
            flush_point(intervals, i, plan_weights(intervals, i, j / point_count), point)
