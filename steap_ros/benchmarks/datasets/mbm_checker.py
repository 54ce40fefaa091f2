"""Check a fixed arm's path independently, with none of the planner's kernels.

The check uses only the joints and the spheres of the URDF, and the disabled pairs of the SRDF.
"""

from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np
from scipy.spatial.transform import Rotation

from steap_ros.arrays import FloatArray
from steap_ros.geometry import se3
from steap_ros.geometry.shapes import Shape
from steap_ros.robot.model import Robot

_END_TOLERANCE = 1e-3  # rad
_LIMIT_TOLERANCE = 1e-9  # rad


class JointPath(NamedTuple):
    """A planner's answer, as N dense samples of n joints."""

    positions: FloatArray  # (N, n) rad
    speeds: FloatArray  # (N, n) rad/s

    @property
    def length(self) -> float:
        """The Euclidean length in joint space, in radians."""
        return float(np.linalg.norm(np.diff(self.positions, axis=0), axis=1).sum())


class PathChecker:
    """Checks the paths of an arm whose moving joints are revolute and whose links are spheres."""

    def __init__(self, robot: Robot, srdf: Path) -> None:
        self._robot = robot
        self._spheres = [
            (link, shape)
            for link, shapes in robot.urdf.links.items()
            for shape in shapes
            if isinstance(shape, Shape)
        ]
        self._radii = np.array([shape.half_extents[0] for _, shape in self._spheres])
        disabled = {
            frozenset((element.get("link1"), element.get("link2")))
            for element in ElementTree.parse(srdf).iter("disable_collisions")
        }
        links = [link for link, _ in self._spheres]
        is_checked = [[a != b and frozenset((a, b)) not in disabled for b in links] for a in links]
        self._sphere_pairs = np.nonzero(np.triu(is_checked))

    def find_violation(
        self, positions: FloatArray, speeds: FloatArray, ends: FloatArray, obstacles: list[Shape]
    ) -> str:
        """Describe the first thing that is wrong with a path, or return "" if it is valid.

        `positions` and `speeds` are (N, n) dense samples. `ends` is the (2, n) start and goal.
        """
        if np.abs(positions[[0, -1]] - ends).max() > _END_TOLERANCE:
            return "it misses the start or the goal"
        joints = [self._robot.urdf.joints[name] for name in self._robot.joint_names]
        for position, speed, joint in zip(positions.T, speeds.T, joints, strict=True):
            if (
                position.min() < joint.lower - _LIMIT_TOLERANCE
                or position.max() > joint.upper + _LIMIT_TOLERANCE
                or abs(speed).max() > joint.max_speed
            ):
                return f"{joint.name} passes a limit"
        centres = self._sphere_centres(positions)
        if self._touches_itself(centres):
            return "it touches itself"
        for obstacle in obstacles:
            if self._touches(obstacle, centres):
                return f"it touches a {obstacle.kind}"
        return ""

    def _touches_itself(self, centres: FloatArray) -> bool:
        # |a - b|^2 = |a|^2 + |b|^2 - 2 a.b
        a, b = self._sphere_pairs
        products = centres @ centres.swapaxes(1, 2)
        squared_norms = (centres**2).sum(axis=2)
        squared_distances = squared_norms[:, a] + squared_norms[:, b] - 2 * products[:, a, b]
        return bool((squared_distances < (self._radii[a] + self._radii[b]) ** 2).any())

    def _touches(self, obstacle: Shape, centres: FloatArray) -> bool:
        """Whether any sphere overlaps the obstacle, which is a box or a cylinder."""
        T_obstacle_map = np.linalg.inv(obstacle.T_parent_shape).astype(np.float64)
        x, y, z = np.abs(se3.apply(T_obstacle_map, centres.reshape(-1, 3))).T
        half_x, half_y, half_z = obstacle.half_extents
        if obstacle.kind == "box":
            beyond_faces = [x - half_x, y - half_y, z - half_z]
        else:
            beyond_faces = [np.hypot(x, y) - half_x, z - half_z]
        squared_distances = sum(np.maximum(beyond, 0) ** 2 for beyond in beyond_faces)
        return bool((np.reshape(squared_distances, centres.shape[:2]) < self._radii**2).any())

    def _sphere_centres(self, positions: FloatArray) -> FloatArray:
        """Forward kinematics: the (N, S, 3) centres of the S spheres, for (N, n) positions."""
        robot = self._robot
        root = robot.description.base.link
        T_map_link = {root: np.tile(np.eye(4), (len(positions), 1, 1))}
        for joint in robot.urdf.descendant_joints(root):
            T_map_child = T_map_link[joint.parent] @ joint.T_parent_joint
            if joint.name in robot.joint_names:
                angles = positions[:, robot.joint_names.index(joint.name)]
                rotations = Rotation.from_rotvec(np.outer(angles, joint.axis))
                T_map_child = T_map_child @ se3.pose(np.zeros(3), rotations)
            T_map_link[joint.child] = T_map_child
        centres = [
            T_map_link[link][:, :3] @ shape.T_parent_shape[:, 3] for link, shape in self._spheres
        ]
        return np.stack(centres, axis=1)
