"""The simulated robot's true state."""

import math
from collections.abc import Iterator, Sequence

import mujoco
import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.geometry.shapes import Shape
from steap_ros.mapping.world import World
from steap_ros.robot.model import Robot
from steap_ros.robot.mujoco_geoms import placement
from steap_ros.simulation.mujoco_model import BASE_JOINTS, build_scene, followers

_MAX_MOTION = 0.015  # of any point of the robot in one step, in metres


class Physics:
    """Velocity-controlled base and joints among solid obstacles."""

    def __init__(
        self, world: World, robot: Robot, configuration: FloatArray, movable: Sequence[Shape] = ()
    ) -> None:
        self._world, self._movable = world, movable
        self._build(robot, configuration)

    def set_robot(self, robot: Robot) -> None:
        """The same robot, with other things in its hand. The movable shapes have to be moved again."""
        self._build(robot, self.configuration)

    def _build(self, robot: Robot, configuration: FloatArray) -> None:
        self.model = build_scene(self._world, robot, self._movable)
        self.data = mujoco.MjData(self.model)
        self._lipschitz_bounds = robot.lipschitz_bounds
        self._index = np.array(
            [self.model.joint(name).qposadr[0] for name in (*BASE_JOINTS, *robot.joint_names)]
        )
        self._tied = [
            (self.model.joint(name).qposadr[0], i, gain) for name, i, gain in followers(robot)
        ]
        self.place(configuration)

    @property
    def configuration(self) -> FloatArray:
        """(d,) with angles not wrapped."""
        return self.data.qpos[self._index]

    @property
    def velocity(self) -> FloatArray:
        """(d,) with the base's in the map frame."""
        return self.data.qvel[self._index]

    def place(self, configuration: FloatArray) -> None:
        """Put the robot somewhere, at rest."""
        self.data.qpos[self._index], self.data.qvel[:] = configuration, 0
        for index, coordinate, gain in self._tied:
            self.data.qpos[index] = gain * configuration[coordinate]
        mujoco.mj_step1(self.model, self.data)

    def move_shape(self, index: int, position: FloatArray | None) -> None:
        """Put one of the movable shapes at a (3,) position from the next step on, or out of the world."""
        self.data.mocap_pos[index] = (0, 0, -1e6) if position is None else position

    def turn_shape(self, index: int, T_map_shape: FloatArray) -> None:
        """Give one of the movable shapes the orientation of a (4, 4) pose."""
        self.data.mocap_quat[index] = placement(T_map_shape)["quat"]

    def advance(self, velocity: FloatArray, seconds: float) -> Iterator[None]:
        """Drive with a (d,) body twist and joint speeds. Yields after each short step."""
        fastest = np.maximum(np.abs(velocity), np.abs(self.velocity)) @ self._lipschitz_bounds
        steps = max(1, math.ceil(fastest * seconds / _MAX_MOTION))
        self.model.opt.timestep = seconds / steps
        for _ in range(steps):
            yaw = self.data.qpos[self._index[2]] + velocity[2] * seconds / steps / 2
            cos, sin = math.cos(yaw), math.sin(yaw)
            self.data.ctrl[:] = (
                cos * velocity[0] - sin * velocity[1],
                sin * velocity[0] + cos * velocity[1],
                *velocity[2:],
            )
            mujoco.mj_step2(self.model, self.data)
            mujoco.mj_step1(
                self.model, self.data
            )  # Last, so that poses and contacts are those of the new state.
            yield

    def contact(self) -> str | None:
        """What touches what, in words."""
        for contact in self.data.contact if self.data.ncon else ():
            if contact.dist <= 0:
                names = [
                    self.model.body(self.model.geom_bodyid[geom]).name for geom in contact.geom
                ]
                links = [name.removeprefix("link/") for name in names if name]
                x, y, z = contact.pos
                return f"{' touched '.join([*links, 'an obstacle'][:2])} at ({x:.2f}, {y:.2f}, {z:.2f})"
        return None

    def closing_speed(self) -> float:
        """How fast the robot moves towards what it touches, in m/s: the most at any contact."""
        speeds, jacobian = [0.0], np.empty((3, self.model.nv))
        for contact in self.data.contact:
            for geom, sign in zip(
                contact.geom, (1, -1), strict=True
            ):  # The normal points from the first.
                mujoco.mj_jac(
                    self.model, self.data, jacobian, None, contact.pos, self.model.geom_bodyid[geom]
                )
                speeds.append(sign * float(contact.frame[:3] @ jacobian @ self.data.qvel))
        return max(speeds)

    def T_map_link(self, link: str) -> FloatArray:
        """A link's (4, 4) pose."""
        body, T = self.data.body(f"link/{link}"), np.eye(4)
        T[:3, :3], T[:3, 3] = body.xmat.reshape(3, 3), body.xpos
        return T

    def cast(
        self,
        T_map_sensor: FloatArray,
        directions_sensor: FloatArray,
        reach: float,
        groups: tuple[int, ...],
    ) -> FloatArray:
        """(N,) metres along (N, 3) unit rays to the shapes of some geom groups; inf for none."""
        count = len(directions_sensor)
        ranges, geoms = np.empty(count), np.empty(count, dtype=np.int32)
        directions_map = (directions_sensor @ T_map_sensor[:3, :3].T).ravel()
        visible = np.isin(np.arange(6), groups).astype(np.uint8)
        origin = T_map_sensor[:3, 3].copy()
        mujoco.mj_multiRay(
            self.model,
            self.data,
            origin,
            directions_map,
            visible,
            True,
            -1,
            geoms,
            ranges,
            None,
            count,
            reach,
        )
        return np.where(ranges < 0, math.inf, ranges)
