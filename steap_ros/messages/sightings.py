"""What the sensors see that is not on the loaded map."""

import math
from dataclasses import dataclass, field

import numpy as np

from steap_ros.arrays import FloatArray


@dataclass(frozen=True, eq=False)
class Sightings:
    """Seen from above at `stamp`, in the map frame, in metres and seconds."""

    stamp: float = -math.inf
    standing: FloatArray = field(
        default_factory=lambda: np.empty((0, 2))
    )  # (N, 2) These are in the field too.
    moving: FloatArray = field(
        default_factory=lambda: np.empty((0, 5))
    )  # (M, 5) x, y, their rates, and a radius

    def stand_within(self, balls_map: FloatArray) -> bool:
        """Whether anything stands under or in (S, 4) balls."""
        apart = np.linalg.norm(self.standing[:, None] - balls_map[:, :2], axis=2)
        return bool((apart < balls_map[:, 3]).any())
