"""Builds a MuJoCo model of the world and the robot from their exact shapes.

The robot is built link by link from its URDF, so MuJoCo shares no kinematics with the planner.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import mujoco
import numpy as np

from steap_ros.arrays import BoolArray, FloatArray
from steap_ros.geometry.shapes import Shape
from steap_ros.mapping.world import WALL_HEIGHT, World
from steap_ros.robot.model import Robot
from steap_ros.robot.mujoco_geoms import add_geom, mujoco_pose
from steap_ros.robot.urdf.meshes import convex_shapes

# Geom groups, by which sensors choose what they see.
WORLD = 0
BASE = 1
ARM = 2

BASE_JOINTS = ("steap/x", "steap/y", "steap/yaw")
LINK_PREFIX = "link/"  # before a link's name, in that of its body

# The boxes of a map's cells are grouped into square tiles of this many cells a side. Each tile is
# a body, which MuJoCo skips as a whole if a ray or the robot is not near it.
_TILE_SIZE = 24
# Stiff drives on a large rotor inertia: velocities follow within milliseconds, whatever the load.
_ARMATURE = 100.0
_VELOCITY_GAIN = 2e4
_ARENA_BYTES = 16 * 2**20

_BOX = mujoco.mjtGeom.mjGEOM_BOX
_SLIDE = mujoco.mjtJoint.mjJNT_SLIDE
_HINGE = mujoco.mjtJoint.mjJNT_HINGE


class MimicJoint(NamedTuple):
    """A joint that follows a planned one."""

    name: str
    leader_index: int  # of the planned joint, in a configuration
    multiplier: float


class Rectangle(NamedTuple):
    """A block of cells: the indices of its first cell, and its size in cells."""

    i: int
    j: int
    width: int  # along i
    depth: int  # along j


def build_model(world: World, robot: Robot, movable: Sequence[Shape]) -> Any:
    """The `MjModel`. Its actuators take the velocities of map-frame x, y and yaw, then the joints'.

    The `movable` shapes, which may be among the world's own, are its mocap bodies.
    """
    spec = mujoco.MjSpec()
    spec.compiler.degree = False
    spec.memory = _ARENA_BYTES
    spec.option.integrator = mujoco.mjtIntegrator.mjINT_IMPLICITFAST
    spec.option.gravity = [0, 0, 0]  # The floor carries the base, and the drives carry the arm.
    _add_world(spec, world, movable)
    _add_robot(spec, robot)
    return spec.compile()


def mimic_joints(robot: Robot) -> Iterator[MimicJoint]:
    """Yield each joint that mimics a planned one."""
    for joint in robot.urdf.descendant_joints(robot.description.base.link):
        leader, multiplier, _ = robot.resolve_mimic(joint.name)
        if multiplier and leader != joint.name:
            yield MimicJoint(joint.name, 3 + robot.joint_names.index(leader), multiplier)


def is_on_arm(robot: Robot, link: str) -> bool:
    """Whether any planned joint moves a link against the base."""
    body, _ = robot.links[link]
    return body != 0


def rectangles(cells: BoolArray) -> Iterator[Rectangle]:
    """Cover the true cells of a 2D array greedily with rectangles, none across a tile's edge."""
    uncovered = cells.copy()
    for i, j in np.argwhere(cells).tolist():
        if uncovered[i, j]:
            end_i = (i // _TILE_SIZE + 1) * _TILE_SIZE
            end_j = (j // _TILE_SIZE + 1) * _TILE_SIZE
            rest_of_tile = uncovered[i:end_i, j:end_j]
            depth = _count_leading_true(rest_of_tile[0])
            width = _count_leading_true(rest_of_tile[:, :depth].all(axis=1))
            rest_of_tile[:width, :depth] = False
            yield Rectangle(i, j, width, depth)


def _count_leading_true(flags: BoolArray | np.bool_) -> int:
    return int(np.cumprod(flags).sum())


def _add_world(spec: Any, world: World, movable: Sequence[Shape]) -> None:
    # Sensors see the floor, but nothing collides with it.
    floor = spec.worldbody.add_geom(type=mujoco.mjtGeom.mjGEOM_PLANE, size=[0, 0, 1], group=WORLD)
    floor.contype = 0
    floor.conaffinity = 0
    for shape in world.shapes:
        if shape not in movable:
            _add_shape(spec, spec.worldbody.add_body(), shape, WORLD)
    for shape in movable:
        body = spec.worldbody.add_body(mocap=True, **mujoco_pose(shape.T_parent_shape))
        _add_shape(spec, body, replace(shape, T_parent_shape=np.eye(4)), WORLD)
    if world.ros_map:
        _add_cells(spec, world)


def _add_cells(spec: Any, world: World) -> None:
    """Add the occupied cells of the world's 2D map as walls."""
    assert world.ros_map is not None
    grid, occupied, _ = world.ros_map
    tiles: dict[tuple[int, int], Any] = defaultdict(
        lambda: spec.worldbody.add_body(**mujoco_pose(grid.T_map_grid))
    )
    for i, j, width, depth in rectangles(occupied[:, :, 0]):
        half = [width * grid.resolution / 2, depth * grid.resolution / 2, WALL_HEIGHT / 2]
        centre = [i * grid.resolution + half[0], j * grid.resolution + half[1], half[2]]
        tile = tiles[i // _TILE_SIZE, j // _TILE_SIZE]
        tile.add_geom(type=_BOX, size=half, pos=centre, group=WORLD, contype=0)


def _add_robot(spec: Any, robot: Robot) -> None:
    base_link = robot.description.base.link
    _, T_body_link = robot.links[base_link]
    base = _add_link(spec, spec.worldbody, robot, base_link, T_body_link)
    for name, kind, axis in zip(BASE_JOINTS, (_SLIDE, _SLIDE, _HINGE), np.eye(3), strict=True):
        base.add_joint(name=name, type=kind, axis=axis)
    for name in (*BASE_JOINTS, *robot.joint_names):
        spec.joint(name).armature = _ARMATURE
        actuator = spec.add_actuator(target=name, trntype=mujoco.mjtTrn.mjTRN_JOINT)
        actuator.set_to_velocity(kv=_VELOCITY_GAIN)
    # A robot file with spheres lists every pair of links that may touch, neighbours too.
    if robot.description.spheres:
        spec.option.disableflags |= int(mujoco.mjtDisableBit.mjDSBL_FILTERPARENT)
    for first, second in robot.description.ignore_collisions:
        spec.add_exclude(bodyname1=LINK_PREFIX + first, bodyname2=LINK_PREFIX + second)


def _add_link(spec: Any, parent: Any, robot: Robot, link: str, T_parent_link: FloatArray) -> Any:
    """Add a link and all below it to the body `parent`, and return the link's body."""
    body = parent.add_body(name=LINK_PREFIX + link, **mujoco_pose(T_parent_link))
    # A nominal inertia will do, because that of the drives dwarfs it.
    body.explicitinertial = True
    body.mass = 0.5
    body.inertia = [0.01] * 3
    body.ipos = [0, 0, 0]
    for shape in convex_shapes(robot.urdf.links[link]):
        _add_shape(spec, body, shape, ARM if is_on_arm(robot, link) else BASE)
    for joint in robot.urdf.child_joints(link):
        leader, multiplier, offset = robot.resolve_mimic(joint.name)
        child = _add_link(spec, body, robot, joint.child, joint.T_parent_child(offset))
        if not multiplier:  # The joint is fixed or locked.
            continue
        kind = _SLIDE if joint.kind == "prismatic" else _HINGE
        mujoco_joint = child.add_joint(name=joint.name, type=kind, axis=joint.axis)
        if leader != joint.name:
            mimic = spec.add_equality(type=mujoco.mjtEq.mjEQ_JOINT, name1=joint.name, name2=leader)
            mimic.data[:5] = [0, multiplier, 0, 0, 0]  # a polynomial in the leader's position
            mimic.solimp[:2] = 0.9999  # as hard as a constraint can be
            mujoco_joint.armature = 1.0
        elif joint.lower < joint.upper and joint.kind != "continuous":
            mujoco_joint.range = [joint.lower, joint.upper]
    return body


def _add_shape(spec: Any, body: Any, shape: Shape, group: int) -> None:
    geom = add_geom(spec, body, shape)
    geom.group = group
    geom.contype = 0 if group == WORLD else 1  # The world's shapes do not collide with each other.
