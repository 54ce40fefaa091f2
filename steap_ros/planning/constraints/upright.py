"""An axis of the tool stays near the vertical, as for a full cup.

Seeds, plans and the real robot each get a larger share of the allowed tilt.
"""

import math

import numpy as np

from steap_ros.arrays import BoolArray, FloatArray
from steap_ros.collision.validation import Fault, Samples
from steap_ros.factors.intervals import Factor
from steap_ros.factors.tilt import Tilt
from steap_ros.messages.goal import PLANNED_TILT
from steap_ros.planning.constraints.constraint import Constraint, CostContext
from steap_ros.robot.inverse_kinematics import UprightAxis
from steap_ros.robot.model import Robot

_SEED_TILT = 0.3  # the share of the allowed tilt that seeds are projected to
_SIGMA = 0.01  # radians
_CHECK_SLACK = 0.002  # radians
_MASK_SLACK = 0.01  # radians
_MAX_STEP = 0.16  # metres. A dense path with a longer step was torn by the projection.


class UprightConstraint(Constraint):
    """A path may always tilt as much as its own ends do."""

    has_projection = True

    def __init__(self, robot: Robot, upright: UprightAxis) -> None:
        self._robot = robot
        self._upright = upright
        self._seed_tilt = _SEED_TILT * upright.tolerance

    def cost(self, context: CostContext) -> Factor:
        free_tilt = float(max(self._seed_tilt, *self._tilts(context.endpoints)))
        return Tilt(self._robot.tree, self._upright, free_tilt, _SIGMA / context.stiffness)

    def check(self, samples: Samples) -> Fault | None:
        tilts = self._tilts(samples.configurations)
        max_tilt = max(PLANNED_TILT * self._upright.tolerance, tilts[0]) + _CHECK_SLACK
        if tilts.max() > max_tilt:
            return Fault(f"the tool tilts by {math.degrees(tilts.max()):.1f} deg")
        return None

    def mask(self, path: FloatArray, times: FloatArray | None, padding: float) -> BoolArray:
        """It rules out where the projection has failed, and both sides of a step that it tore."""
        tilts = self._tilts(path)
        max_tilt = max(2 * self._seed_tilt, *tilts[[0, -1]]) + _MASK_SLACK
        is_long = np.abs(np.diff(path, axis=0)) @ self._robot.lipschitz_bounds > _MAX_STEP
        is_torn = np.append(False, is_long) | np.append(is_long, False)
        is_forbidden = is_torn | (tilts > max_tilt)
        is_forbidden[[0, -1]] = False
        is_forbidden[1:2] |= is_torn[:1]  # A path of two samples has no other place to say so.
        return ~is_forbidden

    def project(self, path: FloatArray) -> FloatArray:
        return self._straighten(path, max(self._seed_tilt, *self._tilts(path[[0, -1]])))

    def project_sample(self, configuration: FloatArray) -> FloatArray | None:
        projected = self._straighten(configuration[None], self._seed_tilt)
        return projected[0] if self._tilts(projected)[0] < 1.1 * self._seed_tilt else None

    def _tilts(self, configurations: FloatArray) -> FloatArray:
        return self._upright.tilts(self._robot.tree, configurations)

    def _straighten(self, path: FloatArray, max_tilt: float) -> FloatArray:
        robot = self._robot
        return self._upright.project(robot.tree, path, max_tilt, robot.lower, robot.upper)
