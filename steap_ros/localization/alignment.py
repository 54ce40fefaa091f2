"""What one reading says about a planar pose."""

from dataclasses import dataclass

from steap_ros.arrays import FloatArray
from steap_ros.compiled import inline

GOOD_FIT, FEW_THROUGH_WALLS = 0.85, 0.03  # a score, and a share


@dataclass(frozen=True, eq=False)
class Alignment:
    """Along a direction that the reading leaves open, the pose is the guess. Shares count rays by their `say`."""

    T_map_base: FloatArray  # (3,)
    covariance: FloatArray  # (3, 3), in the map frame's axes
    on_surfaces: float  # the share of the returns that lie on a surface
    through_walls: float  # the share that lie behind the surface that should have stopped them
    sunk: float = 0.0  # how far the returns on surfaces lie within them on average, in metres

    @property
    def score(self) -> float:
        """Things that are not on the map shorten rays. A wrong pose lengthens them too, which counts for more."""
        return self.on_surfaces - 2 * self.through_walls


@inline
def say(length: float) -> float:
    """A ray's weight in a verdict. A person or a missing door close by takes many rays, but is a small thing."""
    return min(max(length, 0.5), 2.5)
