"""Keep the robot's spheres away from the map's obstacles, at the states and between them."""

import math
from dataclasses import dataclass

from steap_ros.arrays import FloatArray
from steap_ros.compiled import inline, kernel
from steap_ros.factors.intervals import Batch, Intervals, duration, plan_weights
from steap_ros.factors.residuals import PointTerms, add_point_residual, flush_point, new_point_terms
from steap_ros.geometry.solids import Solids, allowed_penetration, solid_distance
from steap_ros.mapping.fields.distance_field import DistanceField, sample
from steap_ros.robot.kinematics import KinematicTree, Vector, add_point_gradient, transform_point
from steap_ros.robot.model import Robot
from steap_ros.robot.spheres import CollisionSpheres

# A margin that changes linearly between two times, and is constant before and after them:
# the start time, the margin then, the end time and the margin then, in seconds and metres.
MarginRamp = tuple[float, float, float, float]

# In the inner part of the margin the hinge is steeper, so that many spheres on one side cannot push
# a single one into an obstacle on the other.
_INNER_MARGIN_FRACTION = 0.3
_INNER_EXTRA_SLOPE = 6.0

_BROAD_PHASE_PADDING = 0.1  # metres


@dataclass(frozen=True, eq=False)
class Obstacles:
    """GPMP2's obstacle factor, with its interpolated checks: a hinge loss on signed distance.

    Each sphere has the residual max(0, margin + radius - distance) / sigma, for the field and for
    each solid. Its cost counts for each second that it lasts, whatever the number of checks. The
    margin is the lesser of the two ramps.
    """

    robot: Robot
    field: DistanceField
    solids: Solids
    sigma: float  # metres
    margins: tuple[MarginRamp, MarginRamp]

    def __call__(self, batch: Batch) -> None:
        robot = self.robot
        # With only a 2D field, one look at the base's position can rule out the whole robot.
        if len(self.solids.records) or self.field.values.shape[2] > 1:
            robot_radius = math.inf
        else:
            robot_radius = robot.lipschitz_bounds[2]
        _add_terms(
            batch.intervals,
            batch.T_map_body,
            robot.tree,
            robot.world_spheres,
            robot_radius,
            self.field,
            self.solids,
            self.margins,
            self.sigma,
        )


@kernel
def _add_terms(
    intervals: Intervals,
    T_map_body: FloatArray,
    tree: KinematicTree,
    spheres: CollisionSpheres,
    robot_radius: float,
    field: DistanceField,
    solids: Solids,
    margins: tuple[MarginRamp, MarginRamp],
    sigma: float,
) -> None:
    point = new_point_terms(intervals)
    point_count = T_map_body.shape[1]
    for i in range(len(intervals.cost)):
        weight = math.sqrt(duration(intervals, i) / point_count) / sigma
        start_margin = _margin_at(margins[0], intervals.times[i, 0])
        end_margin = _margin_at(margins[1], intervals.times[i, 1])
        margin = min(start_margin, end_margin)
        for j in range(point_count):
            T = T_map_body[i, j]
            if robot_radius < math.inf:
                base_distance = sample(field, T[0, 0, 3], T[0, 1, 3], 0.0)[0]
                if base_distance > robot_radius + margin + _BROAD_PHASE_PADDING:
                    continue
            for group, body in enumerate(spheres.group_body):
                # A group's spheres are looked at only if the sphere that bounds them is near.
                x, y, z = group_centre = transform_point(T[body], spheres.group_bounds[group])
                near = spheres.group_bounds[group, 3] + margin
                first, end = spheres.group_starts[group], spheres.group_starts[group + 1]

                if sample(field, x, y, z)[0] < near + field.resolution:
                    for sphere in spheres.spheres_body[first:end]:
                        centre = transform_point(T[body], sphere)
                        radius = sphere[3]
                        sdf = sample(field, centre[0], centre[1], centre[2])
                        if sdf[0] - radius < margin:
                            sphere = (body, centre, radius)
                            _add_hinge(intervals, i, point, tree, T, sphere, sdf, margin, weight)

                for k in range(len(solids.records)):
                    if solid_distance(solids.records[k], group_centre)[0] < near:
                        for sphere in spheres.spheres_body[first:end]:
                            centre = transform_point(T[body], sphere)
                            radius = sphere[3] - allowed_penetration(solids, k, group)
                            sdf = solid_distance(solids.records[k], centre)
                            if sdf[0] - radius < margin:
                                sphere = (body, centre, radius)
                                _add_hinge(
                                    intervals, i, point, tree, T, sphere, sdf, margin, weight
                                )
            flush_point(intervals, i, plan_weights(intervals, i, j / point_count), point)


@inline
def _margin_at(ramp: MarginRamp, time: float) -> float:
    start, start_margin, end, end_margin = ramp
    change = end_margin - start_margin
    return start_margin + change * min(max((time - start) / (end - start), 0.0), 1.0)


@inline
def _add_hinge(
    intervals: Intervals,
    i: int,
    point: PointTerms,
    tree: KinematicTree,
    T_map_body: FloatArray,
    sphere: tuple[int, Vector, float],
    sdf: tuple[float, float, float, float],
    margin: float,
    weight: float,
) -> None:
    """Add a sphere that is within the margin. `sdf` is its centre's distance, and the gradient."""
    body, centre, radius = sphere
    distance, dx, dy, dz = sdf
    clearance = distance - radius
    inner_margin = min(margin, _INNER_MARGIN_FRACTION * margin)  # The past's margin is negative.
    is_inner = clearance < inner_margin
    extra_slope = _INNER_EXTRA_SLOPE * is_inner
    if intervals.linearize:
        add_point_gradient(tree, T_map_body, body, centre, (dx, dy, dz), point.row)
    residual = weight * (margin - clearance + extra_slope * (inner_margin - clearance))
    add_point_residual(intervals, i, point, -weight * (1 + extra_slope), residual)
