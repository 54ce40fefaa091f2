"""How near two of a robot's links come to each other, by their convex solids and their meshes."""

import math
from collections.abc import Iterable

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.geometry import se3
from steap_ros.robot.importer.mesh_intersection import surfaces_intersect
from steap_ros.robot.kinematics import body_poses
from steap_ros.robot.model import Robot
from steap_ros.robot.self_collision.convex_distance import new_simplex
from steap_ros.robot.self_collision.link_solids import link_gaps, link_separation, pack_solids
from steap_ros.robot.self_collision.model import LinkPair, shapes_by_link
from steap_ros.robot.urdf.meshes import Mesh, surface_triangles

CONTACT_DISTANCE = 2e-4  # metres; links nearer than this touch
_MAX_GAP = 0.03  # metres; any greater gap is reported as infinite


def format_pairs(pairs: Iterable[LinkPair]) -> str:
    """Pairs of links as a list in a sentence."""
    return ", ".join(f"{a} with {b}" for a, b in pairs)


class LinkGeometry:
    """Distance and contact between the `links` that have collision geometry."""

    def __init__(self, robot: Robot) -> None:
        self.robot = robot
        shapes = shapes_by_link(robot)
        self.links = list(shapes)
        self._solids = pack_solids(list(shapes.values()))
        self._triangles: dict[str, FloatArray] = {}

    def gaps(self, configurations: FloatArray, pair: LinkPair) -> FloatArray:
        """(N,) the signed distance in metres of two links' solids, in (N, dof) configurations."""
        pairs = np.array([[self.links.index(link) for link in pair]])
        rows = np.array(configurations, ndmin=2, order="C")
        tree = self.robot.tree
        return link_gaps(tree, self._solids, pairs, np.array([_MAX_GAP]), rows, -math.inf)[:, 0]

    def contact_point(self, configuration: FloatArray, pair: LinkPair) -> FloatArray:
        """(3,) where two links touch, in the map frame."""
        T_map_body = np.ascontiguousarray(body_poses(self.robot.tree, configuration)[:, :3])
        a, b = map(self.links.index, pair)
        found = link_separation(self._solids, T_map_body, a, b, _MAX_GAP, new_simplex())
        return np.array(found.point_map)

    def meshes_touch(self, configuration: FloatArray, pair: LinkPair) -> bool:
        """Whether two links whose solids touch really do. Without meshes, they always do."""
        geometry = self.robot.urdf.links
        if not any(isinstance(part, Mesh) for link in pair for part in geometry[link]):
            return True
        for link in pair:
            if link not in self._triangles:
                self._triangles[link] = surface_triangles(geometry[link])
        a, b = pair
        T_base_a = self.robot.T_map_link(a, configuration)
        T_base_b = self.robot.T_map_link(b, configuration)
        T_a_b = np.linalg.solve(T_base_a, T_base_b).astype(np.float64)
        return surfaces_intersect(self._triangles[a], se3.apply(T_a_b, self._triangles[b]))
