"""What the constraints on a signed distance have in common."""

import math
from abc import abstractmethod

from steap_ros.arrays import BoolArray, FloatArray
from steap_ros.collision.clearance import Clearance
from steap_ros.collision.validation import Fault, Samples, find_contact
from steap_ros.planning.constraints.constraint import Constraint


class DistanceConstraint(Constraint):
    """A distance that stays at or above zero. It gives both the hard check and the mask."""

    def __init__(self, clearance: Clearance) -> None:
        self.clearance = clearance

    @abstractmethod
    def distances(
        self, configurations: FloatArray, max_distance: float, stop_below: float = -math.inf
    ) -> FloatArray:
        """See `Clearance.to_obstacles`."""

    def check(self, samples: Samples) -> Fault | None:
        contact = find_contact(samples, self.distances)
        if contact is None:
            return None
        return Fault(self.clearance.describe(contact) or "the robot touches an obstacle")

    def mask(self, path: FloatArray, times: FloatArray | None, padding: float) -> BoolArray:
        return self.distances(path, padding) >= padding

    def count_allowed(
        self, path: FloatArray, times: FloatArray | None, padding: float, limit: int
    ) -> int:
        return len(self.distances(path[:limit], padding, stop_below=padding))
