"""How near a robot's links come to each other, by their spheres and by their own shapes."""

import itertools

import mujoco
import numpy as np

from steap_ros.compiled import Array
from steap_ros.robot.geoms import add_geom
from steap_ros.robot.kinematics import body_poses
from steap_ros.robot.meshes import solids
from steap_ros.robot.model import Robot

FAR = 0.05  # metres; no greater gap is measured


def joint_ranges(robot: Robot) -> tuple[Array, Array]:
    """(dof,) lowest and highest configurations with the base at the origin. A continuous joint has one turn."""
    turn = np.append(np.zeros(3), np.full(robot.dof - 3, np.pi))
    return np.where(np.isfinite(robot.lower), robot.lower, -turn), np.where(np.isfinite(robot.upper), robot.upper, turn)


class Gaps:
    """Gaps in metres between two links. Negative means that they overlap."""

    def __init__(self, robot: Robot) -> None:
        self.robot, spec = robot, mujoco.MjSpec()
        names = np.array(robot.group_links)[robot.spheres.owner]
        self.members = {link: np.flatnonzero(names == link) for link in dict.fromkeys(robot.group_links)}
        bodies = [spec.worldbody.add_body(mocap=True) for _ in range(len(robot.tree.parent) + 1)]
        geoms = {
            link: [add_geom(spec, bodies[body], shape.moved(T)) for shape in solids(robot.urdf.links[link])]
            for link, (body, T) in robot.links.items()
        }
        self._model = spec.compile()
        self._data = mujoco.MjData(self._model)
        self._geoms = {link: [geom.id for geom in parts] for link, parts in geoms.items()}
        self._quaternion = np.empty(4)

    def pairs(self) -> list[tuple[str, str]]:
        """The links that have geometry, and that move relative to each other."""
        links = self.robot.links
        return [(a, b) for a, b in itertools.combinations(self.members, 2) if links[a][0] != links[b][0]]

    def of_spheres(self, configurations: Array, pairs: list[tuple[str, str]]) -> Array:
        """(P, N) for P pairs in (N, dof) configurations."""
        balls = np.array([self.robot.balls(configuration) for configuration in configurations], dtype=np.float32)
        placed = {link: balls[:, members] for link, members in self.members.items()}
        middles = {link: part[:, :, :3].mean(axis=1) for link, part in placed.items()}
        reach = {k: (np.linalg.norm(p[0, :, :3] - middles[k][0], axis=1) + p[0, :, 3]).max() for k, p in placed.items()}
        gaps = np.full((len(pairs), len(balls)), FAR)
        for row, (a, b) in zip(gaps, pairs, strict=True):
            near = np.linalg.norm(middles[a] - middles[b], axis=1) < reach[a] + reach[b] + FAR
            if near.any():
                p, q = placed[a][near, :, None], placed[b][near, None]
                apart = np.sqrt(sum((p[..., axis] - q[..., axis]) ** 2 for axis in range(3))) - p[..., 3] - q[..., 3]
                row[near] = np.minimum(apart.min(axis=(1, 2)), FAR)
        return gaps

    def of_shapes(self, configuration: Array, pairs: list[tuple[str, str]]) -> Array:
        """(P,) in one configuration."""
        for i, T in enumerate(body_poses(self.robot.tree, configuration)):
            mujoco.mju_mat2Quat(self._quaternion, T[:3, :3].ravel())
            self._data.mocap_pos[i], self._data.mocap_quat[i] = T[:3, 3], self._quaternion
        mujoco.mj_kinematics(self._model, self._data)
        return np.array([self._between(*pair) for pair in pairs])

    def _between(self, a: str, b: str) -> float:
        couples = itertools.product(self._geoms[a], self._geoms[b])
        return min(mujoco.mj_geomDistance(self._model, self._data, g, h, FAR, None) for g, h in couples)
