"""How far a configuration is from collision, and what collides."""

import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from steap_ros.arrays import FloatArray
from steap_ros.collision.sphere_distances import obstacle_distances
from steap_ros.geometry.solids import Solids
from steap_ros.interruption import checkpoint
from steap_ros.mapping.fields.distance_field import DistanceField, Map, sample_distances
from steap_ros.mapping.grid import HEADROOM
from steap_ros.robot.attached_objects import attached_sphere_tolerance, attached_surface_points
from steap_ros.robot.inverse_kinematics import transform_points
from steap_ros.robot.model import Robot
from steap_ros.robot.self_collision.model import SelfCollisionModel, self_collision_model
from steap_ros.zones.annotated_map import AnnotatedMap
from steap_ros.zones.layers import NO_KEEP_OUT
from steap_ros.zones.zone import name_zones

LOAD_PENETRATES = "the object in the hand reaches into a known object"
NO_SOLIDS = Solids.from_shapes([])
_RESTING_DEPTH = 0.003  # metres that an attached object may seem to sink into what it stands on
_SLICE = 256  # configurations
_USUAL_RANGE = 0.05  # metres. Distances are cut off at a maximum, which spares most of the work.


class Clearance:
    """Signed distances in metres for one robot on one map. Negative means collision.

    Keep-out zones count as obstacles.
    At the (K, d) `endpoints` of a plan, an attached object may rest on a known object.
    """

    def __init__(self, robot: Robot, world: Map, endpoints: ArrayLike = ()) -> None:
        self.robot = robot
        self.world = AnnotatedMap.of(world)
        self.endpoints = np.reshape(endpoints, (-1, robot.dof))
        self.solids = world.known_objects
        if robot.attached_objects and len(self.endpoints) and len(world.known_objects.records):
            self.solids = _with_resting_contacts(world.known_objects, robot, self.endpoints)

    @cached_property
    def field(self) -> DistanceField:
        """The field by which roomy places are told from narrow ones.

        The top of a map is left out if the robot cannot reach it. It would be the nearest obstacle
        in all open space, and so hide how wide a way is.
        """
        grid = self.world.grid
        top = grid.origin[2] + grid.shape[2] * grid.resolution
        if grid.planar or top < (self.robot.as_loaded or self.robot).height + HEADROOM / 2:
            return self.world.obstacles
        return self.world.obstacles._replace(has_top=False)

    @cached_property
    def self_collision(self) -> SelfCollisionModel:
        """What the robot's links are checked against each other by."""
        return self_collision_model(self.robot)

    def with_map(self, world: Map) -> "Clearance":
        """The same robot and endpoints on another map. One that leaves zones still does."""
        if (spheres_map := self.world.zones.leaving) is not None:
            world = AnnotatedMap.of(world).leaving(spheres_map)
        return Clearance(self.robot, world, self.endpoints)

    def with_endpoints(self, endpoints: FloatArray) -> "Clearance":
        """The same with further (K, d) endpoints."""
        return Clearance(self.robot, self.world, np.vstack([self.endpoints, endpoints]))

    def to_obstacles(
        self,
        configurations: FloatArray,
        max_distance: float = _USUAL_RANGE,
        stop_below: float = -math.inf,
    ) -> FloatArray:
        """(M,) distances from (M, d) configurations to the map, the known objects and the zones.

        The result ends before the first distance that is less than `stop_below`.
        """
        tree, spheres = self.robot.tree, self.robot.world_spheres
        # The robot's reach is only an estimate, so a check for contact never leaves out the top.
        field = self.field if max_distance > _USUAL_RANGE else self.world.obstacles
        kernel = partial(obstacle_distances, tree, spheres, field, self.solids)
        rows = _as_rows(configurations)
        distances = _in_slices(kernel, rows, float(max_distance), float(stop_below))
        if self.world.zones.keep_out is None:
            return distances
        to_zones = self.to_zones(rows[: len(distances)], max_distance, stop_below)
        return np.minimum(distances[: len(to_zones)], to_zones)

    def to_zones(
        self,
        configurations: FloatArray,
        max_distance: float = _USUAL_RANGE,
        stop_below: float = -math.inf,
    ) -> FloatArray:
        """The same for the keep-out zones alone."""
        field = self.world.zones.keep_out or NO_KEEP_OUT
        tree, spheres = self.robot.tree, self.robot.world_spheres
        kernel = partial(obstacle_distances, tree, spheres, field, NO_SOLIDS)
        return _in_slices(kernel, _as_rows(configurations), float(max_distance), float(stop_below))

    def to_self(
        self,
        configurations: FloatArray,
        max_distance: float = _USUAL_RANGE,
        stop_below: float = -math.inf,
    ) -> FloatArray:
        """The same for the distance between the robot's links, and from them to the floor."""
        kernel = self.self_collision.distances
        return _in_slices(kernel, _as_rows(configurations), float(max_distance), float(stop_below))

    def to_nearest(
        self, configurations: FloatArray, max_distance: float = _USUAL_RANGE
    ) -> FloatArray:
        """(M,) the smaller of `to_obstacles` and `to_self`."""
        return np.minimum(
            self.to_obstacles(configurations, max_distance),
            self.to_self(configurations, max_distance),
        )

    def load_penetrates(self, configurations: FloatArray) -> bool:
        """Whether an attached object's own surface enters its support, in (M, d) samples."""
        supports = Solids(self.solids.records[self.solids.records["allowed_penetration"] > 0])
        if not len(supports.records):
            return False
        robot = self.robot
        tool_body, _ = robot.links[robot.tool]
        points_map = transform_points(
            robot.tree, tool_body, attached_surface_points(robot), configurations
        )
        return bool(supports.nearest(points_map.reshape(-1, 3)).min(initial=0) < -_RESTING_DEPTH)

    def describe(self, configuration: FloatArray) -> str | None:
        """What collides in a (d,) configuration, in words; None if nothing does."""
        return self._describe(configuration, static_only=False)

    def describe_static(self, configuration: FloatArray) -> str | None:
        """The same, without what may change: things not on the loaded map, and unknown space."""
        return self._describe(configuration, static_only=True)

    def per_sphere(self, configuration: FloatArray, static_only: bool = False) -> FloatArray:
        """(S,) distances from each collision sphere to the map, the known objects and the zones."""
        to_objects, to_grid, to_zones = self._sphere_gaps(configuration, static_only)
        return np.minimum.reduce([to_objects.min(axis=1, initial=math.inf), to_grid, to_zones])

    def spheres_in_map(self, configuration: FloatArray) -> FloatArray:
        """(S, 4) the spheres that are checked against the world, with the radii that count."""
        centres_map = self.robot.spheres_in_map(configuration)[:, :3]
        return np.column_stack([centres_map, self.robot.world_spheres.spheres_body[:, 3]])

    def name_touched(self, path: FloatArray) -> str:
        """The zones and the known objects that an (M, d) path runs into, for a sentence."""
        spheres_map = [np.empty((0, 4))]
        is_touched = np.zeros(len(self.solids.records), dtype=bool)
        for configuration in path[self.to_obstacles(path, 0.0) < 0]:
            checkpoint()
            to_objects, _, to_zones = self._sphere_gaps(configuration, static_only=False)
            is_touched |= (to_objects < 0).any(axis=0)
            spheres_map.append(self.spheres_in_map(configuration)[to_zones < 0])
        zones = self.world.zones.touched_by(np.vstack(spheres_map))
        names = [self._object_name(index) for index in np.flatnonzero(is_touched).tolist()]
        return " and ".join([name_zones(zones), *names] if zones else names)

    def _sphere_gaps(
        self, configuration: FloatArray, static_only: bool
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """From each sphere: (S, K) to the known objects, (S,) to the grid, (S,) to the zones."""
        robot = self.robot
        centres_map = robot.spheres_in_map(configuration)[:, :3]
        to_grid = sample_distances(self.world.obstacles, centres_map)
        if static_only:
            # Where a known object has replaced the grid's cells, the surfaces are the nearer.
            to_grid = np.maximum(to_grid, sample_distances(self.world.surfaces, centres_map))
        is_attached = robot.spheres.sphere_group[:, None] >= self.solids.first_attached_group
        allowed = is_attached * self.solids.records["allowed_penetration"]
        to_objects = self.solids.distances(centres_map) + allowed
        to_zones = sample_distances(self.world.zones.keep_out or NO_KEEP_OUT, centres_map)
        radii = robot.world_spheres.spheres_body[:, 3]
        return to_objects - radii[:, None], to_grid - radii, to_zones - radii

    def _object_name(self, index: int) -> str:
        names = self.world.object_names
        return f"the known object '{names[index]}'" if names else "a known object"

    def _deepest_contact(
        self, configuration: FloatArray, static_only: bool
    ) -> tuple[int, float, str] | None:
        """A sphere, how deep it is, and in what. An object goes first, as the grid may show it."""
        to_objects, to_grid, to_zones = self._sphere_gaps(configuration, static_only)
        if to_objects.min(initial=0) < 0:
            sphere, index = divmod(int(to_objects.argmin()), to_objects.shape[1])
            return sphere, -to_objects.min(), self._object_name(index)
        if to_grid.min() < 0:
            return int(to_grid.argmin()), -to_grid.min(), "an obstacle or unmapped space"
        if to_zones.min() < 0:
            sphere = int(to_zones.argmin())
            names = self.world.zones.touched_by(self.spheres_in_map(configuration)[[sphere]])
            return sphere, -to_zones.min(), name_zones(names)
        return None

    def _describe(self, configuration: FloatArray, static_only: bool) -> str | None:
        robot = self.robot
        grid = self.world.grid
        cell = grid.to_grid_coordinates(np.array([[*configuration[:2], 0.0]]))[0, :2]
        if (cell < 0).any() or (cell > grid.shape[:2]).any():
            return f"({configuration[0]:.2f}, {configuration[1]:.2f}) is outside the map"

        spheres_map = robot.spheres_in_map(configuration)
        centres, radii = spheres_map[:, :3], spheres_map[:, 3]
        links = [robot.group_links[group] for group in robot.spheres.sphere_group]
        if contact := self._deepest_contact(configuration, static_only):
            deepest, depth, obstacle = contact
            x, y, z = centres[deepest]
            centimetres = f"{100 * depth:.2g}" if depth < 0.1 else f"{100 * depth:.0f}"
            return (
                f"{links[deepest]} reaches {centimetres} cm into {obstacle} "
                f"near ({x:.2f}, {y:.2f}, {z:.2f})"
            )

        is_on_arm = robot.spheres.group_body[robot.spheres.sphere_group] > 0
        too_low = np.flatnonzero((centres[:, 2] - radii < robot.floor_height) & is_on_arm)
        if len(too_low):
            return f"{links[too_low[0]]} touches the floor"
        if self.load_penetrates(configuration):
            return LOAD_PENETRATES

        if contacts := self.self_collision.contacts(configuration):
            first, second = contacts[0]
            return f"{first} touches {second} (self-collision)"
        return None


def _in_slices(
    kernel: Callable[[FloatArray, float, float], FloatArray],
    configurations: FloatArray,
    max_distance: float,
    stop_below: float,
) -> FloatArray:
    """Run a distance kernel on (M, d) configurations so that a search can be interrupted."""
    if len(configurations) <= _SLICE:
        return kernel(configurations, max_distance, stop_below)
    parts = []
    for first in range(0, len(configurations), _SLICE):
        checkpoint()
        parts.append(kernel(configurations[first : first + _SLICE], max_distance, stop_below))
        if len(parts[-1]) < _SLICE:
            break
    return np.concatenate(parts)


def _as_rows(configurations: FloatArray) -> FloatArray:
    """A writable (M, d) copy in C order, so that the kernels are compiled for one type only."""
    return np.array(configurations, dtype=float, ndmin=2, order="C")


def _with_resting_contacts(solids: Solids, robot: Robot, endpoints: FloatArray) -> Solids:
    """Let the attached objects' spheres enter each solid as far as they do at the endpoints.

    That is limited to how far the spheres stand out of the objects.
    """
    first_held = len(robot.spheres.group_body) - robot.attached_group_count
    first_sphere = robot.spheres.group_starts[first_held]
    spheres_map = np.vstack(
        [robot.spheres_in_map(endpoint)[first_sphere:] for endpoint in endpoints]
    )
    gaps = (solids.distances(spheres_map[:, :3]) - spheres_map[:, 3:]).min(axis=0)
    deepest = max(map(attached_sphere_tolerance, robot.attached_objects.values())) + _RESTING_DEPTH
    rows = solids.records.copy()
    rows["allowed_penetration"] = np.clip(_RESTING_DEPTH - gaps, 0, deepest)
    return Solids(rows, first_held)
