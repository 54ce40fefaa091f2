"""Move points of the tool to where they are wanted: inverse kinematics, and keeping the tool upright."""

from typing import NamedTuple

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.compiled import kernel
from steap_ros.robot.kinematics import (
    KinematicTree,
    add_point_gradient,
    forward_kinematics,
    transform_point,
)

_ITERATIONS = 40
_MAX_STEP = 0.5  # radians or metres


@kernel
def _place(
    tree: KinematicTree, body: int, points_body: FloatArray, configurations: FloatArray, d: int
) -> tuple[FloatArray, FloatArray]:
    """(N, m, 3) map-frame points, and their (N, m, 3, d) derivatives. A `d` of zero spares those."""
    points = np.empty((len(configurations), len(points_body), 3))
    jacobians, T = (
        np.zeros((len(configurations), len(points_body), 3, d)),
        np.empty((len(tree.parent) + 1, 3, 4)),
    )
    for i in range(len(configurations)):
        forward_kinematics(tree, configurations[i], T)
        for j in range(len(points_body)):
            point = transform_point(T[body], points_body[j])
            for k in range(3):
                points[i, j, k] = point[k]
                if d:
                    direction = 1.0 * (k == 0), 1.0 * (k == 1), 1.0 * (k == 2)
                    add_point_gradient(tree, T, body, point, direction, jacobians[i, j, k])
    return points, jacobians


def transform_points(
    tree: KinematicTree, body: int, points_body: FloatArray, configurations: FloatArray
) -> FloatArray:
    """(N, m, 3) where (m, 3) points of a body are on the map, at (N, d) configurations."""
    return _place(
        tree, body, points_body, np.array(configurations, dtype=float, ndmin=2, order="C"), 0
    )[0]


class InverseKinematics(NamedTuple):
    """Points of one body, and where each should be. One fixes a position, two an axis as well, and more a pose."""

    tree: KinematicTree
    body: int
    points_body: FloatArray  # (m, 3)
    points_map: FloatArray  # (m, 3)

    def errors(self, configurations: FloatArray) -> tuple[FloatArray, FloatArray]:
        """For (N, d) configurations: (N, 3 m) what is left to go, and the points' (N, 3 m, d) derivatives."""
        count, d = configurations.shape
        points, jacobians = _place(
            self.tree, self.body, self.points_body, np.array(configurations, order="C"), d
        )
        return (self.points_map - points).reshape(count, -1), jacobians.reshape(count, -1, d)

    def solve(
        self, guesses: FloatArray, freedom: FloatArray, lower: FloatArray, upper: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Damped least squares from (N, d) guesses. Returns the configurations, and the (N,) metres that each is off.

        `freedom`, (d,), says how readily each coordinate moves. One with zero stays.
        """
        found = np.clip(guesses, lower, upper)
        misses, active = np.full(len(found), np.inf), np.arange(len(found))
        for _ in range(_ITERATIONS):
            errors, jacobians = self.errors(found[active])
            misses[active] = np.abs(errors).max(axis=1)
            going = misses[active] > 1e-6
            active, errors, jacobians = (
                active[going],
                errors[going, :, None],
                jacobians[going] * freedom,
            )
            if not len(active):
                break
            pull = (jacobians * errors).sum(axis=1)
            jacobians *= ~(
                (found[active] <= lower) & (pull < 0) | (found[active] >= upper) & (pull > 0)
            )[:, None]
            damping = (0.05 * (errors**2).sum(axis=1, keepdims=True) + 1e-7) * np.eye(
                errors.shape[1]
            )
            step = (
                jacobians * np.linalg.solve(jacobians @ jacobians.swapaxes(1, 2) + damping, errors)
            ).sum(axis=1) * freedom
            step /= np.maximum(np.abs(step).max(axis=1, keepdims=True) / _MAX_STEP, 1)
            found[active] = np.clip(found[active] + step, lower, upper)
        return found, misses


class Upright(NamedTuple):
    """An axis of one body that has to stay within `tolerance` radians of straight up."""

    body: int
    axis_body: tuple[float, float, float]
    tolerance: float

    def tilts(self, tree: KinematicTree, configurations: FloatArray) -> FloatArray:
        """(N,) radians, for (N, d) configurations."""
        return np.arccos(np.clip(self._axes(tree, configurations, 0)[0][:, 2], -1, 1))

    def straighten(
        self,
        tree: KinematicTree,
        configurations: FloatArray,
        most: float,
        lower: FloatArray,
        upper: FloatArray,
    ) -> FloatArray:
        """The (N, d) configurations, with their joints moved the least that brings each tilt down to `most`."""
        result, active = np.array(configurations), np.arange(len(configurations))
        for _ in range(_ITERATIONS // 2):
            axes, jacobians = self._axes(tree, result[active], result.shape[1])
            excess = np.arccos(np.clip(axes[:, 2], -1, 1)) - most
            active, axes, jacobians, excess = (
                part[excess > 2e-3] for part in (active, axes, jacobians, excess)
            )
            if not len(active):
                break
            slopes = -jacobians[:, 2] / np.maximum(np.hypot(axes[:, :1], axes[:, 1:2]), 1e-6)
            slopes *= ~(
                (result[active] <= lower) & (slopes > 0) | (result[active] >= upper) & (slopes < 0)
            )
            step = (
                slopes * (np.minimum(excess, _MAX_STEP) / ((slopes**2).sum(axis=1) + 0.01))[:, None]
            )
            result[active, 3:] = np.clip(result[active] - step, lower, upper)[:, 3:]
        return result

    def _axes(
        self, tree: KinematicTree, configurations: FloatArray, d: int
    ) -> tuple[FloatArray, FloatArray]:
        ends = np.array([(0.0, 0.0, 0.0), self.axis_body])
        points, jacobians = _place(
            tree, self.body, ends, np.array(configurations, ndmin=2, order="C"), d
        )
        return points[:, 1] - points[:, 0], jacobians[:, 1] - jacobians[:, 0]
