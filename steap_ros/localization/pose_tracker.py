"""Follow a base from reading to reading, notice when it is lost, and find it again."""

from dataclasses import dataclass

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.errors import Reason, TaskError
from steap_ros.geometry import se2
from steap_ros.geometry.small_matrices import inverse_of
from steap_ros.localization.alignment import FEW_THROUGH_WALLS, GOOD_FIT, Alignment
from steap_ros.localization.backend import CPU, Sums
from steap_ros.localization.global_localization import Search
from steap_ros.localization.icp import align
from steap_ros.localization.point_to_field import Returns
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.messages.rays import Rays
from steap_ros.settings import LocalizerSettings

_HINT = np.diag([0.3, 0.3, 0.2]) ** 2  # the covariance of an initial pose
_FOUND = np.diag([0.1, 0.1, 0.05]) ** 2  # and of what a search or the planner says
_DRIFT = np.array([0.1, 0.1, 0.08]) ** 2  # what a metre or a radian adds to a guess's variances
_EXPECTED, _SURPRISE = (
    12.0,
    30.0,
)  # squared sigmas from the guess. Beyond the second, the guess was wrong.
_MAX_JUMP = (
    1.5  # metres or radians; a fit that far from its guess is another place that looks alike
)
_LOST_READINGS, _LOST_SECONDS = 5, 1.0  # of poor fits in a row
_FAIR_FIT = 0.75
_DEPTH_GAIN, _MAX_DEPTH = 0.05, 4.0  # a reading; in units of the map's accuracy


@dataclass(frozen=True, eq=False)
class _Belief:
    T_map_odom: FloatArray
    covariance: FloatArray  # of the base's pose at `stamp`, when the odometry was at `T_odom_base`
    stamp: float
    T_odom_base: FloatArray


