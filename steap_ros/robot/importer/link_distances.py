"""How near a robot's links come to each other: by their spheres, convex hulls and meshes."""

import itertools
from collections.abc import Iterable
from typing import NamedTuple

import mujoco
import numpy as np

from steap_ros.arrays import BoolArray, Float32Array, FloatArray
from steap_ros.geometry import se3
from steap_ros.robot.importer.mesh_intersection import surfaces_intersect
from steap_ros.robot.kinematics import BASE_DOF, body_poses
from steap_ros.robot.model import Robot
from steap_ros.robot.mujoco_geoms import add_geom
from steap_ros.robot.urdf.meshes import Mesh, convex_shapes, surface_triangles

SPHERE_MARGIN = 0.01  # metres; spheres nearer than this hinder the planner as if they overlapped
CONTACT_DISTANCE = 0.002  # metres; links nearer than this touch
_MAX_GAP = 0.05  # metres; any greater gap is reported as this
_AT_LIMIT = 0.04  # about the fraction of samples in which a joint is at each of its limits

LinkPair = tuple[str, str]


def format_pairs(pairs: Iterable[LinkPair]) -> str:
    """Pairs of links as a list in a sentence."""
    return ", ".join(f"{a} with {b}" for a, b in pairs)


def joint_ranges(robot: Robot) -> tuple[FloatArray, FloatArray]:
    """Finite (dof,) lower and upper limits: the origin for the base, one turn if continuous."""
    half_range = np.append(np.zeros(BASE_DOF), np.full(robot.dof - BASE_DOF, np.pi))
    lower = np.where(np.isfinite(robot.lower), robot.lower, -half_range)
    upper = np.where(np.isfinite(robot.upper), robot.upper, half_range)
    return lower, upper


def sample_configurations(robot: Robot, count: int) -> FloatArray:
    """(count, dof) random configurations, the same ones at each call.

    Each joint is exactly at a limit in some of them, because that is where links meet.
    """
    low, high = joint_ranges(robot)
    fractions = np.random.default_rng(0).uniform(-_AT_LIMIT, 1 + _AT_LIMIT, (count, robot.dof))
    return low + (high - low) * fractions.clip(0, 1)


class _SampledLink(NamedTuple):
    """A link's S spheres in N configurations, and a bounding sphere around them."""

    centres: Float32Array  # (N, 3, S)
    radii: Float32Array  # (S,)
    bound_centres: Float32Array  # (N, 3)
    bound_radius: np.float32


class SphereGaps:
    """Gaps in metres between the spheres of two links, in N configurations.

    A gap is negative where the spheres overlap.
    """

    def __init__(self, robot: Robot, configurations: FloatArray) -> None:
        self._robot = robot
        self._links: dict[str, _SampledLink] = {}
        T_base_body = np.array([body_poses(robot.tree, q) for q in configurations], np.float32)
        for link, indices in robot.link_sphere_indices.items():
            spheres = robot.spheres.spheres_body[indices].astype(np.float32)
            centres_body, radii = spheres[:, :3], spheres[:, 3]
            T = T_base_body[:, robot.links[link].body]
            centres = T[:, :3, :3] @ centres_body.T + T[:, :3, 3:]
            spread = np.linalg.norm(centres_body - centres_body.mean(axis=0), axis=1)
            bound_radius = (spread + radii).max()
            self._links[link] = _SampledLink(centres, radii, centres.mean(axis=2), bound_radius)

    def pairwise(self, a: str, b: str, rows: BoolArray | slice = slice(None)) -> Float32Array:
        """(N, A, B) gaps between each sphere of `a` and each of `b`, in the chosen `rows` of N."""
        first, second = self._links[a], self._links[b]
        offsets = first.centres[rows, :, :, None] - second.centres[rows, :, None]
        return np.sqrt((offsets**2).sum(axis=1)) - first.radii[:, None] - second.radii

    def minimum(self, a: str, b: str) -> FloatArray:
        """(N,) the smallest gap among the pairs of spheres that the robot checks."""
        first, second = self._links[a], self._links[b]
        squared_distances = ((first.bound_centres - second.bound_centres) ** 2).sum(axis=1)
        is_near = squared_distances < (first.bound_radius + second.bound_radius + _MAX_GAP) ** 2
        gaps = np.full(len(is_near), _MAX_GAP)
        if is_near.any():
            indices = self._robot.link_sphere_indices
            checked = self._robot.spheres.checked[indices[a]][:, indices[b]]
            gaps[is_near] = self.pairwise(a, b, is_near)[:, checked].min(axis=1, initial=_MAX_GAP)
        return gaps


class LinkGeometry:
    """Distance and contact between links, by their collision geometry and not by their spheres."""

    def __init__(self, robot: Robot) -> None:
        self.robot = robot
        spec = mujoco.MjSpec()
        bodies = [spec.worldbody.add_body(mocap=True) for _ in range(len(robot.tree.parent) + 1)]
        geoms = {
            link: [
                add_geom(spec, bodies[body], shape.transformed(T_body_link))
                for shape in convex_shapes(robot.urdf.links[link])
            ]
            for link, (body, T_body_link) in robot.links.items()
        }
        self._model = spec.compile()
        self._data = mujoco.MjData(self._model)
        self._geom_ids = {link: [geom.id for geom in parts] for link, parts in geoms.items()}
        self._triangles = {
            link: surface_triangles(robot.urdf.links[link]) for link in robot.link_sphere_indices
        }

    def hull_gap(self, configuration: FloatArray, a: str, b: str) -> float:
        """The signed distance in metres between two links' hulls, which the simulator uses too."""
        T_base_body = body_poses(self.robot.tree, configuration)
        for body in (self.robot.links[a].body, self.robot.links[b].body):
            mujoco.mju_mat2Quat(self._data.mocap_quat[body], T_base_body[body, :3, :3].ravel())
            self._data.mocap_pos[body] = T_base_body[body, :3, 3]
        mujoco.mj_kinematics(self._model, self._data)
        return min(
            mujoco.mj_geomDistance(self._model, self._data, geom_a, geom_b, _MAX_GAP, None)
            for geom_a, geom_b in itertools.product(self._geom_ids[a], self._geom_ids[b])
        )

    def meshes_touch(self, configuration: FloatArray, a: str, b: str) -> bool:
        """Whether two links whose convex hulls touch really do. Without meshes, they always do."""
        parts = [*self.robot.urdf.links[a], *self.robot.urdf.links[b]]
        if not any(isinstance(part, Mesh) for part in parts):
            return True
        T_base_a = self.robot.T_map_link(a, configuration)
        T_base_b = self.robot.T_map_link(b, configuration)
        T_a_b = np.linalg.solve(T_base_a, T_base_b).astype(np.float64)
        return surfaces_intersect(self._triangles[a], se3.apply(T_a_b, self._triangles[b]))
