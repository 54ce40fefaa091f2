"""How far a configuration is from collision."""

import math

import numpy as np
from numpy.typing import ArrayLike

from steap_ros.arrays import FloatArray
from steap_ros.compiled import kernel, leaf
from steap_ros.geometry.solids import Solids, give, solid_distance
from steap_ros.mapping.fields.distance_field import Field, Map, distances, sample
from steap_ros.robot.attached_objects import overshoot, surface_points
from steap_ros.robot.inverse_kinematics import transform_points
from steap_ros.robot.kinematics import (
    KinematicTree,
    forward_kinematics,
    point_distance,
    transform_point,
)
from steap_ros.robot.model import Robot
from steap_ros.robot.spheres import Spheres

SUNK = "the object in the hand reaches into a known object"
_RESTING = 0.003  # how far an object in the hand may seem to sink into what it stands on, in metres


class Clearance:
    """Distances in metres for one robot on one map. Negative means collision.

    At the (K, d) `ends` of a plan, an object in the hand may rest on a known one.
    """

    def __init__(self, robot: Robot, world: Map, ends: ArrayLike = ()) -> None:
        self.robot, self.world, self.ends = robot, world, np.reshape(ends, (-1, robot.dof))
        self.solids = world.solids
        if robot.held and len(self.ends) and len(self.solids.rows):
            first_held, rows = len(robot.spheres.body) - robot.held_groups, self.solids.rows.copy()
            balls = np.vstack(
                [robot.balls(end)[robot.spheres.first[first_held] :] for end in self.ends]
            )
            gaps = (self.solids.distances(balls[:, :3]) - balls[:, 3:]).min(axis=0)
            rows[:, 16] = np.clip(
                _RESTING - gaps, 0, max(map(overshoot, robot.held.values())) + _RESTING
            )
            self.solids = Solids(rows, first_held)

    def on(self, world: Map) -> "Clearance":
        """The same on another map."""
        return Clearance(self.robot, world, self.ends)

    def ending_at(self, ends: FloatArray) -> "Clearance":
        """The same with further (K, d) ends."""
        return Clearance(self.robot, self.world, np.vstack([self.ends, ends]))

    def __call__(
        self, configurations: FloatArray, enough: float = 0.05
    ) -> tuple[FloatArray, FloatArray]:
        """For (M, d) configurations: (M,) to the map, and (M,) to itself. Neither is more than `enough`."""
        return self._measure(configurations, enough, -math.inf)

    def least(self, configurations: FloatArray, enough: float = 0.05) -> FloatArray:
        """(M,) the smaller of the two."""
        return np.minimum(*self(configurations, enough))

    def count_free(self, configurations: FloatArray, wanted: float) -> int:
        """How many of (M, d) configurations come before the first with less than the `wanted` clearance."""
        return len(self._measure(configurations, wanted, wanted)[0])

    def sinks(self, configurations: FloatArray) -> bool:
        """Whether a held object's own surface gets into what it may rest on, at any of (M, d) configurations."""
        robot, supports = self.robot, Solids(self.solids.rows[self.solids.rows[:, 16] > 0])
        if not len(supports.rows):
            return False
        points = transform_points(
            robot.tree, robot.links[robot.tool][0], surface_points(robot), configurations
        )
        return bool(supports.nearest(points.reshape(-1, 3)).min(initial=0) < -_RESTING)

    def gaps(self, configuration: FloatArray) -> FloatArray:
        """(S,) from each sphere to the map."""
        return self._gaps(configuration, lasting=False)

    def describe(self, configuration: FloatArray) -> str | None:
        """What collides, in words; None if nothing does."""
        return self._describe(configuration, lasting=False)

    def describe_lasting(self, configuration: FloatArray) -> str | None:
        """The same, but for what may change: things that are not on the loaded map, and space never seen."""
        return self._describe(configuration, lasting=True)

    def _measure(
        self, configurations: FloatArray, enough: float, stop_below: float
    ) -> tuple[FloatArray, FloatArray]:
        robot, rows = self.robot, np.array(configurations, dtype=float, ndmin=2, order="C")
        body = robot.tree, robot.exposed, robot.spheres, robot.floor
        return _clearances(
            *body, self.world.obstacles, self.solids, rows, float(enough), float(stop_below)
        )

    def _gaps(self, configuration: FloatArray, lasting: bool) -> FloatArray:
        robot, centres = self.robot, self.robot.balls(configuration)[:, :3]
        to_grid = distances(self.world.obstacles, centres)
        if (
            lasting
        ):  # Where a known object stands in for the grid's, it is the surfaces that are the nearer.
            to_grid = np.maximum(to_grid, distances(self.world.surfaces, centres))
        gives = (robot.spheres.owner[:, None] >= self.solids.first_held) * self.solids.rows[:, 16]
        to_solids = (self.solids.distances(centres) + gives).min(axis=1, initial=math.inf)
        return np.minimum(to_grid, to_solids) - robot.exposed.balls[:, 3]

    def _describe(self, configuration: FloatArray, lasting: bool) -> str | None:
        balls, spheres = self.robot.balls(configuration), self.robot.spheres
        links = [self.robot.group_links[group] for group in spheres.owner]
        cell = self.world.grid.to_cells(np.array([[*configuration[:2], 0.0]]))[0, :2]
        if (cell < 0).any() or (cell > self.world.grid.shape[:2]).any():
            return f"({configuration[0]:.2f}, {configuration[1]:.2f}) is outside the map"
        if (gaps := self._gaps(configuration, lasting)).min() < 0:
            x, y, z, _ = balls[gaps.argmin()]
            return (
                f"{links[gaps.argmin()]} reaches {-100 * gaps.min():.2g} cm into an obstacle or unmapped space "
                f"near ({x:.2f}, {y:.2f}, {z:.2f})"
            )
        if len(
            low := np.flatnonzero(
                (balls[:, 2] - balls[:, 3] < self.robot.floor) & (spheres.body[spheres.owner] > 0)
            )
        ):
            return f"{links[low[0]]} touches the floor"
        if self.sinks(configuration):
            return SUNK
        gaps = (
            np.linalg.norm(balls[:, None, :3] - balls[:, :3], axis=2)
            - balls[:, None, 3]
            - balls[:, 3]
        )
        touching = np.argwhere(spheres.checked & (gaps < 0))
        return (
            " touches ".join(links[i] for i in touching[0]) + " (self-collision)"
            if len(touching)
            else None
        )


