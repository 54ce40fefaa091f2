"""The true state of the simulated robot and its world, in MuJoCo."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import mujoco
import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.geometry.shapes import Shape
from steap_ros.mapping.world import World
from steap_ros.robot.model import Robot
from steap_ros.robot.mujoco_geoms import mujoco_pose
from steap_ros.simulation.mujoco_model import (
    BASE_JOINTS,
    LINK_PREFIX,
    build_model,
    mimic_joints,
)

_MAX_STEP_MOTION = 0.015  # metres that any point of the robot moves in one step
_OUT_OF_THE_WORLD = (0, 0, -1e6)  # where a movable shape waits while it does not exist
_GEOM_GROUPS = 6  # MuJoCo's mjNGROUP


class Physics:
    """A velocity-controlled base and its joints, among solid obstacles.

    The `movable` shapes are obstacles that can be moved later, by their index.
    """

    def __init__(
        self, world: World, robot: Robot, configuration: FloatArray, movable: Sequence[Shape] = ()
    ) -> None:
        self._world = world
        self._movable = movable
        self._build(robot, configuration)

    def set_robot(self, robot: Robot) -> None:
        """Swap in the same robot with other objects in its hand. This resets the movable shapes."""
        self._build(robot, self.configuration)

    def _build(self, robot: Robot, configuration: FloatArray) -> None:
        self.model = build_model(self._world, robot, self._movable)
        self.data = mujoco.MjData(self.model)
        self._lipschitz_bounds = robot.lipschitz_bounds
        names = (*BASE_JOINTS, *robot.joint_names)
        # Where MuJoCo keeps each coordinate of a configuration.
        self._addresses = np.array([self.model.joint(name).qposadr[0] for name in names])
        self._mimic_joints = list(mimic_joints(robot))
        self.place(configuration)

    @property
    def configuration(self) -> FloatArray:
        """The (dof,) configuration, with angles not wrapped."""
        return self.data.qpos[self._addresses]

    @property
    def velocity(self) -> FloatArray:
        """The (dof,) velocity, with the base's in the map frame."""
        return self.data.qvel[self._addresses]

    def place(self, configuration: FloatArray) -> None:
        """Put the robot in a (dof,) configuration, at rest."""
        self.data.qpos[self._addresses] = configuration
        self.data.qvel[:] = 0
        for joint in self._mimic_joints:
            address = self.model.joint(joint.name).qposadr[0]
            self.data.qpos[address] = joint.multiplier * configuration[joint.leader_index]
        mujoco.mj_step1(self.model, self.data)

    def set_shape_position(self, index: int, position: FloatArray | None) -> None:
        """Put a movable shape at a (3,) position from the next step on. None takes it away."""
        self.data.mocap_pos[index] = _OUT_OF_THE_WORLD if position is None else position

    def set_shape_orientation(self, index: int, T_map_shape: FloatArray) -> None:
        """Give a movable shape the orientation of a (4, 4) pose."""
        self.data.mocap_quat[index] = mujoco_pose(T_map_shape)["quat"]

    def advance(self, velocity: FloatArray, seconds: float) -> Iterator[None]:
        """Drive at a (dof,) `velocity`: the base's twist in its own frame, then joint speeds.

        It yields after each step. The steps are so short that no thin obstacle is jumped over.
        """
        vx, vy, yaw_rate = velocity[:3]
        max_speed = np.maximum(np.abs(velocity), np.abs(self.velocity)) @ self._lipschitz_bounds
        steps = max(1, math.ceil(max_speed * seconds / _MAX_STEP_MOTION))
        self.model.opt.timestep = seconds / steps
        for _ in range(steps):
            midpoint_yaw = self.data.qpos[self._addresses[2]] + yaw_rate * seconds / steps / 2
            cos, sin = math.cos(midpoint_yaw), math.sin(midpoint_yaw)
            self.data.ctrl[:] = (cos * vx - sin * vy, sin * vx + cos * vy, *velocity[2:])
            # In this order, so that the poses and the contacts are those of the new state.
            mujoco.mj_step2(self.model, self.data)
            mujoco.mj_step1(self.model, self.data)
            yield

    def contact(self) -> str | None:
        """A description of what the robot touches and where, or None if it touches nothing."""
        if not self.data.ncon:
            return None
        for contact in self.data.contact:
            if contact.dist <= 0:
                x, y, z = contact.pos
                return f"{' touched '.join(self._parties(contact))} at ({x:.2f}, {y:.2f}, {z:.2f})"
        return None

    def touching_links(self) -> list[tuple[str, str]]:
        """Each link that touches something, with that link or with "an obstacle"."""
        contacts = (contact for contact in self.data.contact if contact.dist <= 0)
        return list(dict.fromkeys(map(self._parties, contacts)))

    def _parties(self, contact: Any) -> tuple[str, str]:
        bodies = [self.model.body(self.model.geom_bodyid[geom]) for geom in contact.geom]
        links = [body.name.removeprefix(LINK_PREFIX) for body in bodies if body.name]
        first, second, *_ = *links, "an obstacle"
        return first, second

    def closing_speed(self) -> float:
        """The greatest speed at which the robot moves towards anything that it touches, in m/s."""
        speeds = [0.0]
        jacobian = np.empty((3, self.model.nv))
        for contact in self.data.contact:
            normal = contact.frame[:3]  # It points from the first geom to the second.
            for geom, sign in zip(contact.geom, (1, -1), strict=True):
                body = self.model.geom_bodyid[geom]
                mujoco.mj_jac(self.model, self.data, jacobian, None, contact.pos, body)
                speeds.append(sign * float(normal @ jacobian @ self.data.qvel))
        return max(speeds)

    def T_map_link(self, link: str) -> FloatArray:
        """A link's (4, 4) pose."""
        body = self.data.body(LINK_PREFIX + link)
        T_map_link = np.eye(4)
        T_map_link[:3, :3] = body.xmat.reshape(3, 3)
        T_map_link[:3, 3] = body.xpos
        return T_map_link

    def cast_rays(
        self,
        T_map_sensor: FloatArray,
        directions_sensor: FloatArray,
        max_range: float,
        groups: tuple[int, ...],
    ) -> FloatArray:
        """The (N,) metres along (N, 3) unit rays to the shapes in the geom `groups`, or inf."""
        count = len(directions_sensor)
        origin = T_map_sensor[:3, 3].copy()
        directions_map = (directions_sensor @ T_map_sensor[:3, :3].T).ravel()
        is_visible = np.isin(np.arange(_GEOM_GROUPS), groups).astype(np.uint8)
        ranges = np.empty(count)
        hit_geoms = np.empty(count, dtype=np.int32)
        mujoco.mj_multiRay(
            self.model,
            self.data,
            origin,
            directions_map,
            is_visible,
            True,  # Static geoms are hit too.
            -1,  # No body is left out.
            hit_geoms,
            ranges,
            None,  # No normals are wanted.
            count,
            max_range,
        )
        return np.where(ranges < 0, math.inf, ranges)
