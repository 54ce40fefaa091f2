"""Obstacles that the sensors see and that are not on the loaded map."""

import math
from dataclasses import dataclass, field

import numpy as np

from steap_ros.arrays import FloatArray


@dataclass(frozen=True, eq=False)
class Sightings:
    """The unmapped obstacles at `stamp`, seen from above in the map frame."""

    stamp: float = -math.inf
    # (N, 2) x and y of the static obstacles, in metres. These are in the distance field too.
    standing: FloatArray = field(default_factory=lambda: np.empty((0, 2)))
    # (M, 5) x, y, vx, vy and radius of the moving obstacles, in metres and m/s.
    moving: FloatArray = field(default_factory=lambda: np.empty((0, 5)))

    def any_standing_within(self, spheres_map: FloatArray) -> bool:
        """Whether a static obstacle is within the footprint of any of the (S, 4) spheres."""
        distances = np.linalg.norm(self.standing[:, None] - spheres_map[:, :2], axis=2)
        return bool((distances < spheres_map[:, 3]).any())