@leaf
def map_clearance(
    T_map_body: FloatArray,
    spheres: Spheres,
    field: Field,
    solids: Solids,
    enough: float,
    base_only: bool,
) -> float:
    """The least distance from the placed spheres to the field's obstacles and to the solids, up to `enough`."""
    least = enough
    for group, body in enumerate(spheres.body):
        if base_only and body > 0:
            continue
        T, middle = T_map_body[body], transform_point(T_map_body[body], spheres.bounds[group])
        if (
            sample(field, middle[0], middle[1], middle[2])[0]
            - spheres.bounds[group, 3]
            - field.resolution
            < least
        ):
            for ball in spheres.balls[spheres.first[group] : spheres.first[group + 1]]:
                x, y, z = transform_point(T, ball)
                least = min(least, sample(field, x, y, z)[0] - ball[3])
        for k in range(len(solids.rows)):
            if solid_distance(solids.rows[k], middle)[0] - spheres.bounds[group, 3] < least:
                for ball in spheres.balls[spheres.first[group] : spheres.first[group + 1]]:
                    gap = solid_distance(solids.rows[k], transform_point(T, ball))[0] - ball[3]
                    least = min(least, gap + give(solids, k, group))
    return least


@leaf
def _self_clearance(
    T: FloatArray, spheres: Spheres, floor: float, middles: FloatArray, enough: float
) -> float:
    least = enough
    for g, body in enumerate(spheres.body):
        middles[g, 0], middles[g, 1], middles[g, 2] = transform_point(T[body], spheres.bounds[g])
        if body > 0 and middles[g, 2] - spheres.bounds[g, 3] - floor < least:
            for ball in spheres.balls[spheres.first[g] : spheres.first[g + 1]]:
                least = min(least, transform_point(T[body], ball)[2] - ball[3] - floor)
    for pair in range(len(spheres.pairs)):
        g, h = spheres.pairs[pair, 0], spheres.pairs[pair, 1]
        middle = middles[h, 0], middles[h, 1], middles[h, 2]
        apart = point_distance((middles[g, 0], middles[g, 1], middles[g, 2]), middle)
        if apart - spheres.bounds[g, 3] - spheres.bounds[h, 3] < least:
            T_g, T_h = T[spheres.body[g]], T[spheres.body[h]]
            for m in range(spheres.first[g], spheres.first[g + 1]):
                p = transform_point(T_g, spheres.balls[m])
                if point_distance(p, middle) - spheres.balls[m, 3] - spheres.bounds[h, 3] < least:
                    for n in range(spheres.first[h], spheres.first[h + 1]):
                        if spheres.checked[m, n]:
                            apart = point_distance(p, transform_point(T_h, spheres.balls[n]))
                            least = min(least, apart - spheres.balls[m, 3] - spheres.balls[n, 3])
    return least


@kernel
def _clearances(
    tree: KinematicTree,
    exposed: Spheres,
    spheres: Spheres,
    floor: float,
    field: Field,
    solids: Solids,
    configurations: FloatArray,
    enough: float,
    stop_below: float,
) -> tuple[FloatArray, FloatArray]:
    T_map_body, middles = np.empty((len(tree.parent) + 1, 3, 4)), np.empty((len(spheres.body), 3))
    to_map, to_self, count = np.empty(len(configurations)), np.empty(len(configurations)), 0
    while count < len(configurations):
        forward_kinematics(tree, configurations[count], T_map_body)
        to_map[count] = map_clearance(T_map_body, exposed, field, solids, enough, False)
        to_self[count] = _self_clearance(T_map_body, spheres, floor, middles, enough)
        if min(to_map[count], to_self[count]) < stop_below:
            break
        count += 1
    return to_map[:count], to_self[:count]
