"""Keep a loaded map up to date while the robot drives on it."""

import math
from collections import defaultdict

import numpy as np
from scipy.spatial.distance import cdist

from steap_ros.arrays import FloatArray
from steap_ros.geometry import se2
from steap_ros.geometry.history import History
from steap_ros.geometry.solids import Solids
from steap_ros.mapping.fields.distance_field import Map, distances
from steap_ros.mapping.grid import Region
from steap_ros.mapping.live.clearing import Clearing
from steap_ros.mapping.live.known_object_mask import known_object_mask
from steap_ros.mapping.live.overlay import Overlay
from steap_ros.mapping.live.unmapped_returns import split_returns
from steap_ros.messages.rays import Rays
from steap_ros.messages.scene import Scene
from steap_ros.messages.sightings import Sightings
from steap_ros.robot.model import Robot
from steap_ros.sensors.free_space import View
from steap_ros.settings import Settings
from steap_ros.tracking.tracks import Tracks

MAX_POINTS = 50_000
_MAX_RAYS = 8000
_STALE = 1.0  # seconds between a reading and the estimate
_SLACK = 0.25  # seconds between a reading and the odometry or the joints
_CLOCK_ERROR = 0.01  # seconds, one sigma
_MAX_SIGMA = 0.15  # metres or radians
_MEMORY, _KEPT_WITHIN = (
    60.0,
    2.5,
)  # What is unseen for these seconds is forgotten, unless within these metres.
_MIN_FIT = 0.7  # Nothing is erased by a scan of which less lies on the map: its pose may be wrong.
_TIDY_PERIOD = 0.25  # seconds. What is new enters the field at once; what has gone, or only flickers, can wait.
_ROUGH = 0.04  # A return this near to a known object is from it, in metres.
_SPACING = 0.04  # between the points that are kept, in metres


