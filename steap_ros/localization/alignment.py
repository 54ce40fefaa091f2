"""The result of aligning one reading with the map, and how its quality is scored."""

from dataclasses import dataclass

from steap_ros.arrays import FloatArray
from steap_ros.compiled import inline

GOOD_SCORE = 0.85  # An `Alignment.score` above this is a good fit.
LOW_THROUGH_WALL_RATIO = 0.03  # A right pose has a lower `Alignment.through_wall_ratio`.

INLIER_SIGMAS = 3.0  # Beyond this, a residual's weight falls off quickly.


@dataclass(frozen=True, eq=False)
class Alignment:
    """The planar pose that one reading measures.

    Along a degenerate direction, which the reading does not constrain, the pose is the initial
    guess. The ratios count each ray by its `ray_weight`.
    """

    T_map_base: FloatArray  # (3,) x, y, yaw
    covariance: FloatArray  # (3, 3), in the map frame's axes
    inlier_ratio: float  # the share of the returns that lie on a surface
    through_wall_ratio: float  # the share behind the surface that should have stopped them
    mean_penetration: float = 0.0  # m, how far the inliers lie inside their surfaces

    @property
    def score(self) -> float:
        """The quality of the fit, which is 1 at best.

        Obstacles that are not on the map only shorten rays. A wrong pose lengthens some too, so
        rays that pass through walls count for more than other outliers.
        """
        return self.inlier_ratio - 2 * self.through_wall_ratio


@inline
def ray_weight(length: float) -> float:
    """The weight that a ray of `length` metres has in the score of a fit.

    Short rays count for less: a person or a missing door close by takes many rays, but is small.
    """
    return min(max(length, 0.5), 2.5)
