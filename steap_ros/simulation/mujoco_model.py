"""A MuJoCo model of the world and the robot, from their own shapes.

The robot is built link by link from its URDF, so MuJoCo shares no kinematics with the planner.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import mujoco
import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.geometry.shapes import Shape
from steap_ros.mapping.world import WALL_HEIGHT, World
from steap_ros.robot.model import Robot
from steap_ros.robot.mujoco_geoms import add_geom, placement
from steap_ros.robot.urdf.meshes import solids

# Geom groups, by which sensors choose what they see.
WORLD, BASE, ARM = range(3)
BASE_JOINTS = ("steap/x", "steap/y", "steap/yaw")

_TILE = 24  # cells; MuJoCo skips a whole body of boxes that a ray or the robot is not near
_BOX = mujoco.mjtGeom.mjGEOM_BOX
_SLIDE, _HINGE = mujoco.mjtJoint.mjJNT_SLIDE, mujoco.mjtJoint.mjJNT_HINGE


def build_scene(world: World, robot: Robot, movable: Sequence[Shape]) -> Any:
    """The `MjModel`. Its actuators take velocities: map-frame x, y and yaw, then the robot's joints.

    The `movable` shapes, which may be the world's own, are its mocap bodies.
    """
    spec = mujoco.MjSpec()
    spec.compiler.degree = False
    spec.memory = 16 * 2**20
    spec.option.integrator = mujoco.mjtIntegrator.mjINT_IMPLICITFAST
    spec.option.gravity = [0, 0, 0]  # The floor carries the base, and the arm's drives its weight.
    floor = spec.worldbody.add_geom(type=mujoco.mjtGeom.mjGEOM_PLANE, size=[0, 0, 1], group=WORLD)
    floor.contype = floor.conaffinity = 0
    for shape in world.shapes:
        if shape not in movable:
            _add_shape(spec, spec.worldbody.add_body(), shape, WORLD)
    for shape in movable:
        body = spec.worldbody.add_body(mocap=True, **placement(shape.T_parent_shape))
        _add_shape(spec, body, replace(shape, T_parent_shape=np.eye(4)), WORLD)
    if world.cells:
        _add_cells(spec, world)

    root = robot.description.base.link
    base = _add_link(spec, spec.worldbody, robot, root, robot.links[root][1])
    for name, kind, axis in zip(BASE_JOINTS, (_SLIDE, _SLIDE, _HINGE), np.eye(3), strict=True):
        base.add_joint(name=name, type=kind, axis=axis)
    for name in (*BASE_JOINTS, *robot.joint_names):
        # Stiff drives on a large rotor inertia: velocities follow within milliseconds, whatever the load.
        spec.joint(name).armature = 100.0
        spec.add_actuator(target=name, trntype=mujoco.mjtTrn.mjTRN_JOINT).set_to_velocity(kv=2e4)
    if robot.description.spheres:  # Such a file lists every pair that may touch, neighbours too.
        spec.option.disableflags |= int(mujoco.mjtDisableBit.mjDSBL_FILTERPARENT)
    for a, b in robot.description.ignore_collisions:
        spec.add_exclude(bodyname1=f"link/{a}", bodyname2=f"link/{b}")
    return spec.compile()


def followers(robot: Robot) -> Iterator[tuple[str, int, float]]:
    """Each joint that mimics a planned one, the place of that in a configuration, and the ratio of their motions."""
    for joint in robot.urdf.below(robot.description.base.link):
        leader, gain, _ = robot.coupling(joint.name)
        if gain and leader != joint.name:
            yield joint.name, 3 + robot.joint_names.index(leader), gain


def _add_shape(spec: Any, body: Any, shape: Shape, group: int) -> None:
    geom = add_geom(spec, body, shape)
    geom.group, geom.contype = group, int(group != WORLD)


def _add_link(spec: Any, parent: Any, robot: Robot, link: str, T_parent_link: FloatArray) -> Any:
    body = parent.add_body(name=f"link/{link}", **placement(T_parent_link))
    body.explicitinertial, body.mass, body.inertia, body.ipos = True, 0.5, [0.01] * 3, [0, 0, 0]
    for shape in solids(robot.urdf.links[link]):
        _add_shape(spec, body, shape, ARM if robot.links[link][0] else BASE)
    for joint in robot.urdf.under(link):
        leader, gain, offset = robot.coupling(joint.name)
        child = _add_link(spec, body, robot, joint.child, joint.T_parent_child(offset))
        if not gain:
            continue
        made = child.add_joint(
            name=joint.name, type=_SLIDE if joint.kind == "prismatic" else _HINGE, axis=joint.axis
        )
        if leader != joint.name:
            tie = spec.add_equality(type=mujoco.mjtEq.mjEQ_JOINT, name1=joint.name, name2=leader)
            tie.data[:5], tie.solimp[:2], made.armature = [0, gain, 0, 0, 0], 0.9999, 1.0
        elif joint.lower < joint.upper and joint.kind != "continuous":
            made.range = [joint.lower, joint.upper]
    return body


def _add_cells(spec: Any, world: World) -> None:
    assert world.cells is not None
    grid, occupied, _ = world.cells
    tiles: dict[tuple[int, int], Any] = defaultdict(
        lambda: spec.worldbody.add_body(**placement(grid.T_map_grid))
    )
    for i, j, width, depth in rectangles(occupied[:, :, 0]):
        half = [width * grid.resolution / 2, depth * grid.resolution / 2, WALL_HEIGHT / 2]
        centre = [i * grid.resolution + half[0], j * grid.resolution + half[1], half[2]]
        tiles[i // _TILE, j // _TILE].add_geom(
            type=_BOX, size=half, pos=centre, group=WORLD, contype=0
        )


def rectangles(cells: FloatArray) -> Iterator[tuple[int, int, int, int]]:
    """Cover the true cells greedily with (i, j, width, depth), none across a tile's edge."""
    left = cells.copy()
    for i, j in np.argwhere(cells).tolist():
        if left[i, j]:
            tile = left[i : (i // _TILE + 1) * _TILE, j : (j // _TILE + 1) * _TILE]
            depth = int(np.cumprod(tile[0]).sum())
            width = int(np.cumprod(tile[:, :depth].all(axis=1)).sum())
            tile[:width, :depth] = False
            yield i, j, width, depth
