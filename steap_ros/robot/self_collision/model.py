"""What is checked for self-collision, and whether by spheres or by the links' own shapes."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from steap_ros.arrays import BoolArray, FloatArray, IntArray
from steap_ros.robot.attached_objects import held_name
from steap_ros.robot.model import Robot
from steap_ros.robot.self_collision.link_solids import LinkShapes, link_gaps, pack_solids
from steap_ros.robot.self_collision.sphere_distances import self_distances
from steap_ros.robot.urdf.meshes import convex_shapes

_WIDE_GAP = 0.1  # metres. A pair that often has this much is far from being always near.
_SAMPLES = 64  # configurations, in which a pair's usual gap is measured
_USUAL_QUANTILE = 0.75
_MIN_RANGE = 2e-4  # metres

LinkPair = tuple[str, str]


class SelfCollisionModel:
    """Signed distances in metres between a robot's links, and from moving ones to the floor.

    In a robot from `steap robot`, the links' convex solids decide, because spheres protrude by
    more than a tucked arm has to spare. Spheres decide in a hand-written robot file, and for a pair
    of which only some spheres are checked.

    Attributes:
        spheres: The robot's spheres, with only those pairs of groups that they decide.
        solids: The solids of the links and held objects in `names`.
        pairs: (P, 2) the pairs of those that they decide.
        ranges: (P,) the gap from which a pair counts as far apart. Two parts of a wrist may never
            be farther apart than a few millimetres, and must not hide the gaps that matter.
    """

    def __init__(self, robot: Robot) -> None:
        self._robot = robot
        has_solids = bool(robot.description.spheres) and len(robot.spheres.group_pairs) > 0
        links = shapes_by_link(robot) if has_solids else {}
        self.names = list(links)
        self.solids = pack_solids(list(links.values()))
        self.pairs = np.empty((0, 2), dtype=np.int64)
        self.ranges = np.empty(0)
        self.spheres = robot.spheres
        if has_solids:
            self.pairs, is_by_spheres = self._assign_pairs()
            group_pairs = robot.spheres.group_pairs[is_by_spheres]
            self.spheres = robot.spheres._replace(group_pairs=group_pairs)
            self.ranges = self._measure_ranges()

    def distances(
        self, configurations: FloatArray, max_distance: float, stop_below: float = -math.inf
    ) -> FloatArray:
        """(M,) the least distance in each of (M, d) configurations, cut off at a maximum.

        The result ends before the first distance that is less than `stop_below`.
        """
        tree = self._robot.tree
        floor = self._robot.floor_height
        nearest = self_distances(
            tree, self.spheres, floor, configurations, max_distance, stop_below
        )
        if not len(self.pairs):
            return nearest
        limits = np.minimum(self.ranges, max_distance)
        gaps = self.pair_gaps(configurations[: len(nearest)], limits, stop_below)
        return np.minimum(nearest[: len(gaps)], gaps.min(axis=1))

    def pair_gaps(
        self, configurations: FloatArray, max_distances: ArrayLike, stop_below: float = -math.inf
    ) -> FloatArray:
        """(M, P) the distance of each of the `pairs`. See `link_gaps`."""
        limits = np.full(len(self.pairs), max_distances, dtype=float)
        rows = np.array(configurations, dtype=float, ndmin=2, order="C")
        return link_gaps(self._robot.tree, self.solids, self.pairs, limits, rows, stop_below)

    def contacts(self, configuration: FloatArray) -> list[LinkPair]:
        """The pairs of links that overlap in a (d,) configuration."""
        robot = self._robot
        contacts = []
        if len(self.pairs):
            (gaps,) = self.pair_gaps(configuration, 0.0)
            contacts += [(self.names[a], self.names[b]) for a, b in self.pairs[gaps < 0]]
        spheres_map = robot.spheres_in_map(configuration)
        centres, radii = spheres_map[:, :3], spheres_map[:, 3]
        overlap = np.linalg.norm(centres[:, None] - centres, axis=2) < radii[:, None] + radii
        groups = self.spheres.sphere_group[np.argwhere(self.spheres.checked & overlap)]
        decided = set(map(tuple, self.spheres.group_pairs.tolist()))
        contacts += [
            (robot.group_links[g], robot.group_links[h])
            for g, h in groups.tolist()
            if (g, h) in decided
        ]
        return list(dict.fromkeys(contacts))

    def _assign_pairs(self) -> tuple[IntArray, BoolArray]:
        """The (P, 2) pairs of links for the solids, and which pairs of groups the spheres keep.

        Neither gets the openings of a hand, which have no solids. Against the robot's own body,
        the fingers count where they are, because an arm is tucked with its hand closed.
        """
        spheres = self._robot.spheres
        numbers = {name: number for number, name in enumerate(self.names)}
        group_numbers = np.array([numbers.get(link, -1) for link in self._robot.group_links])
        membership = (group_numbers[spheres.sphere_group, None] == np.arange(len(numbers))) * 1.0
        is_checked_in_full = membership.T @ ~spheres.checked @ membership == 0
        first, second = group_numbers[spheres.group_pairs].T
        is_by_spheres = (first >= 0) & (second >= 0) & ~is_checked_in_full[first, second]
        return np.ascontiguousarray(np.argwhere(np.triu(is_checked_in_full))), is_by_spheres

    def _measure_ranges(self) -> FloatArray:
        """(P,) half of each pair's usual gap; infinite if that gap is wide.

        A telescope is drawn in for this, since its tubes are then near each other by design.
        """
        robot = self._robot
        drawn_in = np.clip(0, robot.lower, robot.upper)
        samples = np.where(is_telescope(robot), drawn_in, robot.sample_configurations(_SAMPLES))
        gaps = self.pair_gaps(samples, _WIDE_GAP)
        usual = np.quantile(gaps, _USUAL_QUANTILE, axis=0, method="lower")
        return np.maximum(usual / 2, _MIN_RANGE)


@lru_cache(maxsize=16)
def self_collision_model(robot: Robot) -> SelfCollisionModel:
    """A robot's model, which is made once."""
    return SelfCollisionModel(robot)


def is_telescope(robot: Robot) -> BoolArray:
    """(dof,) the coordinates that move a slide on a slide."""
    tree = robot.tree
    slides = np.flatnonzero(tree.prismatic & (tree.parent > 0))
    carriers = tree.parent[slides] - 1
    is_nested = tree.prismatic[carriers] & (tree.coordinate[carriers] == tree.coordinate[slides])
    return np.isin(np.arange(robot.dof), tree.coordinate[slides[is_nested]])


def shapes_by_link(robot: Robot) -> dict[str, LinkShapes]:
    """The shapes and spheres of each link and attached object, by its name in `group_links`."""
    # The robot's own URDF has the attached objects among the tool's geometry.
    geometry = (robot.as_loaded or robot).urdf.links
    parts = {link: (link, convex_shapes(geometry[link])) for link in robot.links}
    for name, shape_tool in robot.attached_objects.items():
        parts[held_name(name)] = (robot.tool, [shape_tool])
    sphere_links = np.array(robot.group_links)[robot.spheres.sphere_group]
    links = {}
    for name in dict.fromkeys(robot.group_links):
        carrier, shapes = parts.get(name, ("", []))
        if shapes:
            body, T_body_link = robot.links[carrier]
            shapes_body = [shape.transformed(T_body_link) for shape in shapes]
            spheres_body = robot.spheres.spheres_body[sphere_links == name]
            links[name] = LinkShapes(body, shapes_body, spheres_body)
    return links
