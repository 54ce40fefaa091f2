"""How far a configuration is from collision."""

import math

import numpy as np

from steap_ros.compiled import Array, kernel, leaf
from steap_ros.mapping.field import Field, Map, distances, sample
from steap_ros.robot.kinematics import Tree, place_bodies, place_point, separation
from steap_ros.robot.model import Robot
from steap_ros.robot.spheres import Spheres


class Clearance:
    """Distances in metres for one robot on one map. Negative means collision."""

    def __init__(self, robot: Robot, world: Map) -> None:
        self.robot, self.world = robot, world

    def __call__(self, configurations: Array, enough: float = 0.05) -> tuple[Array, Array]:
        """For (M, d) configurations: (M,) to the map, and (M,) to itself. Neither is more than `enough`."""
        configurations = np.array(configurations, dtype=float, ndmin=2, order="C")
        return _clearances(self.robot.tree, self.robot.spheres, self.world.obstacles, configurations, float(enough))

    def least(self, configurations: Array, enough: float = 0.05) -> Array:
        """(M,) the smaller of the two."""
        return np.minimum(*self(configurations, enough))

    def describe(self, configuration: Array) -> str | None:
        """What collides, in words; None if nothing does."""
        return self._describe(configuration, self.world.obstacles)

    def describe_lasting(self, configuration: Array) -> str | None:
        """The same, but for what may change: things that are not on the loaded map, and space never seen."""
        return self._describe(configuration, self.world.surfaces)

    def _describe(self, configuration: Array, field: Field) -> str | None:
        balls, spheres = self.robot.balls(configuration), self.robot.spheres
        links = [self.robot.group_links[group] for group in spheres.owner]
        cell = self.world.grid.to_cells(np.array([[*configuration[:2], 0.0]]))[0, :2]
        if (cell < 0).any() or (cell > self.world.grid.shape[:2]).any():
            return f"({configuration[0]:.2f}, {configuration[1]:.2f}) is outside the map"
        gaps = distances(field, balls[:, :3]) - balls[:, 3]
        if gaps.min() < 0:
            x, y, z, _ = balls[gaps.argmin()]
            return (
                f"{links[gaps.argmin()]} reaches {-100 * gaps.min():.0f} cm into an obstacle or unmapped space "
                f"near ({x:.2f}, {y:.2f}, {z:.2f})"
            )
        gaps = np.linalg.norm(balls[:, None, :3] - balls[:, :3], axis=2) - balls[:, None, 3] - balls[:, 3]
        touching = np.argwhere(spheres.checked & (gaps < 0))
        return " touches ".join(links[i] for i in touching[0]) + " (self-collision)" if len(touching) else None


@leaf
def map_clearance(T_map_body: Array, spheres: Spheres, field: Field, enough: float, base_only: bool) -> float:
    """The least distance from the placed spheres to the field's obstacles, up to `enough`."""
    least = enough
    for group, body in enumerate(spheres.body):
        if base_only and body > 0:
            continue
        x, y, z = place_point(T_map_body[body], spheres.bounds[group])
        if sample(field, x, y, z)[0] - spheres.bounds[group, 3] - field.resolution < least:
            for ball in spheres.balls[spheres.first[group] : spheres.first[group + 1]]:
                x, y, z = place_point(T_map_body[body], ball)
                least = min(least, sample(field, x, y, z)[0] - ball[3])
    return least


@leaf
def _self_clearance(T: Array, spheres: Spheres, enough: float) -> float:
    least = enough
    for pair in range(len(spheres.pairs)):
        g, h = spheres.pairs[pair, 0], spheres.pairs[pair, 1]
        T_g, T_h = T[spheres.body[g]], T[spheres.body[h]]
        apart = separation(place_point(T_g, spheres.bounds[g]), place_point(T_h, spheres.bounds[h]))
        if apart - spheres.bounds[g, 3] - spheres.bounds[h, 3] < least:
            for m in range(spheres.first[g], spheres.first[g + 1]):
                p = place_point(T_g, spheres.balls[m])
                for n in range(spheres.first[h], spheres.first[h + 1]):
                    apart = separation(p, place_point(T_h, spheres.balls[n])) if spheres.checked[m, n] else math.inf
                    least = min(least, apart - spheres.balls[m, 3] - spheres.balls[n, 3])
    return least


@kernel
def _clearances(
    tree: Tree, spheres: Spheres, field: Field, configurations: Array, enough: float
) -> tuple[Array, Array]:
    T_map_body = np.empty((len(tree.parent) + 1, 3, 4))
    to_map, to_self = np.empty(len(configurations)), np.empty(len(configurations))
    for i in range(len(configurations)):
        place_bodies(tree, configurations[i], T_map_body)
        to_map[i] = map_clearance(T_map_body, spheres, field, enough, False)
        to_self[i] = _self_clearance(T_map_body, spheres, enough)
    return to_map, to_self
