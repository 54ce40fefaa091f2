"""Inverse kinematics for many configurations at once: reach a target, or keep the tool upright."""

from typing import NamedTuple

import numpy as np

from steap_ros.arrays import BoolArray, FloatArray
from steap_ros.compiled import kernel
from steap_ros.robot.kinematics import (
    BASE_DOF,
    KinematicTree,
    Vector,
    add_point_gradient,
    forward_kinematics,
    transform_point,
)

_MAX_STEP = 0.5  # radians or metres in one iteration

_MAX_ITERATIONS = 40
_CONVERGED_ERROR = 1e-6  # metres
_DAMPING_PER_SQUARED_ERROR = 0.05
_MIN_DAMPING = 1e-7  # square metres

_MAX_TILT_ITERATIONS = 20
_CONVERGED_TILT = 2e-3  # radians
_TILT_DAMPING = 0.01


@kernel
def _points_and_jacobians(
    tree: KinematicTree, body: int, points_body: FloatArray, configurations: FloatArray, dof: int
) -> tuple[FloatArray, FloatArray]:
    """The (N, m, 3) map-frame positions of a body's m points, and their (N, m, 3, dof) Jacobians.

    With a `dof` of zero, the Jacobians are not computed.
    """
    points = np.empty((len(configurations), len(points_body), 3))
    jacobians = np.zeros((len(configurations), len(points_body), 3, dof))
    T_map_body = np.empty((len(tree.parent) + 1, 3, 4))
    for i in range(len(configurations)):
        forward_kinematics(tree, configurations[i], T_map_body)
        for j in range(len(points_body)):
            point = transform_point(T_map_body[body], points_body[j])
            for k in range(3):
                points[i, j, k] = point[k]
                if dof:
                    unit_k = 1.0 * (k == 0), 1.0 * (k == 1), 1.0 * (k == 2)
                    add_point_gradient(tree, T_map_body, body, point, unit_k, jacobians[i, j, k])
    return points, jacobians


def transform_points(
    tree: KinematicTree, body: int, points_body: FloatArray, configurations: FloatArray
) -> FloatArray:
    """The (N, m, 3) map-frame positions of a body's (m, 3) points at (N, dof) configurations."""
    configurations = np.array(configurations, dtype=float, ndmin=2, order="C")
    points, _ = _points_and_jacobians(tree, body, points_body, configurations, 0)
    return points


def _blocked_by_limits(
    configurations: FloatArray, directions: FloatArray, lower: FloatArray, upper: FloatArray
) -> BoolArray:
    """(N, dof) whether a coordinate is at a limit, and its direction of motion leads beyond it."""
    below = (configurations <= lower) & (directions < 0)
    above = (configurations >= upper) & (directions > 0)
    return below | above


