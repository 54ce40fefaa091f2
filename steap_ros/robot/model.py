"""The robot model that every other package uses."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from steap_ros.arrays import BoolArray, FloatArray, IntArray
from steap_ros.errors import InputError
from steap_ros.files import format_choices
from steap_ros.geometry import se2
from steap_ros.geometry.shapes import Shape
from steap_ros.robot.coupling import coupling_mismatch
from steap_ros.robot.inverse_kinematics import UprightAxis
from steap_ros.robot.kinematics import BASE_DOF, KinematicTree, LinkFrame, body_poses
from steap_ros.robot.robot_file import RobotFile
from steap_ros.robot.spheres import CollisionSpheres
from steap_ros.robot.urdf.joints import ROUNDING, Mimic
from steap_ros.robot.urdf.meshes import convex_shapes
from steap_ros.robot.urdf.reader import Urdf
from steap_ros.robot.view import View

_NEVER_COLLIDES = -1e6  # metres, as the radius of a sphere or as the height of the floor
_FLOOR_MARGIN = 0.03  # metres that moving links may go below their lowest point at home
_HEIGHT_SAMPLES = 200  # configurations
_AT_LIMIT = 0.04  # about the share of samples in which a joint is at each of its limits
# Radians or metres that a goal may be beyond the robot file's limits, and count as at them.
# Makers publish rest poses that are this far beyond their own soft limits.
_SOFT_LIMIT_SLACK = 0.02

MAX_BASE_TILT = 0.02  # radians that a base may pitch or roll
MIN_OBSTACLE_HEIGHT = 0.06  # metres; returns from below this height are the floor


@dataclass(frozen=True, eq=False)
class Robot:
    """A robot's kinematics, limits and collision model.

    Arrays of shape (dof,) are ordered like a configuration: x, y and yaw of the base, and then the
    joints in `joint_names`. Units are metres, radians and seconds.
    """

    description: RobotFile
    urdf: Urdf
    tree: KinematicTree
    links: dict[str, LinkFrame]
    spheres: CollisionSpheres
    group_links: list[str]  # the link of each group of spheres
    lower: FloatArray  # (dof,) position limits, infinite for the base and continuous joints
    upper: FloatArray  # (dof,)
    max_speed: FloatArray  # (dof,) velocity limits; the base's are along its own axes
    max_acceleration: FloatArray  # (dof,) acceleration limits, likewise
    is_continuous: (
        BoolArray  # (dof,) true for yaw and continuous joints, whose differences wrap around
    )
    home: FloatArray  # (dof,) with the base at the origin
    attached_objects: Mapping[str, Shape] = field(
        default_factory=dict
    )  # attached objects, in the tool's frame
    attached_group_count: int = (
        0  # how many of the last groups of spheres cover the attached objects
    )
    upright: UprightAxis | None = None  # a constraint on the tool's tilt
    view: View | None = None  # where its sensors look, once their readings have shown it
    shrinkage: FloatArray | None = None  # (S,) metres off each sphere's radius, against the world
    as_loaded: "Robot | None" = None  # the robot that this is a copy of, with none of the above

    @property
    def joint_names(self) -> list[str]:
        """The planned joints, in the order of a configuration."""
        return list(self.description.joints)

    @property
    def dof(self) -> int:
        """The length of a configuration: three for the base, and one for each planned joint."""
        return len(self.home)

    @property
    def is_fixed(self) -> bool:
        """Whether the base cannot move."""
        return self.description.base.type == "fixed"

    @property
    def is_differential(self) -> bool:
        """Whether the base has a differential drive, and so cannot move sideways."""
        return self.description.base.type == "diff"

    @property
    def tool(self) -> str:
        """The tool's link. Raises `InputError` if there is none."""
        if self.description.tool is None:
            raise InputError("this robot has no tool: name its link under 'tool' in the robot file")
        return self.description.tool

    def difference(self, target: FloatArray, origin: FloatArray) -> FloatArray:
        """`target - origin` for configurations, with yaw and continuous joints wrapped."""
        return np.where(self.is_continuous, se2.wrap(target - origin), target - origin)

    def with_joints(self, configuration: FloatArray, joints: Mapping[str, float]) -> FloatArray:
        """A copy of `configuration` with the named joints where a plan may end.

        Raises `InputError` for an unknown joint, and for a position outside the limits.
        """
        result = np.array(configuration, dtype=float)
        for index, position in self.joint_coordinates(joints).items():
            low, high = self.lower[index], self.upper[index]
            if not low - _SOFT_LIMIT_SLACK <= position <= high + _SOFT_LIMIT_SLACK:
                raise InputError(
                    f"joint '{self.joint_names[index - BASE_DOF]}' is {position:g}, outside the "
                    f"limits {low:g} to {high:g} that the robot file leaves it"
                )
            result[index] = min(max(position, low), high)
        return result

    def at_joints(self, configuration: FloatArray, joints: Mapping[str, float]) -> FloatArray:
        """The same for where the robot starts, which may be anywhere within the URDF's limits."""
        result = np.array(configuration, dtype=float)
        for index, position in self.joint_coordinates(joints).items():
            result[index] = position
        return result

    def joint_coordinates(self, joints: Mapping[str, float]) -> dict[int, float]:
        """Named positions, checked against the URDF, by their indices in a configuration.

        A coupled joint stands for the one that it follows.
        """
        coordinates: dict[int, float] = {}
        positions = dict(joints)
        for name in sorted(joints, key=self.description.coupled.__contains__):
            self._check_position(name, joints[name])
            leader, multiplier, offset = self.resolve_mimic(name)
            position = positions.setdefault(leader, (joints[name] - offset) / multiplier)
            self._check_position(leader, position)
            index = BASE_DOF + self.joint_names.index(leader)
            coordinates[index] = self.urdf.joints[leader].clamped(position)
        if mismatch := coupling_mismatch(self.description, positions, ROUNDING):
            raise InputError(mismatch)
        return coordinates

    def _check_position(self, name: str, position: float) -> None:
        if name in self.description.locked:
            locked_at = self.description.locked[name]
            raise InputError(f"joint '{name}' is locked at {locked_at:g} and cannot be set")
        if name not in self.driven_joint_names:
            raise InputError(f"unknown joint '{name}'; {format_choices(name, self.joint_names)}")
        if not math.isfinite(position):
            raise InputError(f"joint '{name}' is {position}, not a finite number")
        if violation := self.urdf.joints[name].limit_violation(position):
            raise InputError(f"joint '{name}' is {violation}")

    @property
    def driven_joint_names(self) -> list[str]:
        """The joints that an arm's controller is given: the planned ones, then the coupled ones."""
        return [*self.description.joints, *self.description.coupled]

    def with_coupled_values(self, values: FloatArray, are_rates: bool) -> FloatArray:
        """The planned joints' positions or velocities, followed by those of the coupled joints."""
        coupled = [
            entry.multiplier * values[self.joint_names.index(entry.follows)]
            + (0.0 if are_rates else entry.offset)
            for entry in self.description.coupled.values()
        ]
        return np.append(values, coupled)

    @property
    def joint_ranges(self) -> tuple[FloatArray, FloatArray]:
        """Finite (dof,) lower and upper limits: the origin for the base, one turn if continuous."""
        half_range = np.append(np.zeros(BASE_DOF), np.full(self.dof - BASE_DOF, np.pi))
        lower = np.where(np.isfinite(self.lower), self.lower, -half_range)
        upper = np.where(np.isfinite(self.upper), self.upper, half_range)
        return lower, upper

    def sample_configurations(self, count: int) -> FloatArray:
        """(count, dof) random configurations at the origin, the same ones at each call.

        Each joint is exactly at a limit in some of them, because that is where links meet.
        """
        low, high = self.joint_ranges
        shares = np.random.default_rng(0).uniform(-_AT_LIMIT, 1 + _AT_LIMIT, (count, self.dof))
        return low + (high - low) * shares.clip(0, 1)

    def resolve_mimic(self, joint: str) -> Mimic:
        """How any joint of the URDF follows a planned joint. See `Urdf.resolve_mimic`."""
        return self.urdf.resolve_mimic(joint, self.description.joints, self.description.locked)

    def T_map_link(self, link: str, configuration: FloatArray) -> FloatArray:
        """A link's (4, 4) pose in the map frame."""
        if link not in self.links:
            raise InputError(
                f"frame '{link}' is not a link of the robot; {format_choices(link, self.links)}"
            )
        body, T_body_link = self.links[link]
        return body_poses(self.tree, configuration)[body] @ T_body_link

    def spheres_in_map(self, configuration: FloatArray) -> FloatArray:
        """The (S, 4) centres and radii of the collision spheres, in the map frame."""
        return self.spheres.in_map_frame(body_poses(self.tree, configuration))

    def shapes_in_map(self, configuration: FloatArray) -> list[Shape]:
        """The URDF's collision shapes in the map frame, with convex hulls for its meshes."""
        T_map_body = body_poses(self.tree, configuration)
        return [
            shape.transformed(T_map_body[body] @ T_body_link)
            for link, (body, T_body_link) in self.links.items()
            for shape in convex_shapes(self.urdf.links[link])
        ]

    def with_frozen_joints(self, configuration: FloatArray) -> "Robot":
        """A copy whose spheres all move with the base, with the joints as in `configuration`."""
        at_origin = np.append(np.zeros(BASE_DOF), configuration[BASE_DOF:])
        T = body_poses(self.tree, at_origin)[self.spheres.group_body]
        bounds = self.spheres.group_bounds.copy()
        bounds[:, :3] = np.einsum("gij,gj->gi", T[:, :3, :3], bounds[:, :3]) + T[:, :3, 3]
        spheres = self.spheres._replace(
            spheres_body=self.spheres_in_map(at_origin),
            group_bounds=bounds,
            group_body=np.zeros_like(self.spheres.group_body),
            group_pairs=self.spheres.group_pairs[:0],
        )
        return replace(self, spheres=spheres, home=at_origin, upright=None)

    @property
    def has_frozen_joints(self) -> bool:
        """Whether this is a result of `with_frozen_joints`, or has no joint that moves a sphere."""
        return not self.spheres.group_body.any()

    def with_shape_of(self, other: "Robot") -> "Robot":
        """A copy with the unplanned joints where they are in another model of the same robot."""
        shaped = replace(
            self,
            description=other.description,
            tree=other.tree,
            links=other.links,
            spheres=other.spheres,
        )
        if self.has_frozen_joints:
            shaped = shaped.with_frozen_joints(self.home)
        # These estimates are slow to make, and a head or a gripper hardly changes them.
        vars(shaped)["_height_range"] = self._height_range
        return shaped

    @cached_property
    def world_spheres(self) -> CollisionSpheres:
        """The spheres to check against the world.

        Those of a fixed base never collide, because such a base stands on something.
        """
        spheres = self.spheres._replace(
            spheres_body=self.spheres.spheres_body.copy(),
            group_bounds=self.spheres.group_bounds.copy(),
        )
        if self.shrinkage is not None:
            spheres.spheres_body[:, 3] -= self.shrinkage
        if self.is_fixed:
            spheres.spheres_body[spheres.sphere_body == 0, 3] = _NEVER_COLLIDES
            spheres.group_bounds[spheres.group_body == 0, 3] = _NEVER_COLLIDES
        return spheres

    @cached_property
    def floor_height(self) -> float:
        """The height in metres that the spheres of moving links have to stay above.

        It is zero, unless they come lower at home. A fixed base has no floor: it may be on a table.
        """
        if self.is_fixed:
            return _NEVER_COLLIDES
        moving = self.spheres_in_map(self.home)[self.spheres.on_moving_link]
        first_attached_group = len(self.spheres.group_body) - self.attached_group_count
        attached_count = int(np.diff(self.spheres.group_starts)[first_attached_group:].sum())
        own = moving[: len(moving) - attached_count]
        return float((own[:, 2] - own[:, 3] - _FLOOR_MARGIN).min(initial=0.0))

    @cached_property
    def link_sphere_indices(self) -> dict[str, IntArray]:
        """The indices of each link's spheres, in the robot file's order, if it has any."""
        sphere_links = np.array(self.group_links)[self.spheres.sphere_group]
        indices = {
            link: np.flatnonzero(sphere_links == link) for link in dict.fromkeys(self.group_links)
        }
        for link in indices.keys() & self.description.spheres.keys():
            # Grouping has reordered the spheres. Sorting both lists pairs them up again.
            in_file = self.description.spheres[link].transformed(self.links[link].T_body_link)
            sorted_indices = indices[link][np.lexsort(self.spheres.spheres_body[indices[link]].T)]
            ranks_in_file = np.argsort(np.lexsort(in_file.T))
            indices[link] = sorted_indices[ranks_in_file]
        return indices

    @cached_property
    def lipschitz_bounds(self) -> FloatArray:
        """(dof,) the most metres that any point of the robot moves per unit of each coordinate."""
        tree = self.tree
        reach = self._body_reach()
        bounds = np.append([1.0, 1.0, reach[0]], np.zeros(self.dof - BASE_DOF))
        joint_bounds = np.abs(tree.multiplier) * np.where(tree.prismatic, 1.0, reach[1:])
        np.add.at(bounds, tree.coordinate, joint_bounds)
        return bounds

    def _body_reach(self) -> FloatArray:
        """(n + 1,) a bound in metres on how far from each body's origin all that it carries is."""
        tree = self.tree
        reach = np.zeros(len(tree.parent) + 1)
        extents = (
            np.linalg.norm(self.spheres.spheres_body[:, :3], axis=1)
            + self.spheres.spheres_body[:, 3]
        )
        np.maximum.at(reach, self.spheres.sphere_body, extents)
        for j in tree.order[::-1]:
            travel = 0.0
            if tree.prismatic[j]:
                i = tree.coordinate[j]
                travel = abs(tree.multiplier[j]) * max(abs(self.lower[i]), abs(self.upper[i]))
            offset = np.linalg.norm(tree.T_parent_joint[j, :3, 3]) + travel
            reach[tree.parent[j]] = max(reach[tree.parent[j]], offset + reach[j + 1])
        return reach

    @property
    def height(self) -> float:
        """About the greatest height that the robot reaches, in metres."""
        _, highest = self._height_range
        return highest

    @property
    def min_link_height(self) -> float:
        """About the least height that a moving link reaches, in metres."""
        lowest, _ = self._height_range
        return lowest

    @cached_property
    def _height_range(self) -> tuple[float, float]:
        """The two heights above, from the home pose and a fixed set of random configurations."""
        has_limits = np.isfinite(self.lower)
        low = np.where(has_limits, self.lower, -math.pi)
        high = np.where(has_limits, self.upper, math.pi)
        samples = np.random.default_rng(0).uniform(low, high, (_HEIGHT_SAMPLES, self.dof))
        z, radius = np.array(
            [self.spheres_in_map(sample)[:, 2:] for sample in (self.home, *samples)]
        ).T
        lowest = (z - radius)[self.spheres.on_moving_link].min(initial=math.inf)
        return float(lowest), float((z + radius).max())
