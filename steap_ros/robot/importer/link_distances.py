"""How near a robot's links come to each other: by their spheres, by their convex solids, and by their meshes."""

import itertools

import mujoco
import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.geometry import se3
from steap_ros.robot.importer.mesh_intersection import surfaces_cross
from steap_ros.robot.kinematics import body_poses
from steap_ros.robot.model import Robot
from steap_ros.robot.mujoco_geoms import add_geom
from steap_ros.robot.urdf.meshes import Mesh, solids, surface

FAR = 0.05  # metres; no greater gap is measured
ROOM = 0.01  # metres; spheres that stay nearer than this hinder the planner as if they overlapped
HAIR = 0.002  # metres; nearer than this is touching
Pair = tuple[str, str]


def joint_ranges(robot: Robot) -> tuple[FloatArray, FloatArray]:
    """(dof,) lowest and highest configurations with the base at the origin. A continuous joint has one turn."""
    turn = np.append(np.zeros(3), np.full(robot.dof - 3, np.pi))
    return np.where(np.isfinite(robot.lower), robot.lower, -turn), np.where(
        np.isfinite(robot.upper), robot.upper, turn
    )


def sample(robot: Robot, count: int) -> FloatArray:
    """(count, dof) configurations. Each joint is at a limit in some, for that is where links meet."""
    low, high = joint_ranges(robot)
    return low + (high - low) * np.random.default_rng(0).uniform(
        -0.04, 1.04, (count, robot.dof)
    ).clip(0, 1)


class SphereGaps:
    """Gaps in metres between two links' spheres, in N configurations. Negative means that they overlap."""

    def __init__(self, robot: Robot, configurations: FloatArray) -> None:
        spheres, self._robot = robot.spheres, robot
        T = np.array(
            [body_poses(robot.tree, configuration) for configuration in configurations],
            dtype=np.float32,
        )
        self._centres, self._radii, self._bounds = {}, {}, {}
        for link, members in robot.link_spheres.items():
            balls, T_link = spheres.balls[members].astype(np.float32), T[:, robot.links[link][0]]
            self._centres[link] = T_link[:, :3, :3] @ balls[:, :3].T + T_link[:, :3, 3:]
            self._radii[link] = balls[:, 3]
            reach = (
                np.linalg.norm(balls[:, :3] - balls[:, :3].mean(axis=0), axis=1) + balls[:, 3]
            ).max()
            self._bounds[link] = self._centres[link].mean(axis=2), reach

    def each(self, a: str, b: str, rows: FloatArray | slice = slice(None)) -> FloatArray:
        """(N, A, B) for each sphere of one link and each of the other."""
        p, q = self._centres[a][rows, :, :, None], self._centres[b][rows, :, None]
        return np.sqrt(((p - q) ** 2).sum(axis=1)) - self._radii[a][:, None] - self._radii[b]

    def least(self, a: str, b: str) -> FloatArray:
        """(N,) over the spheres that the robot checks."""
        (p, r), (q, s), members = self._bounds[a], self._bounds[b], self._robot.link_spheres
        gaps, near = np.full(len(p), FAR), ((p - q) ** 2).sum(axis=1) < (r + s + FAR) ** 2
        if near.any():
            checked = self._robot.spheres.checked[members[a]][:, members[b]]
            gaps[near] = self.each(a, b, near)[:, checked].min(axis=1, initial=FAR)
        return gaps


class Solids:
    """A robot's own geometry."""

    def __init__(self, robot: Robot) -> None:
        self.robot, spec = robot, mujoco.MjSpec()
        bodies = [spec.worldbody.add_body(mocap=True) for _ in range(len(robot.tree.parent) + 1)]
        geoms = {
            link: [
                add_geom(spec, bodies[body], shape.moved(T))
                for shape in solids(robot.urdf.links[link])
            ]
            for link, (body, T) in robot.links.items()
        }
        self._model = spec.compile()
        self._data = mujoco.MjData(self._model)
        self._geoms = {link: [geom.id for geom in parts] for link, parts in geoms.items()}
        self._surfaces = {link: surface(robot.urdf.links[link]) for link in robot.link_spheres}

    def gap(self, configuration: FloatArray, a: str, b: str) -> float:
        """Between two links' convex solids, which are what the simulator sees, in metres."""
        T_base_body = body_poses(self.robot.tree, configuration)
        for body in (self.robot.links[a][0], self.robot.links[b][0]):
            mujoco.mju_mat2Quat(self._data.mocap_quat[body], T_base_body[body, :3, :3].ravel())
            self._data.mocap_pos[body] = T_base_body[body, :3, 3]
        mujoco.mj_kinematics(self._model, self._data)
        couples = itertools.product(self._geoms[a], self._geoms[b])
        return min(
            mujoco.mj_geomDistance(self._model, self._data, g, h, FAR, None) for g, h in couples
        )

    def touch(self, configuration: FloatArray, a: str, b: str) -> bool:
        """Whether two links whose convex solids touch really do."""
        if not any(
            isinstance(part, Mesh) for link in (a, b) for part in self.robot.urdf.links[link]
        ):
            return True
        T_a_b = np.linalg.solve(
            self.robot.T_map_link(a, configuration), self.robot.T_map_link(b, configuration)
        )
        return surfaces_cross(self._surfaces[a], se3.apply(T_a_b, self._surfaces[b]))