class InverseKinematics(NamedTuple):
    """An inverse kinematics problem: m points of one body, and a target for each.

    One point fixes a position, two fix an axis as well, and more fix a pose.
    """

    tree: KinematicTree
    body: int
    points_body: FloatArray  # (m, 3)
    targets_map: FloatArray  # (m, 3) the targets

    def errors_and_jacobians(self, configurations: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The (N, 3 m) targets minus the points, and the points' (N, 3 m, dof) Jacobians."""
        count, dof = configurations.shape
        points, jacobians = _points_and_jacobians(
            self.tree, self.body, self.points_body, np.array(configurations, order="C"), dof
        )
        return (self.targets_map - points).reshape(count, -1), jacobians.reshape(count, -1, dof)

    def solve(
        self, guesses: FloatArray, weights: FloatArray, lower: FloatArray, upper: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Run damped least squares from each of (N, dof) guesses, within the limits.

        The (dof,) `weights` say how readily each coordinate moves; one with a weight of zero stays.
        Returns the (N, dof) configurations, and the (N,) largest error of each in metres.
        """
        solutions = np.clip(guesses, lower, upper)
        max_errors = np.full(len(solutions), np.inf)
        active = np.arange(len(solutions))
        for _ in range(_MAX_ITERATIONS):
            errors, jacobians = self.errors_and_jacobians(solutions[active])
            max_errors[active] = np.abs(errors).max(axis=1)
            unconverged = max_errors[active] > _CONVERGED_ERROR
            active = active[unconverged]
            if not len(active):
                break
            errors = errors[unconverged, :, None]
            jacobians = jacobians[unconverged] * weights
            descent = (jacobians * errors).sum(axis=1)
            jacobians *= ~_blocked_by_limits(solutions[active], descent, lower, upper)[:, None]
            step = _damped_least_squares(jacobians, errors) * weights
            step /= np.maximum(np.abs(step).max(axis=1, keepdims=True) / _MAX_STEP, 1)
            solutions[active] = np.clip(solutions[active] + step, lower, upper)
        return solutions, max_errors


def _damped_least_squares(jacobians: FloatArray, errors: FloatArray) -> FloatArray:
    """The (N, dof) steps J^T (J J^T + damping I)^-1 e, for (N, k, dof) J and (N, k, 1) e."""
    damping = _DAMPING_PER_SQUARED_ERROR * (errors**2).sum(axis=1, keepdims=True) + _MIN_DAMPING
    normal_matrices = jacobians @ jacobians.swapaxes(1, 2) + damping * np.eye(errors.shape[1])
    return (jacobians * np.linalg.solve(normal_matrices, errors)).sum(axis=1)


class UprightAxis(NamedTuple):
    """A constraint that an axis of one body stays within `tolerance` radians of straight up."""

    body: int
    axis_body: Vector
    tolerance: float

    def tilts(self, tree: KinematicTree, configurations: FloatArray) -> FloatArray:
        """The (N,) angles in radians between the axis and the vertical."""
        axes, _ = self._axes_and_jacobians(tree, configurations, 0)
        return _angles_from_vertical(axes)

    def project(
        self,
        tree: KinematicTree,
        configurations: FloatArray,
        max_tilt: float,
        lower: FloatArray,
        upper: FloatArray,
    ) -> FloatArray:
        """Project (N, dof) configurations onto the constraint, without moving the base.

        The joints move as little as it takes to bring each tilt down to `max_tilt` radians.
        """
        result = np.array(configurations)
        active = np.arange(len(configurations))
        for _ in range(_MAX_TILT_ITERATIONS):
            axes, jacobians = self._axes_and_jacobians(tree, result[active], result.shape[1])
            excess = _angles_from_vertical(axes) - max_tilt
            too_tilted = excess > _CONVERGED_TILT
            active = active[too_tilted]
            if not len(active):
                break
            axes = axes[too_tilted]
            excess = excess[too_tilted]
            # The tilt is acos(z), so its gradient is that of z over -sin(tilt).
            sines = np.maximum(np.hypot(axes[:, :1], axes[:, 1:2]), 1e-6)
            gradients = -jacobians[too_tilted][:, 2] / sines
            gradients *= ~_blocked_by_limits(result[active], -gradients, lower, upper)
            scales = np.minimum(excess, _MAX_STEP) / ((gradients**2).sum(axis=1) + _TILT_DAMPING)
            moved = np.clip(result[active] - gradients * scales[:, None], lower, upper)
            result[active, BASE_DOF:] = moved[:, BASE_DOF:]
        return result

    def _axes_and_jacobians(
        self, tree: KinematicTree, configurations: FloatArray, dof: int
    ) -> tuple[FloatArray, FloatArray]:
        """The (N, 3) axes in the map frame, and their (N, 3, dof) Jacobians."""
        ends = np.array([(0.0, 0.0, 0.0), self.axis_body])
        configurations = np.array(configurations, ndmin=2, order="C")
        points, jacobians = _points_and_jacobians(tree, self.body, ends, configurations, dof)
        return points[:, 1] - points[:, 0], jacobians[:, 1] - jacobians[:, 0]


def _angles_from_vertical(unit_vectors: FloatArray) -> FloatArray:
    return np.arccos(np.clip(unit_vectors[:, 2], -1, 1))
