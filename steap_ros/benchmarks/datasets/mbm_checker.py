"""Check a fixed arm's path with none of the planner's kernels: from the URDF's joints and spheres, and the SRDF."""

from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from scipy.spatial.transform import Rotation

from steap_ros.arrays import FloatArray
from steap_ros.geometry import se3
from steap_ros.geometry.shapes import Shape
from steap_ros.robot.model import Robot

_AT_THE_END = 1e-3  # radians


class Judge:
    """For a URDF whose moving joints are revolute, and whose collision geometry is spheres."""

    def __init__(self, robot: Robot, srdf: Path) -> None:
        self._robot = robot
        self._balls = [
            (link, s)
            for link, shapes in robot.urdf.links.items()
            for s in shapes
            if isinstance(s, Shape)
        ]
        self._radii = np.array([shape.half[0] for _, shape in self._balls])
        off = {
            frozenset((e.get("link1"), e.get("link2")))
            for e in ElementTree.parse(srdf).iter("disable_collisions")
        }
        links = [link for link, _ in self._balls]
        checked = [[a != b and frozenset((a, b)) not in off for b in links] for a in links]
        self._pairs = np.nonzero(np.triu(checked))

    def fault(
        self, joints: FloatArray, speeds: FloatArray, ends: FloatArray, obstacles: list[Shape]
    ) -> str:
        """What is wrong with (N, n) dense joints and speeds that should join (2, n) ends; empty if nothing is."""
        limits, (a, b) = (
            [self._robot.urdf.joints[name] for name in self._robot.joint_names],
            self._pairs,
        )
        if np.abs(joints[[0, -1]] - ends).max() > _AT_THE_END:
            return "it misses the start or the goal"
        for position, speed, joint in zip(joints.T, speeds.T, limits, strict=True):
            if (
                position.min() < joint.lower - 1e-9
                or position.max() > joint.upper + 1e-9
                or abs(speed).max() > joint.speed
            ):
                return f"{joint.name} passes a limit"
        centres = self._centres(joints)
        products, squares = centres @ centres.swapaxes(1, 2), (centres**2).sum(axis=2)
        if (
            squares[:, a] + squares[:, b] - 2 * products[:, a, b]
            < (self._radii[a] + self._radii[b]) ** 2
        ).any():
            return "it touches itself"
        for shape in obstacles:
            x, y, z = np.abs(
                se3.apply(np.linalg.inv(shape.T_parent_shape), centres.reshape(-1, 3))
            ).T
            across = (
                [x - shape.half[0], y - shape.half[1]]
                if shape.kind == "box"
                else [np.hypot(x, y) - shape.half[0]]
            )
            outside = sum(np.maximum(beyond, 0) ** 2 for beyond in (*across, z - shape.half[2]))
            if (np.reshape(outside, centres.shape[:2]) < self._radii**2).any():
                return f"it touches a {shape.kind}"
        return ""

    def _centres(self, joints: FloatArray) -> FloatArray:
        """(N, S, 3)."""
        robot, root = self._robot, self._robot.description.base.link
        T_map_link = {root: np.tile(np.eye(4), (len(joints), 1, 1))}
        for joint in robot.urdf.below(root):
            T_map_link[joint.child] = T_map_link[joint.parent] @ joint.T_parent_joint
            if joint.name in robot.joint_names:
                turns = Rotation.from_rotvec(
                    np.outer(joints[:, robot.joint_names.index(joint.name)], joint.axis)
                )
                T_map_link[joint.child] = T_map_link[joint.child] @ se3.pose(np.zeros(3), turns)
        return np.stack(
            [T_map_link[link][:, :3] @ shape.T_parent_shape[:, 3] for link, shape in self._balls],
            axis=1,
        )
