"""A robot as the rest of the package sees it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.errors import InputError
from steap_ros.files import choices
from steap_ros.geometry import se2
from steap_ros.geometry.shapes import Shape
from steap_ros.robot.inverse_kinematics import Upright
from steap_ros.robot.kinematics import KinematicTree, body_poses
from steap_ros.robot.robot_file import RobotFile
from steap_ros.robot.spheres import Spheres
from steap_ros.robot.urdf.joints import Coupling
from steap_ros.robot.urdf.meshes import solids
from steap_ros.robot.urdf.reader import Urdf


@dataclass(frozen=True, eq=False)
class Robot:
    """Arrays of shape (dof,) follow a configuration: x, y, yaw, then the joints in `joint_names`."""

    description: RobotFile
    urdf: Urdf
    tree: KinematicTree
    links: dict[str, tuple[int, FloatArray]]  # each link's body, and T_body_link
    spheres: Spheres
    group_links: list[str]  # the link of each group of spheres
    lower: FloatArray
    upper: FloatArray
    speed: FloatArray  # the base's are along its own axes
    acceleration: FloatArray
    angular: FloatArray  # bool: yaw and the continuous joints, whose differences wrap
    home: FloatArray  # with the base at the origin
    held: Mapping[str, Shape] = field(
        default_factory=dict
    )  # objects in the hand, in the tool's frame
    held_groups: int = 0  # So many of the last groups of spheres cover those.
    upright: Upright | None = None

    @property
    def joint_names(self) -> list[str]:
        return list(self.description.joints)

    @property
    def dof(self) -> int:
        return len(self.home)

    @property
    def is_fixed(self) -> bool:
        return self.description.base.type == "fixed"

    @property
    def is_differential(self) -> bool:
        return self.description.base.type == "diff"

    @property
    def tool(self) -> str:
        """The tool's link. Raises `InputError` if there is none."""
        if self.description.tool is None:
            raise InputError("this robot has no tool: name its link under 'tool' in the robot file")
        return self.description.tool

    def difference(self, target: FloatArray, origin: FloatArray) -> FloatArray:
        """`target - origin`, the short way round."""
        return np.where(self.angular, se2.wrap(target - origin), target - origin)

    def with_joints(self, configuration: FloatArray, joints: Mapping[str, float]) -> FloatArray:
        """A copy with the named joints set, once their names and values have been checked."""
        result = np.array(configuration, dtype=float)
        for name, value in joints.items():
            if name in self.description.locked:
                raise InputError(
                    f"joint '{name}' is locked at {self.description.locked[name]:g} and cannot be set"
                )
            if name not in self.description.joints:
                raise InputError(f"unknown joint '{name}'; {choices(name, self.joint_names)}")
            if not math.isfinite(value):
                raise InputError(f"joint '{name}' is {value}, not a finite number")
            if refusal := self.urdf.joints[name].refusal(value):
                raise InputError(f"joint '{name}' is {refusal}")
            result[3 + self.joint_names.index(name)] = value
        return result

    def coupling(self, joint: str) -> Coupling:
        """How any joint of the URDF follows a planned one. With a gain of 0, it is held at the offset."""
        return self.urdf.coupling(joint, self.description.joints, self.description.locked)

    def T_map_link(self, link: str, configuration: FloatArray) -> FloatArray:
        """A link's (4, 4) pose."""
        if link not in self.links:
            raise InputError(
                f"frame '{link}' is not a link of the robot; {choices(link, self.links)}"
            )
        body, T_body_link = self.links[link]
        return body_poses(self.tree, configuration)[body] @ T_body_link

    def balls(self, configuration: FloatArray) -> FloatArray:
        """(S, 4) map-frame centres and radii of the collision spheres."""
        return self.spheres.placed(body_poses(self.tree, configuration))

    def shapes(self, configuration: FloatArray) -> list[Shape]:
        """The URDF's collision shapes in the map frame, with convex hulls for its meshes."""
        T_map_body = body_poses(self.tree, configuration)
        return [
            shape.moved(T_map_body[body] @ T_body_link)
            for link, (body, T_body_link) in self.links.items()
            for shape in solids(self.urdf.links[link])
        ]

    def rigid(self, configuration: FloatArray) -> "Robot":
        """This robot with its joints held as in `configuration`: all its spheres move with the base alone."""
        held, spheres = np.append(np.zeros(3), configuration[3:]), self.spheres
        T = body_poses(self.tree, held)[spheres.body]
        bounds = spheres.bounds.copy()
        bounds[:, :3] = np.einsum("gij,gj->gi", T[:, :3, :3], bounds[:, :3]) + T[:, :3, 3]
        spheres = spheres._replace(
            balls=self.balls(held), bounds=bounds, body=0 * spheres.body, pairs=spheres.pairs[:0]
        )
        return replace(self, spheres=spheres, home=held, upright=None)

    @cached_property
    def exposed(self) -> Spheres:
        """The spheres to hold against the world. Those of a fixed base count for nothing: it stands on something."""
        spheres, balls, bounds = self.spheres, self.spheres.balls.copy(), self.spheres.bounds.copy()
        if self.is_fixed:
            balls[spheres.body[spheres.owner] == 0, 3] = bounds[spheres.body == 0, 3] = -1e6
        return spheres._replace(balls=balls, bounds=bounds)

    @cached_property
    def floor(self) -> float:
        """The height in metres that the spheres of moving links stay above. A fixed base may be on a table."""
        balls = self.balls(self.home)[self.spheres.body[self.spheres.owner] > 0]
        own = balls[
            : len(balls)
            - int(np.diff(self.spheres.first)[len(self.spheres.body) - self.held_groups :].sum())
        ]
        return -1e6 if self.is_fixed else float((own[:, 2] - own[:, 3] - 0.03).min(initial=0.0))

    @cached_property
    def link_spheres(self) -> dict[str, FloatArray]:
        """The numbers of each link's spheres, for the links that have any, in the order of the robot file."""
        links = np.array(self.group_links)[self.spheres.owner]
        numbers = {link: np.flatnonzero(links == link) for link in dict.fromkeys(self.group_links)}
        for link in numbers.keys() & self.description.spheres.keys():
            listed, grouped = (
                self.description.spheres[link].moved(self.links[link][1]),
                numbers[link],
            )
            numbers[link] = grouped[np.lexsort(self.spheres.balls[grouped].T)][
                np.argsort(np.lexsort(listed.T))
            ]
        return numbers

    @cached_property
    def lipschitz_bounds(self) -> FloatArray:
        """(dof,) at most how many metres any point of the robot moves for a unit of each coordinate."""
        tree, spheres = self.tree, self.spheres
        reach = np.zeros(len(tree.parent) + 1)
        extents = np.linalg.norm(spheres.balls[:, :3], axis=1) + spheres.balls[:, 3]
        np.maximum.at(reach, spheres.body[spheres.owner], extents)
        for j in tree.order[::-1]:
            i = tree.coordinate[j]
            travel = (
                abs(tree.gain[j]) * max(abs(self.lower[i]), abs(self.upper[i]))
                if tree.prismatic[j]
                else 0.0
            )
            offset = np.linalg.norm(tree.T_parent_joint[j, :3, 3]) + travel
            reach[tree.parent[j]] = max(reach[tree.parent[j]], offset + reach[j + 1])
        lipschitz_bounds = np.append([1.0, 1.0, reach[0]], np.zeros(self.dof - 3))
        np.add.at(
            lipschitz_bounds,
            tree.coordinate,
            np.abs(tree.gain) * np.where(tree.prismatic, 1.0, reach[1:]),
        )
        return lipschitz_bounds

    @property
    def height(self) -> float:
        """About the highest that the robot reaches, in metres."""
        return self._span[1]

    @property
    def lowest(self) -> float:
        """About the lowest that a moving link reaches."""
        return self._span[0]

    @cached_property
    def _span(self) -> tuple[float, float]:
        limited, moving = np.isfinite(self.lower), self.spheres.body[self.spheres.owner] > 0
        low, high = np.where(limited, self.lower, -math.pi), np.where(limited, self.upper, math.pi)
        samples = [self.home, *np.random.default_rng(0).uniform(low, high, (200, self.dof))]
        z, radius = np.array([self.balls(sample)[:, 2:] for sample in samples]).T
        return float((z - radius)[moving].min(initial=math.inf)), float((z + radius).max())
