"""Follow a base from reading to reading, notice when it is lost, and find it again.

A Kalman filter on the odometry and the past alignments gives each alignment its initial guess.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.errors import Reason, TaskError
from steap_ros.geometry import se2
from steap_ros.geometry.small_matrices import inverse_of
from steap_ros.localization.alignment import GOOD_SCORE, LOW_THROUGH_WALL_RATIO, Alignment
from steap_ros.localization.backend import CPU, IcpBackend
from steap_ros.localization.global_localization import GlobalLocalizer
from steap_ros.localization.icp import align
from steap_ros.localization.point_to_field import USUAL_RANGE, Returns
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.messages.rays import Rays
from steap_ros.settings import LocalizerSettings

_INITIAL_POSE_COVARIANCE = np.diag([0.3, 0.3, 0.2]) ** 2
_RECOVERED_POSE_COVARIANCE = np.diag([0.1, 0.1, 0.05]) ** 2  # from a search, or from the planner
_ODOMETRY_VARIANCES = np.array([0.1, 0.1, 0.08]) ** 2  # added by each metre or radian of travel
_MIN_TRAVEL = 0.005  # m or rad, added to the odometry's travel between two readings
# Two gates on the squared Mahalanobis distance from the guess to an alignment.
_EXPECTED_GATE = 12.0  # Within this, the alignment is where the odometry expects it.
_WRONG_GUESS_GATE = 30.0  # Beyond this, the guess was wrong.
_MAX_JUMP = 1.5  # m or rad; a fit that far from its guess is another place that looks alike
# The base is lost after this many poor fits in a row, which last this long.
_LOST_READINGS = 5
_LOST_SECONDS = 1.0
_FAIR_SCORE = 0.75
_WALL_DEPTH_GAIN = 0.05  # for each reading
_MAX_WALL_DEPTH = 4.0  # in units of the map's accuracy
_MAX_SEARCH_RANGE_SIGMA = 1.0  # m; a search needs enough returns with less noise than this
_MAX_SCAN_TILT = 0.03  # rad


@dataclass(frozen=True, eq=False)
class _Belief:
    """The filter's state, as of a reading at `stamp` when the odometry was at `T_odom_base`."""

    T_map_odom: FloatArray  # (3,)
    covariance: FloatArray  # (3, 3), of the base's pose
    stamp: float
    T_odom_base: FloatArray  # (3,)

    @classmethod
    def from_pose(
        cls, T_map_base: FloatArray, covariance: FloatArray, stamp: float, T_odom_base: FloatArray
    ) -> "_Belief":
        T_map_odom = se2.compose(T_map_base, se2.inverse(T_odom_base))
        return cls(T_map_odom, covariance, stamp, T_odom_base)


class _Reading(NamedTuple):
    stamp: float
    rays: Rays
    T_base_sensor: FloatArray  # (4, 4)
    T_odom_base: FloatArray  # (3,)
    sweep_time: float  # seconds


