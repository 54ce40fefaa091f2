"""A loaded map that is kept up to date while the robot drives on it."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from steap_ros.arrays import FloatArray, IntArray
from steap_ros.geometry import se2
from steap_ros.geometry.history import History
from steap_ros.geometry.solids import Solids
from steap_ros.mapping.fields.distance_field import Map, sample_distances
from steap_ros.mapping.grid import HEADROOM, Region
from steap_ros.mapping.live.clearing import Clearing
from steap_ros.mapping.live.known_object_mask import known_object_mask
from steap_ros.mapping.live.map_versions import cells_to_erase_again
from steap_ros.mapping.live.obstacle_points import POINT_SPACING, ObstaclePoints
from steap_ros.mapping.live.overlay import Overlay
from steap_ros.mapping.live.unmapped_returns import ReturnIndices, split_returns, without_arm_edges
from steap_ros.messages.rays import Rays
from steap_ros.messages.readings import SensorKey
from steap_ros.messages.scene import Scene
from steap_ros.messages.sightings import Sightings
from steap_ros.robot.model import Robot
from steap_ros.sensors.flying_pixels import without_flying_pixels
from steap_ros.sensors.free_space import FreeSpace
from steap_ros.settings import Settings
from steap_ros.tracking.tracks import NO_TRACK, ObstacleTracker, Track

_MAX_RAYS = 8000  # of one reading
_MAX_AGE = 1.0  # seconds for which an estimate, a track or a grasp counts as recent
_MAX_ODOMETRY_GAP = 0.25  # seconds between a reading and the odometry or the joint states
# New obstacles enter the field at once. Those that have gone, or only flicker, can wait this long.
_CLEARING_PERIOD = 0.25  # seconds

_CLOCK_SIGMA = 0.01  # seconds of error in a stamp
_VELOCITY_INTERVAL = 0.1  # seconds of odometry from which the base's velocity is taken
_MAX_POSE_SIGMA = 0.15  # metres or radians
_CLEARING_LEVER_ARM = 2  # metres at which the error of yaw is allowed for when clearing
# A scan clears nothing unless this share of it lies on the map, since its pose may be wrong.
_MIN_MAPPED_FRACTION = 0.7

_PERSISTENCE = 60.0  # seconds after which a point that is not seen again is forgotten,
_PERSISTENT_RADIUS = 2.5  # unless it is within this many metres of the sensor
_POINT_CLEARING_MARGIN = 0.03  # metres by which rays must pass a point to remove it
_OBJECT_TOLERANCE = 0.04  # metres; a return this near to a known object is from it
_SCAN_OBSTACLE_HEADROOM = 1.0  # metres that an obstacle from a scan rises above the robot
_EXTRA_INFLUENCE = 0.25  # metres beyond what the planner needs of the field


class _Match(NamedTuple):
    stamp: float
    sigmas: FloatArray  # (3,) of the localizer's pose


class _Estimate(NamedTuple):
    stamp: float
    T_map_odom: FloatArray  # (3,) x, y and yaw
    covariance: FloatArray  # (3, 3) of the base's pose
    match: _Match  # the last before it

    def sigmas_at(self, stamp: float) -> FloatArray:
        """(3,) at an earlier stamp. They have grown since the match, which may be long ago."""
        sigmas = np.sqrt(self.covariance.diagonal())
        if not 0 < self.stamp - self.match.stamp < _MAX_AGE:
            return sigmas
        share = np.interp(stamp, [self.match.stamp, self.stamp], [0.0, 1.0])
        return share * sigmas + (1 - share) * np.minimum(self.match.sigmas, sigmas)


class LiveMap:
    """Adds what the sensors see to a loaded map, and clears what has gone from it.

    Call `load`, keep `odometry`, `joints` and the estimate up to date, and call `add_reading`. The
    map `world` changes in place, and `sightings` says what is not on the loaded map.

    A standing obstacle is kept as points, until a sensor sees through them. A scan cannot tell how
    high a thing is, so its points count at every height. Only obstacles are added, never surfaces,
    so the localizer goes on using the loaded map, and its errors cannot feed on themselves.
    """

    def __init__(self, robot: Robot, settings: Settings) -> None:
        self.odometry = History(robot.is_continuous[:3])
        self.joints = History(robot.is_continuous[3:])
        self.sightings = Sightings()
        self._robot = robot
        self._settings = settings
        self._histories = [self.odometry, self.joints] if robot.joint_names else [self.odometry]
        self._has_map = False
        self._scene = Scene()
        self._known_solids = Solids.from_shapes([])
        self._last_match = _Match(-math.inf, np.ones(3))
        self._estimate = _Estimate(-math.inf, np.zeros(3), np.eye(3), self._last_match)
        self._last_field_update = -math.inf
        self._last_clearing = -math.inf
        self._last_grasp = -math.inf

    def load(self, loaded: Map) -> Map:
        """Start again from a map, which is itself never changed. Returns `world`."""
        self._trackers: dict[SensorKey, ObstacleTracker] = defaultdict(ObstacleTracker)
        self._points = ObstaclePoints()
        self.sightings = Sightings()
        self._lay_over(loaded)
        return self.world

    def load_version(self, loaded: Map) -> Map:
        """Go on with the next version of a 2D map, and keep what was seen. Returns `world`."""
        if not self._has_map:
            return self.load(loaded)
        erased = cells_to_erase_again(self._overlay, loaded)
        self._lay_over(loaded)
        self._overlay.erase(erased)
        self._overlay.set_obstacles(self._points.top_points())
        return self.world

    def apply_settings(self, settings: Settings) -> list[Region]:
        """Take the planner's margin. Returns the regions of `world` that changed."""
        self._settings = settings
        if not self._has_map:
            return []
        return self._overlay.extend_influence(self._influence_radius(self._overlay.loaded))

    def set_scene(self, scene: Scene, robot: Robot) -> list[Region]:
        """Take the known objects off the map, since the planner has their exact shapes.

        `robot` includes the objects that it holds. Returns the regions of `world` that changed.
        """
        if robot.attached_objects is not self._robot.attached_objects:
            self._last_grasp = self.sightings.stamp
        self._scene = scene
        self._robot = robot
        self._known_solids = Solids.from_shapes(list(scene.objects.values()))
        if not self._has_map:
            return []
        objects = Solids.from_shapes([*scene.objects.values(), *scene.vacated[-1:]])
        on_an_object = objects.nearest(self._points.positions) < _OBJECT_TOLERANCE
        self._points = self._points.select(~on_an_object)
        mask = known_object_mask(self._overlay.loaded, scene, robot.height)
        changed = self._overlay.mask_known_objects(mask.covered, mask.vacated)
        return changed + self._overlay.set_obstacles(self._points.top_points())

    def set_estimate(self, stamp: float, T_map_base: FloatArray, covariance: FloatArray) -> None:
        """Take the planner's estimate of the base's (3,) pose, and its (3, 3) covariance."""
        if self.odometry.covers(stamp, _MAX_ODOMETRY_GAP):
            T_map_odom = se2.compose(T_map_base, se2.inverse(self.odometry.at(stamp)))
            self._estimate = _Estimate(stamp, T_map_odom, covariance, self._last_match)

    def mark_localized(self, stamp: float, covariance: FloatArray) -> None:
        """Note that the localizer has matched a reading to the map, with a (3, 3) covariance.

        Without a recent match the estimate is only dead reckoning, and nothing is cleared.
        """
        self._last_match = _Match(stamp, np.sqrt(covariance.diagonal()))

    def has_pose_at(self, stamp: float) -> bool:
        """Whether there is a map, and it is known where on it the robot was at `stamp`."""
        measured = all(history.covers(stamp, _MAX_ODOMETRY_GAP) for history in self._histories)
        return self._has_map and measured and abs(stamp - self._estimate.stamp) < _MAX_AGE

    def add_reading(
        self, stamp: float, sensor: SensorKey, rays: Rays, robot: Robot
    ) -> list[Region]:
        """Take a reading, at a stamp for which `has_pose_at` is true.

        `robot` is the model at that stamp. Returns the regions of `world` that changed.
        """
        configuration = self._configuration_at(stamp)
        covariance, sigmas = self._pose_uncertainty_at(stamp)
        T_map_sensor = robot.T_map_link(sensor.frame, configuration)
        rays = without_flying_pixels(rays).subsampled(_MAX_RAYS)
        spheres_map = robot.spheres_in_map(configuration)
        rays = rays.without_self_hits(spheres_map, T_map_sensor)
        reading = FreeSpace(rays, T_map_sensor)

        static_field = self._overlay.static.obstacles
        returns = split_returns(reading, static_field, covariance, self._robot.height + HEADROOM)
        changed = self._clear_static_map(stamp, reading, returns, sigmas)
        unmapped = returns.unmapped
        if sensor.kind == "depth":
            arm_map = spheres_map[robot.spheres.on_moving_link]
            unmapped = without_arm_edges(reading, unmapped, arm_map)
        points_map = self._points_off_known_objects(reading, unmapped, sigmas)
        # An object in the hand may have been seen before it was said to be held.
        if robot.attached_objects and abs(stamp - self._last_grasp) < _MAX_AGE:
            self._forget_held_objects(robot, configuration)
        track_ids = self._trackers[sensor].update(stamp, reading, points_map)
        if len(self._points) or len(points_map):
            self._update_points(stamp, reading, points_map, track_ids)
        changed += self._update_field(stamp)
        self.sightings = self._sightings_at(stamp)
        return changed

    def _lay_over(self, loaded: Map) -> None:
        self._overlay = Overlay(loaded, self._influence_radius(loaded))
        erase = self._settings.mapper.erase
        can_clear = loaded.grid.planar and erase != "never"
        self._clearing = Clearing(loaded, only_seen=erase == "seen") if can_clear else None
        self.world = self._overlay.world
        self._has_map = True
        if self._scene.objects or self._scene.vacated:
            self.set_scene(self._scene, self._robot)

    def _influence_radius(self, loaded: Map) -> float:
        """The distance in metres from a change up to which the planner needs a true field.

        The obstacle factor skips a body, or on a planar map the whole robot, by the distance at
        its centre.
        """
        if loaded.grid.planar:
            radius = self._robot.lipschitz_bounds[2]
        else:
            radius = self._robot.spheres.group_bounds[:, 3].max()
        return float(radius) + self._settings.planner.margin + _EXTRA_INFLUENCE

    def _configuration_at(self, stamp: float) -> FloatArray:
        configuration = np.concatenate([history.at(stamp) for history in self._histories])
        configuration[:3] = se2.compose(self._estimate.T_map_odom, configuration[:3])
        return configuration

    def _pose_uncertainty_at(self, stamp: float) -> tuple[FloatArray, FloatArray]:
        """The base's (3, 3) covariance for adding obstacles, and its (3,) sigmas for clearing.

        Both include the error of the stamp. A large covariance hides new obstacles, so it is that
        at the reading's stamp, and is capped. The sigmas are those of the newest estimate.
        """
        motion = self.odometry.at(stamp) - self.odometry.at(stamp - _VELOCITY_INTERVAL)
        velocity = motion / _VELOCITY_INTERVAL
        clock_sigmas = _CLOCK_SIGMA * velocity
        covariance = self._estimate.covariance + np.diag(clock_sigmas**2)
        sigmas = np.sqrt(covariance.diagonal())
        at_stamp = np.hypot(self._estimate.sigmas_at(stamp), clock_sigmas)
        scales = np.minimum(at_stamp, _MAX_POSE_SIGMA) / np.maximum(sigmas, 1e-9)
        return covariance * np.outer(scales, scales), sigmas

    def _clear_static_map(
        self, stamp: float, reading: FreeSpace, returns: ReturnIndices, sigmas: FloatArray
    ) -> list[Region]:
        """Erase what a level scan shows to have gone, if its pose can be trusted."""
        if self._clearing is None or not reading.is_level:
            return []
        mapped, unmapped = len(returns.mapped), len(returns.unmapped)
        fits_map = mapped > _MIN_MAPPED_FRACTION * (mapped + unmapped)
        is_localized = abs(stamp - self._last_match.stamp) < _CLEARING_PERIOD
        is_due = abs(stamp - self._last_clearing) > _CLEARING_PERIOD
        if not (fits_map and is_localized and is_due):
            return []
        self._last_clearing = stamp
        margin = 3 * float(sigmas[:2].max() + _CLEARING_LEVER_ARM * sigmas[2])
        return self._overlay.erase(self._clearing.update(reading, returns.mapped, margin))

    def _points_off_known_objects(
        self, reading: FreeSpace, indices: IntArray, sigmas: FloatArray
    ) -> FloatArray:
        """The (N, 3) ends of some rays, without those within three sigmas of a known object."""
        ranges = reading.rays.ranges[indices]
        points_map = reading.origin + reading.directions[indices] * ranges[:, None]
        if not self._scene.objects:
            return points_map
        pose_error = 3 * (sigmas[:2].max() + sigmas[2] * ranges)
        range_error = 3 * reading.rays.noise * ranges**2
        tolerance = _OBJECT_TOLERANCE + pose_error + range_error
        return points_map[self._known_solids.nearest(points_map) > tolerance]

    def _forget_held_objects(self, robot: Robot, configuration: FloatArray) -> None:
        first_held = robot.spheres.group_starts[-1 - robot.attached_group_count]
        spheres = robot.spheres_in_map(configuration)[first_held:]
        centres, radii = spheres[:, :3], spheres[:, 3]
        is_outside = cdist(self._points.positions, centres) > radii + _OBJECT_TOLERANCE
        self._points = self._points.select(is_outside.all(axis=1))

    def _update_points(
        self, stamp: float, reading: FreeSpace, points_map: FloatArray, track_ids: IntArray
    ) -> None:
        """Add a reading's points, and drop those that are seen through, too old, or moving."""
        if reading.is_level:
            tops = np.full(len(points_map), self._robot.height + _SCAN_OBSTACLE_HEADROOM)
        else:
            tops = points_map[:, 2]
        seen = ObstaclePoints(points_map, tops, np.full(len(points_map), stamp), track_ids)
        new = seen.select(track_ids != NO_TRACK)

        old = self._points
        ranges = np.linalg.norm(old.positions[:, :2] - reading.origin[:2], axis=1)
        persists = (ranges < _PERSISTENT_RADIUS) | (np.abs(stamp - old.stamps) < _PERSISTENCE)
        is_cleared = reading.sees_through(old.positions, _POINT_CLEARING_MARGIN)
        # A reading that was overtaken on its way says nothing about what has come since.
        is_cleared &= (old.stamps <= stamp) | (old.stamps > stamp + _MAX_AGE)
        points = ObstaclePoints.concatenate([new, old.select(persists & ~is_cleared)])

        moving_ids = [track.id for track in self._moving_tracks()]
        is_moving = np.isin(points.track_ids, moving_ids) & (points.stamps > stamp - _MAX_AGE)
        self._points = points.select(~is_moving).downsampled()

    def _update_field(self, stamp: float) -> list[Region]:
        """Write the points to `world`, if any of them is not there yet or an update is due."""
        newest = self._points.positions[self._points.stamps == stamp]
        has_new_obstacle = (sample_distances(self.world.obstacles, newest) > POINT_SPACING).any()
        is_due = abs(stamp - self._last_field_update) > _CLEARING_PERIOD
        if not (has_new_obstacle or is_due):
            return []
        self._last_field_update = stamp
        return self._overlay.set_obstacles(self._points.top_points())

    def _moving_tracks(self) -> list[Track]:
        trackers = self._trackers.values()
        return [track for tracker in trackers for track in tracker.tracks if track.is_moving]

    def _sightings_at(self, stamp: float) -> Sightings:
        discs = [
            [*track.predicted_position(stamp), *track.velocity, track.radius]
            for track in self._moving_tracks()
            if abs(stamp - track.last_seen) < _MAX_AGE
        ]
        return Sightings(stamp, self._points.footprint(), np.reshape(discs, (-1, 5)))
