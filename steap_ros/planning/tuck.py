"""Where on a long drive the arm is folded, and the cost that keeps it so."""

from typing import NamedTuple

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.factors.intervals import Factor
from steap_ros.factors.posture import Posture
from steap_ros.trajectory.trajectory import Trajectory

MIN_TUCKED_DRIVE = 2.0  # metres
# Metres at each end of the drive in which the arm moves. It is less than the above, so that a new
# plan never folds an arm that has begun to unfold.
FOLDING_DISTANCE = 0.9

_SIGMA = 0.1  # radians or metres
_SCALE = 0.4  # radians or metres


class Tuck(NamedTuple):
    """It goes by places and not by times, so it stays right when the plan is late or bent."""

    pose: FloatArray  # (d,) with angles that continue those of the plan, and NaN for what is free
    start_map: FloatArray  # (2,) where the drive began

    def cost(self, plan: Trajectory) -> Factor | None:
        """The factor on what is left of the drive; None once the arm is to unfold."""
        has_left = np.linalg.norm(plan.states[:, :2] - self.start_map, axis=1) > FOLDING_DISTANCE
        driven = driven_distances(plan.configurations)
        times = plan.times[has_left & (driven[-1] - driven > FOLDING_DISTANCE)]
        if not len(times):
            return None
        return Posture(self.pose, float(times[0]), float(times[-1]), _SIGMA, _SCALE)


def driven_distances(path: FloatArray) -> FloatArray:
    """(M,) the metres that the base has driven at each point of an (M, d) path."""
    return np.append(0.0, np.linalg.norm(np.diff(path[:, :2], axis=0), axis=1).cumsum())