class PlanarTracker:
    """It needs no robot: each reading comes with its sensor's mount and the odometry."""

    def __init__(self, settings: LocalizerSettings, backend: Sums = CPU) -> None:
        self.drift = np.zeros(3)  # for odometry that is worse than wheels: its variance a second
        self.found_itself = False  # whether the pose goes back to a search
        self._settings, self._backend = settings, backend
        self._belief: _Belief | None = None
        self._hint: FloatArray | None = None
        self._given = False  # whether an initial pose has yet to fit
        self._lost = True
        self._poor_fits = 0
        # A ROS map marks the cells in which returns fell, so real walls begin about a cell behind its own.
        self._depth = 0.0
        self._world: Map | None = None
        self._search = Search()

    @property
    def T_map_base(self) -> FloatArray:
        """The filtered pose at the last reading that fitted."""
        assert self._belief is not None
        return se2.compose(self._belief.T_map_odom, self._belief.T_odom_base)

    def set_pose(self, T_map_base: FloatArray) -> None:
        """Say roughly where the base is now. No search overrules that before a reading has fitted."""
        self._hint, self._given, self._lost, self.found_itself = T_map_base, True, False, False

    def suggest(self, stamp: float, T_map_base: FloatArray, T_odom_base: FloatArray) -> None:
        """Offer a pose to a tracker that has none. It is taken up only if a reading fits it well."""
        if self._belief is None:
            self._belief = _believe(stamp, T_map_base, _FOUND, T_odom_base)

    def update(
        self,
        world: Map,
        stamp: float,
        rays: Rays,
        T_base_sensor: FloatArray,
        T_odom_base: FloatArray,
    ) -> Alignment:
        """What the reading alone says. Raises `TaskError` with the reason if there is no pose to be trusted."""
        if world is not self._world:
            self._world, self._depth = world, 0.0
        if self._hint is not None:
            self._belief, self._hint = _believe(stamp, self._hint, _HINT, T_odom_base), None
        reading = world, stamp, rays, T_base_sensor, T_odom_base
        reason, trouble = Reason.NOT_READY, "waiting for an initial pose"
        if self._belief:
            try:
                return self._follow(self._belief, *reading)
            except TaskError as error:
                if error.reason is not Reason.POOR_FIT or self._given:
                    raise
                self._poor_fits += 1
                self._lost |= (
                    self._poor_fits >= _LOST_READINGS
                    and abs(stamp - self._belief.stamp) > _LOST_SECONDS
                )
                if not self._lost:
                    raise
                reason, trouble = error.reason, f"lost, and in need of an initial pose: {error}"
        if self._settings.search and world.grid.planar and _is_level(rays, T_base_sensor):
            returns = Returns.of(rays, T_base_sensor, world.accuracy)
            if (returns.blur < 1).sum() >= self._settings.min_points:
                T_map_odom = self._search.add(world, stamp, T_odom_base, returns)
                if T_map_odom is not None:
                    found = self._follow(_Belief(T_map_odom, _FOUND, stamp, T_odom_base), *reading)
                    self.found_itself = True
                    return found
                trouble += f"; {self._search.state}"
        raise TaskError(reason, trouble)

    def _follow(
        self,
        belief: _Belief,
        world: Map,
        stamp: float,
        rays: Rays,
        T_base_sensor: FloatArray,
        T_odom_base: FloatArray,
    ) -> Alignment:
        """A Kalman filter makes the next guess."""
        guess = se2.compose(belief.T_map_odom, T_odom_base)
        travel = np.linalg.norm(se2.between(belief.T_odom_base, T_odom_base)) + 0.005
        covariance = belief.covariance + np.diag(
            _DRIFT * travel + self.drift * abs(stamp - belief.stamp)
        )
        found = align(
            world,
            rays,
            T_base_sensor,
            guess,
            covariance,
            self._settings,
            self._backend,
            self._depth,
        )
        correction = found.T_map_base - guess
        correction[2] = se2.wrap(correction[2])
        inverse = inverse_of(covariance + found.covariance)
        surprise = correction @ inverse @ correction
        if not self._is_credible(found, surprise):
            raise TaskError(
                Reason.POOR_FIT,
                "the reading does not fit the map well enough to be sure of the place",
            )
        if surprise > _SURPRISE:
            covariance = covariance + np.outer(correction, correction)
            inverse = inverse_of(covariance + found.covariance)
        gain = covariance @ inverse
        if np.abs(gain @ correction).max() > _MAX_JUMP:
            raise TaskError(
                Reason.POOR_FIT, "the reading fits the map only far from where the robot should be"
            )
        self._belief = _believe(
            stamp, guess + gain @ correction, covariance - gain @ covariance, T_odom_base
        )
        self._depth = min(
            max(self._depth + _DEPTH_GAIN * found.sunk, 0.0), _MAX_DEPTH * world.accuracy
        )
        if self._lost or self._given:
            self._search = Search()
        self._lost, self._given, self._poor_fits = False, False, 0
        return found

    def _is_credible(self, found: Alignment, surprise: float) -> bool:
        """Many places fit a scan fairly well. Such a fit counts only right where the odometry expects it."""
        if found.score > (_FAIR_FIT if surprise < _EXPECTED else GOOD_FIT):
            return not self._lost or surprise < _SURPRISE
        hidden = (
            found.through_walls < FEW_THROUGH_WALLS
        )  # Things that are not on the map explain the rest.
        if self._lost:
            return surprise < _EXPECTED and hidden and found.on_surfaces > _FAIR_FIT
        if found.on_surfaces > _FAIR_FIT and not self._poor_fits:
            return surprise < _EXPECTED or found.on_surfaces > GOOD_FIT
        return surprise < _EXPECTED and found.through_walls < 2 * FEW_THROUGH_WALLS


def _is_level(rays: Rays, T_base_sensor: FloatArray) -> bool:
    """Whether a reading is a scan that runs along the floor, give or take a degree or two."""
    return bool((np.abs(rays.directions @ T_base_sensor[2, :3]) < 0.03).all())


def _believe(
    stamp: float, T_map_base: FloatArray, covariance: FloatArray, T_odom_base: FloatArray
) -> _Belief:
    return _Belief(
        se2.compose(T_map_base, se2.inverse(T_odom_base)), covariance, stamp, T_odom_base
    )