class PoseTracker:
    """Tracks a base's x, y and yaw on a map.

    It needs no model of the robot: each reading comes with its sensor's mount and the odometry.
    """

    def __init__(self, settings: LocalizerSettings, backend: IcpBackend = CPU) -> None:
        # For odometry that is worse than wheels: the variances that it gains in a second.
        self.odometry_drift = np.zeros(3)
        self.is_globally_localized = False  # whether the pose goes back to global localization
        self._settings = settings
        self._backend = backend
        self._belief: _Belief | None = None
        self._pending_initial_pose: FloatArray | None = None
        self._is_initial_pose_unconfirmed = False
        self._is_lost = True
        self._poor_fits = 0  # in a row
        self._slip = np.zeros(3)  # the last reading's correction of the odometry, in the map's axes
        # How far real walls lie inside the map's, in metres. A ROS map marks the cells in which
        # returns fell, so real walls begin about a cell behind its own.
        self._wall_depth = 0.0
        self._world: Map | None = None
        self._global_localizer = GlobalLocalizer()

    @property
    def T_map_base(self) -> FloatArray:
        """The (3,) filtered pose at the last reading that fitted."""
        assert self._belief is not None
        return se2.compose(self._belief.T_map_odom, self._belief.T_odom_base)

    def set_initial_pose(self, T_map_base: FloatArray) -> None:
        """Give the initial pose. No search overrules it before a reading has fitted."""
        self._pending_initial_pose = T_map_base
        self._is_initial_pose_unconfirmed = True
        self._is_lost = False
        self.is_globally_localized = False

    def suggest_pose(self, stamp: float, T_map_base: FloatArray, T_odom_base: FloatArray) -> None:
        """Offer a pose to a tracker that has none. It counts only if a reading fits it well."""
        if self._belief is None:
            self._belief = _Belief.from_pose(
                T_map_base, _RECOVERED_POSE_COVARIANCE, stamp, T_odom_base
            )

    def update(
        self,
        world: Map,
        stamp: float,
        rays: Rays,
        T_base_sensor: FloatArray,
        T_odom_base: FloatArray,
        sweep_time: float = 0.0,
    ) -> Alignment:
        """Take in a reading, and return the pose that it alone measures.

        `T_base_sensor` is (4, 4) and `T_odom_base` is (3,). `sweep_time` is the seconds over which
        the odometry has de-skewed the rays. Raises `TaskError` with the reason if there is no pose
        to be trusted.
        """
        if world is not self._world:
            self._world = world
            self._wall_depth = 0.0
        if self._pending_initial_pose is not None:
            self._belief = _Belief.from_pose(
                self._pending_initial_pose, _INITIAL_POSE_COVARIANCE, stamp, T_odom_base
            )
            self._pending_initial_pose = None

        reading = _Reading(stamp, rays, T_base_sensor, T_odom_base, sweep_time)
        reason = Reason.NOT_READY
        message = "waiting for an initial pose"
        if self._belief:
            try:
                return self._track(self._belief, world, reading)
            except TaskError as error:
                if error.reason is not Reason.POOR_FIT or self._is_initial_pose_unconfirmed:
                    raise
                self._poor_fits += 1
                since_last_fit = abs(stamp - self._belief.stamp)
                if self._poor_fits >= _LOST_READINGS and since_last_fit > _LOST_SECONDS:
                    self._is_lost = True
                if not self._is_lost:
                    raise
                reason = error.reason
                message = f"lost, and in need of an initial pose: {error}"

        returns = self._returns_for_search(world, reading)
        if returns is None:
            raise TaskError(reason, message)
        T_map_odom = self._global_localizer.add_scan(world, stamp, T_odom_base, returns)
        if T_map_odom is None:
            raise TaskError(reason, f"{message}; {self._global_localizer.status}")
        belief = _Belief(T_map_odom, _RECOVERED_POSE_COVARIANCE, stamp, T_odom_base)
        alignment = self._track(belief, world, reading)
        self.is_globally_localized = True
        return alignment

    def _returns_for_search(self, world: Map, reading: _Reading) -> Returns | None:
        """The reading's returns, if global localization is on and can use them."""
        if not (self._settings.search and world.grid.planar and _is_level_scan(reading)):
            return None
        returns = Returns.from_rays(reading.rays, reading.T_base_sensor, world.accuracy)
        usable = (returns.range_sigmas < _MAX_SEARCH_RANGE_SIGMA).sum()
        return returns if usable >= self._settings.min_points else None

    def _track(self, belief: _Belief, world: Map, reading: _Reading) -> Alignment:
        """Predict the pose, align the reading from there, and update the filter with the result."""
        guess, covariance = self._predict(belief, reading)
        alignment = align(
            world,
            reading.rays,
            reading.T_base_sensor,
            guess,
            covariance,
            self._settings,
            self._backend,
            self._wall_depth,
            # The wheels may have spun on the spot, or have slipped as they just did.
            [se2.compose(belief.T_map_odom, belief.T_odom_base), guess + self._slip],
        )
        pose, covariance = self._correct(guess, covariance, alignment)
        self._belief = _Belief.from_pose(pose, covariance, reading.stamp, reading.T_odom_base)
        wall_depth = self._wall_depth + _WALL_DEPTH_GAIN * alignment.mean_penetration
        self._wall_depth = min(max(wall_depth, 0.0), _MAX_WALL_DEPTH * world.accuracy)
        self._slip = pose - guess
        if self._is_lost or self._is_initial_pose_unconfirmed:
            self._global_localizer = GlobalLocalizer()
            self._slip = np.zeros(3)
        self._is_lost = False
        self._is_initial_pose_unconfirmed = False
        self._poor_fits = 0
        if reading.sweep_time and reading.stamp > belief.stamp:
            share = reading.sweep_time / max(reading.stamp - belief.stamp, reading.sweep_time)
            skew = _skew_covariance(share * self._slip)
            return replace(alignment, covariance=alignment.covariance + skew)
        return alignment

    def _predict(self, belief: _Belief, reading: _Reading) -> tuple[FloatArray, FloatArray]:
        """The base's pose at the reading by the odometry, and its covariance."""
        travel = np.linalg.norm(se2.between(belief.T_odom_base, reading.T_odom_base)) + _MIN_TRAVEL
        variances = _ODOMETRY_VARIANCES * travel + self.odometry_drift * abs(
            reading.stamp - belief.stamp
        )
        pose = se2.compose(belief.T_map_odom, reading.T_odom_base)
        return pose, belief.covariance + np.diag(variances) + np.outer(self._slip, self._slip)

    def _correct(
        self, guess: FloatArray, covariance: FloatArray, alignment: Alignment
    ) -> tuple[FloatArray, FloatArray]:
        """The Kalman update of a pose and its covariance. Raises `TaskError` for an outlier."""
        innovation = alignment.T_map_base - guess
        innovation[2] = se2.wrap(innovation[2])
        innovation_information = inverse_of(covariance + alignment.covariance)
        squared_mahalanobis = float(innovation @ innovation_information @ innovation)
        if not self._is_credible(alignment, squared_mahalanobis):
            raise TaskError(
                Reason.POOR_FIT,
                "the reading does not fit the map well enough to be sure of the place",
            )
        if squared_mahalanobis > _WRONG_GUESS_GATE:
            covariance = covariance + np.outer(innovation, innovation)
            innovation_information = inverse_of(covariance + alignment.covariance)
        gain = covariance @ innovation_information
        correction = gain @ innovation
        if np.abs(correction).max() > _MAX_JUMP:
            raise TaskError(
                Reason.POOR_FIT, "the reading fits the map only far from where the robot should be"
            )
        return guess + correction, covariance - gain @ covariance

    def _is_credible(self, alignment: Alignment, squared_mahalanobis: float) -> bool:
        """Whether to trust an alignment at this distance from its guess.

        Many places fit a scan fairly well, so such a fit counts only where the odometry expects it.
        """
        is_expected = squared_mahalanobis < _EXPECTED_GATE
        if alignment.score > (_FAIR_SCORE if is_expected else GOOD_SCORE):
            return not self._is_lost or squared_mahalanobis < _WRONG_GUESS_GATE
        if self._is_lost:
            # If few rays are too long, things that are not on the map explain the outliers.
            is_only_occluded = alignment.through_wall_ratio < LOW_THROUGH_WALL_RATIO
            return is_expected and is_only_occluded and alignment.inlier_ratio > _FAIR_SCORE
        if alignment.inlier_ratio > _FAIR_SCORE and not self._poor_fits:
            return is_expected or alignment.inlier_ratio > GOOD_SCORE
        return is_expected and alignment.through_wall_ratio < 2 * LOW_THROUGH_WALL_RATIO


def _skew_covariance(slip: FloatArray) -> FloatArray:
    """What a pose's (3, 3) covariance gains from a (3,) motion that de-skewing has missed.

    A beam's time is uniform over the sweep. A turn shifts some surfaces and not others, and so
    passes for a translation, and likewise the other way.
    """
    squared_shift = slip[0] ** 2 + slip[1] ** 2 + (USUAL_RANGE * slip[2]) ** 2
    return squared_shift / 12 * np.diag([0.5, 0.5, 0.5 / USUAL_RANGE**2])


def _is_level_scan(reading: _Reading) -> bool:
    """Whether a reading is a scan that runs along the floor, give or take a degree or two."""
    rises = reading.rays.directions @ reading.T_base_sensor[2, :3]
    return bool((np.abs(rises) < _MAX_SCAN_TILT).all())