class LiveMap:
    """`load` a map, feed it `odometry`, `joints` and estimates, and `add` readings. `world` changes in place.

    What stands is kept as points, until a sensor sees through them. A scan cannot tell how high a thing is,
    so its points count at every height. Only obstacles are added, never surfaces, so the localizer goes on
    using the loaded map, and its errors cannot feed on themselves.
    """

    def __init__(self, robot: Robot, settings: Settings) -> None:
        self._robot, self._settings, self._loaded = robot, settings, False
        self.odometry, self.joints = History(robot.angular[:3]), History(robot.angular[3:])
        self._histories = [self.odometry, self.joints] if robot.joint_names else [self.odometry]
        self.sightings, self._scene, self._solids = Sightings(), Scene(), Solids.of([])
        self._last_put = self._last_erasure = self._last_pose = self._grasped = -math.inf
        self._estimate = -math.inf, np.zeros(3), np.eye(3)

    def load(self, loaded: Map) -> Map:
        """Start again on a map, which is never changed. Returns `world`."""
        robot, erase = self._robot, self._settings.mapper.erase
        # The obstacle factor skips a body, or on a planar map the whole robot, by the distance at its centre.
        radius = (
            robot.lipschitz_bounds[2] if loaded.grid.planar else robot.spheres.bounds[:, 3].max()
        )
        self._overlay = Overlay(loaded, float(radius) + self._settings.planner.margin + 0.25)
        self._erasure = (
            Clearing(loaded, erase == "seen") if loaded.grid.planar and erase != "never" else None
        )
        self._tracks: dict[str, Tracks] = defaultdict(Tracks)
        self._points = np.empty((0, 6))  # x, y, z, the top, when it was seen, its track's serial
        self.world, self.sightings, self._loaded = self._overlay.world, Sightings(), True
        if self._scene.objects or self._scene.vacated:
            self.set_scene(self._scene, robot)
        return self.world

    def set_scene(self, scene: Scene, robot: Robot) -> list[Region]:
        """Leave the known objects to the planner, and the `robot` with its held ones to itself. Says what changed."""
        if robot.held is not self._robot.held:
            self._grasped = self.sightings.stamp
        self._scene, self._robot, self._solids = (
            scene,
            robot,
            Solids.of(list(scene.objects.values())),
        )
        if not self._loaded:
            return []
        explained = (
            Solids.of([*scene.objects.values(), *scene.vacated[-1:]]).nearest(self._points[:, :3])
            < _ROUGH
        )
        self._points = self._points[~explained]
        masked = known_object_mask(self._overlay.loaded, scene, robot.height)
        return self._overlay.mask_known_objects(*masked) + self._overlay.put(
            self._points[:, [0, 1, 3]]
        )

    def set_estimate(self, stamp: float, T_map_base: FloatArray, covariance: FloatArray) -> None:
        """The planner's (3,) pose, and its (3, 3) covariance."""
        if self.odometry.covers(stamp, _SLACK):
            self._estimate = (
                stamp,
                se2.compose(T_map_base, se2.inverse(self.odometry.at(stamp))),
                covariance,
            )

    def add_pose(self, stamp: float) -> None:
        """Note that the localizer has placed a reading. Without that the estimate is a guess, and erases nothing."""
        self._last_pose = stamp

    def can_place(self, stamp: float) -> bool:
        """Whether there is a map, and it is known where on it the robot was at `stamp`."""
        measured = all(history.covers(stamp, _SLACK) for history in self._histories)
        return self._loaded and measured and abs(stamp - self._estimate[0]) < _STALE

    def add(self, stamp: float, frame: str, rays: Rays) -> list[Region]:
        """Take a reading from the link `frame`, at a stamp that it `can_place`. Returns where `world` changed."""
        robot, (_, T_map_odom, covariance) = self._robot, self._estimate
        configuration = np.concatenate([history.at(stamp) for history in self._histories])
        configuration[:3] = se2.compose(T_map_odom, configuration[:3])
        rates = (self.odometry.at(stamp) - self.odometry.at(stamp - 0.1)) / 0.1
        covariance = covariance + np.diag((_CLOCK_ERROR * rates) ** 2)
        sigmas = np.sqrt(covariance.diagonal())
        covariance *= np.outer(*[np.minimum(_MAX_SIGMA / np.maximum(sigmas, 1e-9), 1)] * 2)

        T_map_sensor = robot.T_map_link(frame, configuration)
        view = View(
            rays.thinned(_MAX_RAYS).outside(robot.balls(configuration), T_map_sensor), T_map_sensor
        )
        explained, new = split_returns(
            view, self._overlay.lasting.obstacles, covariance, robot.height + 0.3
        )
        changed, fits = [], len(explained) > _MIN_FIT * (len(explained) + len(new))
        placed = fits and abs(stamp - self._last_pose) < _TIDY_PERIOD
        if (
            self._erasure
            and view.level
            and placed
            and abs(stamp - self._last_erasure) > _TIDY_PERIOD
        ):
            self._last_erasure = stamp
            slack = 3 * float(sigmas[:2].max() + 2 * sigmas[2])
            changed = self._overlay.erase(self._erasure.update(view, explained, slack))
        points = view.origin + view.directions[new] * view.rays.ranges[new, None]
        if self._scene.objects:
            blur = _ROUGH + 3 * (sigmas[:2].max() + sigmas[2] * view.rays.ranges[new])
            points = points[
                self._solids.nearest(points) > blur + 3 * rays.noise * view.rays.ranges[new] ** 2
            ]
        if (
            robot.held and abs(stamp - self._grasped) < _STALE
        ):  # It may have been seen before it was said to be held.
            balls = robot.balls(configuration)[robot.spheres.first[-1 - robot.held_groups] :]
            self._points = self._points[
                (cdist(self._points[:, :3], balls[:, :3]) > balls[:, 3] + _ROUGH).all(axis=1)
            ]
        serials = self._tracks[frame].update(stamp, view, points)
        if len(self._points) or len(points):
            tops = np.full(len(points), robot.height + 1.0) if view.level else points[:, 2]
            seen = np.column_stack([points, tops, np.full(len(points), stamp), serials])
            self._keep(stamp, view, seen[serials >= 0])
        urgent = (
            distances(self.world.obstacles, self._points[self._points[:, 4] == stamp, :3])
            > _SPACING
        ).any()
        if urgent or abs(stamp - self._last_put) > _TIDY_PERIOD:
            self._last_put = stamp
            changed += self._overlay.put(self._points[:, [0, 1, 3]])
        self.sightings = self._sightings(stamp)
        return changed

    def _keep(self, stamp: float, view: View, seen: FloatArray) -> None:
        old = self._points
        near = np.linalg.norm(old[:, :2] - view.origin[:2], axis=1) < _KEPT_WITHIN
        remembered = near | (np.abs(stamp - old[:, 4]) < _MEMORY)
        points = np.vstack([seen, old[remembered & ~view.sees_through(old[:, :3], 0.03)]])
        moving = [
            track.serial
            for tracks in self._tracks.values()
            for track in tracks.tracks
            if track.moves
        ]
        points = points[~(np.isin(points[:, 5], moving) & (points[:, 4] > stamp - _STALE))]
        voxels = np.floor(points[:, :3] / _SPACING).astype(np.int64) @ [2**42, 2**21, 1]
        self._points = points[
            np.sort(np.unique(voxels, return_index=True)[1])[:MAX_POINTS]
        ]  # The newest first.

    def _sightings(self, stamp: float) -> Sightings:
        moving = [
            [*track.expected(stamp), *track.velocity, track.radius]
            for tracks in self._tracks.values()
            for track in tracks.tracks
            if track.moves and abs(stamp - track.places[-1][0]) < _STALE
        ]
        columns = np.floor(self._points[:, :2] / _SPACING).astype(np.int64) @ [2**31, 1]
        return Sightings(
            stamp,
            self._points[np.unique(columns, return_index=True)[1], :2],
            np.reshape(moving, (-1, 5)),
        )
